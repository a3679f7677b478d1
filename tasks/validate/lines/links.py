"""Link the rows of any table to the lines, and find quantities that their demand makes absurd.

A row with no consignee is about a whole item.
"""

import polars as pl

from consignflow.schemas.findings import Findings, InputTable
from consignflow.schemas.inputs import INPUT_TABLES, LINE_KEY
from consignflow.tasks.validate.tables.rows import has_error, usable

LARGE_UNITS, _LARGE_COUNT_YEARS, _LARGE_YEARS = 10_000, 3, 10
"""A quantity is large from so many units, if they would also last so many years."""
_TIMES_OTHERS = 20
"""A large quantity is absurd at so many times the greatest that is not large."""
_BARCODE, _ABSURD_YEARS = 1e7, 100
"""The shortest barcode, EAN-8, has eight digits. With these, no other row is needed as proof."""

IS_BOOKED = pl.coalesce(pl.col("^is_booked$"), False)
"""Marks the lines whose stock the books know, so that they need no recent count."""


def noun_of(table: InputTable) -> str:
    """Say what a row of the table is about, for a message."""
    return "line" if "consignee_id" in table.frame.columns else "item"


def rows_of(table: InputTable) -> pl.DataFrame:
    """Give a table's rows with their `position`, and with a consignee_id even if it has none."""
    consignee = pl.coalesce(pl.col("^consignee_id$"), pl.lit(None, pl.String))
    return table.frame.with_row_index("position").with_columns(consignee_id=consignee)


def linked(rows: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """Add `is_planned`, the index of each row's `line`, and that or its item's yearly `demand`."""
    known = lines.select(*LINE_KEY, usable("demand")).with_row_index("line")
    if rows["consignee_id"].has_nulls():
        items = known.group_by("item_id").agg(pl.sum("demand"))
        known = pl.concat([known, items], how="diagonal")
    known = known.unique(LINE_KEY, keep="first").with_columns(is_planned=True)
    rows = rows.join(known, on=LINE_KEY, how="left", nulls_equal=True, maintain_order="left")
    return rows.with_columns(pl.col("is_planned").fill_null(False))


def planned_policies(table: InputTable, lines: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Give the current policies to evaluate, and warn of those whose line is not planned."""
    planned = lines.select(LINE_KEY).with_row_index("line")
    rows = rows_of(table).filter(~has_error(table, findings))
    rows = rows.join(planned, on=LINE_KEY, how="left", maintain_order="left")
    message = "its line is not planned, so the policy is not evaluated"
    findings += table.warn(pl.col("line").is_null(), "left_out", message, rows=rows)
    return rows.drop_nulls("line").sort("line", "case")


def outliers(
    table: InputTable, rows: pl.DataFrame, lines: pl.DataFrame, findings: Findings
) -> pl.Series:
    """Mark and warn of the `rows` that neither demand nor the other rows make plausible.

    Those that are `is_bad` already are not reported again.
    """
    declared, marked = INPUT_TABLES[table.name], pl.repeat(False, rows.height, eager=True)
    sizes = {name: usable(name).abs() for name in declared.named("quantity")}
    if not any(rows.select((units >= LARGE_UNITS).any()).item() for units in sizes.values()):
        return marked
    rows, is_count = linked(rows, lines), declared.rows_are == "counts"
    large_years, main = _LARGE_COUNT_YEARS if is_count else _LARGE_YEARS, next(iter(sizes.values()))
    usual = main.filter((main < LARGE_UNITS) | (main <= large_years * pl.col("demand"))).max()
    message = (
        "this is far beyond its demand and the other rows, like a barcode or a typo, so the "
        f"{'count' if is_count else 'row'} is left out; correct it, or if it is right add "
        f'accept = ["outlier"] to [sources.{table.name}]'
    )
    for name, units in sizes.items():
        years = units / pl.col("demand")
        is_large = (units >= LARGE_UNITS) & (years > large_years)
        is_alone_absurd = years > (_ABSURD_YEARS if is_count else large_years)
        stands_out = (units > _TIMES_OTHERS * usual).fill_null(is_alone_absurd)
        is_barcode = (units >= _BARCODE) & (stands_out | (years > _ABSURD_YEARS))
        if declared.rows_are != "movements":
            # An overstock or a launch is there again on another day, and a typo is not.
            stands_out &= pl.when(is_large).then("date").drop_nulls().n_unique().over(LINE_KEY) == 1
        is_absurd = is_large & (is_barcode | stands_out) & ~pl.col("is_bad")
        mask = rows.select(is_absurd.fill_null(False)).to_series() & ~marked
        findings += table.warn(mask, "outlier", message, column=name, rows=rows)
        marked |= mask
    return marked

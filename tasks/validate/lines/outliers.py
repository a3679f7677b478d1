"""Find the barcodes and typing errors among the quantities of any table but the history."""

import polars as pl

from consignflow.schemas.findings import Findings, InputTable
from consignflow.schemas.inputs import INPUT_TABLES, LINE_KEY
from consignflow.tasks.validate.lines.links import linked
from consignflow.tasks.validate.tables.rows import usable

_LARGE_UNITS, _LARGE_COUNT_YEARS, _LARGE_YEARS = 10_000, 3, 10
"""A quantity is large from so many units, if they would also last so many years."""
_TIMES_OTHERS = 20
"""A large quantity is absurd at so many times the greatest that is not large."""
_BARCODE, _ABSURD_YEARS = 1e7, 100
"""The shortest barcode, EAN-8, has eight digits. With these, no other row is needed as proof."""


def outliers(
    table: InputTable, rows: pl.DataFrame, lines: pl.DataFrame, findings: Findings
) -> pl.Series:
    """Mark and warn of the `rows` that neither demand nor the other rows make plausible.

    Those that are `is_bad` already are not reported again.
    """
    declared, marked = INPUT_TABLES[table.name], pl.repeat(False, rows.height, eager=True)
    sizes = {name: usable(name).abs() for name in declared.named("quantity")}
    if not any(rows.select((units >= _LARGE_UNITS).any()).item() for units in sizes.values()):
        return marked
    rows, is_count = linked(rows, lines), declared.rows_are == "counts"
    large_years, main = _LARGE_COUNT_YEARS if is_count else _LARGE_YEARS, next(iter(sizes.values()))
    usual = main.filter((main < _LARGE_UNITS) | (main <= large_years * pl.col("demand"))).max()
    message = (
        "this is far beyond its demand and the other rows, like a barcode or a typo, so the "
        f"{'count' if is_count else 'row'} is left out; correct it, or if it is right add "
        f'accept = ["outlier"] to [sources.{table.name}]'
    )
    for name, units in sizes.items():
        years = units / pl.col("demand")
        is_large = (units >= _LARGE_UNITS) & (years > large_years)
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

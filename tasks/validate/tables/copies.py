"""Find the rows that an export holds more than once. lines/counts.py does so for stock counts."""

from collections.abc import Mapping

import polars as pl

from consignflow.schemas.findings import Finding, Inputs, InputTable
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.tables.rows import set_rows

_ACCEPT = ', or if each counts add accept = ["repeated_rows"] to [sources.{}]'
_FEWEST_IN_BLOCK = 3


def drop_copies(inputs: Inputs, sources: Mapping[str, Source]) -> None:
    """Drop the rows that copy others, with a warning that names them.

    A span or a total is a copy wherever it stands. Equal movements of one file can be separate
    orders, so only another file can hold their copies.
    """
    for name, table in inputs.tables.items():
        rows_are = INPUT_TABLES[name].rows_are
        cells = [column for column in table.frame.columns if column not in ("file", "row")]
        is_accepted = "repeated_rows" in sources.get(name, Source()).accept
        if rows_are in ("settings", "counts") or is_accepted or not cells:
            continue
        if not table.frame.select(cells).is_duplicated().any():
            continue
        rows = table.frame.with_row_index("position").sort(pl.col("^file$"), "row")
        moves = rows_are == "movements"
        turn = pl.int_range(pl.len()).over(table.frame.drop("row").columns) if moves else pl.lit(0)
        is_copy = rows.select(~pl.struct(*cells, turn=turn).is_first_distinct()).to_series()
        message = (
            f"the row repeats {'one of another file' if moves else 'another'}, and is counted "
            "once; remove the repeats"
        ) + (", or add them up" if rows_are == "totals" else _ACCEPT.format(name))
        if found := table.warn(is_copy, "repeated_rows", message, rows=rows):
            set_rows(inputs, name, rows.filter(~is_copy))
        inputs.findings += found or _too_many_equal(table, rows, cells)


def _too_many_equal(table: InputTable, rows: pl.DataFrame, cells: list[str]) -> list[Finding]:
    """Warn if half of the distinct movements are repeated, or all of a consignee's or a day's."""
    units = [name for name in INPUT_TABLES[table.name].named("quantity") if name in cells]
    rows = rows.filter(*(pl.col(name) != 0 for name in units), True).with_columns(
        times=pl.len().over(cells), first=pl.first("row").over(cells)
    )
    is_first, is_repeated = pl.struct(cells).is_first_distinct(), pl.col("times") > 1
    is_block = is_repeated.all() & (pl.col("is_first").sum() >= _FEWEST_IN_BLOCK)
    is_suspect = pl.any_horizontal(
        is_repeated.filter(pl.col("is_first")).mean() >= 0.5,
        *(is_block.over(name) for name in ("consignee_id", "date") if name in cells),
    )
    return table.warn(
        is_suspect & ~pl.col("is_first"),
        "repeated_rows",
        "so many rows are repeated that they seem to be copies, yet they are added up, and the "
        "goods would count twice; remove the repeats or mend the join that makes them"
        + _ACCEPT.format(table.name),
        detail=pl.format("it repeats row {}", "first"),
        rows=rows.with_columns(is_first=is_first),
    )

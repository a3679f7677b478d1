"""Take the lines to plan from the sales history, alone or beside those of the table lines."""

from dataclasses import replace

import polars as pl

from consignflow.schemas.findings import Findings, Inputs, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.tables.row_edits import with_rows


def with_lines_of(sales: Sales, stated: InputTable | None, findings: Findings) -> InputTable:
    """Add the history's lines to the table lines, or make that table of them.

    An added line has the history as its `file` and no `row`, since no one row of sales speaks for
    a line. Where its ids first appear is kept for `at_first_sales`. The findings on `stated`
    follow their rows.
    """
    added = sales.lines.select(
        *LINE_KEY,
        row=pl.lit(None, pl.Int64),
        file=pl.lit(sales.origin),
        first_row="row",
        first_file=_file_of(sales.lines, sales.origin),
    )
    if stated is None:
        return InputTable("lines", sales.origin, added)
    own = stated.frame.with_columns(file=_file_of(stated.frame, stated.origin))
    rows = pl.concat([own, added.join(own, on=LINE_KEY, how="anti")], how="diagonal_relaxed")
    table = replace(stated, frame=rows)
    moved = [replace(f, source=table) if f.source and f.table == "lines" else f for f in findings]
    merged = with_rows(Inputs({"lines": table}, moved), "lines", rows.with_row_index("position"))
    findings[:] = merged.findings
    return merged.tables["lines"]


def at_first_sales(lines: InputTable) -> InputTable:
    """Place each line of the history at its first row there, for findings about an id itself."""
    if "first_row" not in lines.frame.columns:
        return lines
    places = {name: pl.coalesce(f"first_{name}", name) for name in ("file", "row")}
    return replace(lines, frame=lines.frame.with_columns(**places))


def _file_of(frame: pl.DataFrame, origin: str) -> pl.Expr:
    return pl.col("file").cast(pl.String) if "file" in frame.columns else pl.lit(origin)

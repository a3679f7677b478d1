"""Link the rows of any table to the lines. A row with no consignee is about a whole item."""

import polars as pl

from consignflow.schemas.findings import InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.validate.tables.rows import usable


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

"""The order-up-to levels that an ERP imports, and their layout for ERPNext; odoo.py has Odoo's.

Both systems review stock every night, and raise requests that bring the inventory position (on hand
plus on order) up to the level. Shipping the open requests only on the delivery days gives the
plan's periodic review. docs/erp.md has each system's rule.
"""

import polars as pl

from consignflow.schemas.errors import UsageError
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.export.sheets import Field, Sheet, recommended_plan
from consignflow.tasks.export.stored import ExportedRun

MARGIN_UNITS = 0.01
"""A quantity too small to matter, which turns a system's "at or below" into "below"."""


def levels(run: ExportedRun) -> pl.DataFrame:
    """Give each line's order-up-to levels, rounded up to whole units, and its `pack`, in units.

    `level` is that of the line's next regular top-up: it follows the season, and is 0 for a line
    that has stopped. `policy_level` is that of the year's average demand, and stands in for `level`
    in a run that has no next_deliveries.
    """
    if not run.is_on_calendar:
        raise UsageError(
            "This plan has shipment sizes but no stock levels for an ERP. Add [calendar] and a "
            "fill_rate to the settings and run it again, or export it without --layout."
        )
    dated = run.table("next_deliveries", [*LINE_KEY, "order_up_to"]).rename({"order_up_to": "next"})
    lines = recommended_plan(run, ["order_up_to"])
    policy_level = _whole("order_up_to").clip(lower_bound=1)
    return lines.join(dated, on=LINE_KEY, how="left", maintain_order="left").with_columns(
        level=_whole("next").fill_null(policy_level),
        policy_level=policy_level,
        pack=pl.col("pack_size").fill_null(1.0),
    )


def _whole(column: str) -> pl.Expr:
    return (pl.col(column) - 1e-9).ceil().abs()  # the ceiling of a little below 0 is -0


def erpnext_sheet(lines: pl.DataFrame) -> Sheet:
    """Lay the rows of `levels` out as an update of ERPNext's Item and its reorder_levels."""
    item, is_stocked = pl.col("item_id"), pl.col("level") > 0
    # ERPNext orders at the level itself, and the plan only below it.
    level = pl.when(is_stocked).then((pl.col("level") - MARGIN_UNITS).round(2)).otherwise(0.0)
    # At a level of 0 it would still order this least quantity for an empty shelf.
    least = pl.when(is_stocked).then("pack").otherwise(0.0)
    rows = lines.sort("item_id", "consignee_id").select(
        # A row without an ID continues the item above it.
        pl.when(item.is_first_distinct()).then(item).alias("ID"),
        pl.col("consignee_id").alias("reorder_levels.warehouse"),
        level.alias("reorder_levels.warehouse_reorder_level"),
        least.alias("reorder_levels.warehouse_reorder_qty"),
        pl.lit("Transfer").alias("reorder_levels.material_request_type"),
    )
    return import_sheet("Item", rows)


def import_sheet(name: str, rows: pl.DataFrame) -> Sheet:
    """Make a sheet whose headers are the columns' own names, as an importer expects them."""
    return Sheet(name, [Field(column, column) for column in rows.columns], rows)

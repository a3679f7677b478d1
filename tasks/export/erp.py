"""The order-up-to levels, laid out as the reordering rules that Odoo and ERPNext import.

Both systems review stock every night, and raise requests that bring the inventory position (on hand
plus on order) up to the level. Shipping the open requests only on the delivery days gives the
plan's periodic review. docs/export.md has each system's rule.
"""

import polars as pl

from consignflow.schemas.errors import UsageError
from consignflow.tasks.export.sheets import Field, Sheet, recommended_plan
from consignflow.tasks.export.stored import StoredRun

_MARGIN_UNITS = 0.01
"""A quantity too small to matter, which turns a system's "at or below" into "below"."""


def levels(run: StoredRun) -> pl.DataFrame:
    """Give each line's order-up-to `level`, rounded up to whole units, and `pack`, in units."""
    if not run.is_on_calendar:
        raise UsageError(
            "This plan has shipment sizes but no stock levels for an ERP. Add [calendar] and a "
            "fill_rate to the settings and run it again, or export it without --layout."
        )
    return recommended_plan(run, ["order_up_to"]).with_columns(
        level=(pl.col("order_up_to") - 1e-9).ceil().clip(lower_bound=1),
        pack=pl.col("pack_size").fill_null(1.0),
    )


def odoo_sheet(
    lines: pl.DataFrame, *, odoo_version: int | None = None, odoo_location: str | None = None
) -> tuple[Sheet, list[str]]:
    """Lay the rows of `levels` out as Odoo's reordering rules, stock.warehouse.orderpoint."""
    pack = pl.col("pack")
    # Odoo 17 and 18 round an order down to packs; this headroom makes that reach the level.
    headroom = pack - pl.when(pack == pack.floor()).then(1.0).otherwise(pack.clip(0, _MARGIN_UNITS))
    rules = lines.select(
        product_id="item_id",
        location_id="consignee_id",
        product_min_qty="level",
        product_max_qty=(pl.col("level") + headroom).round(6),
        qty_multiple=pack,
    )
    return _sheet("Reordering rules", rules), []


def erpnext_sheet(lines: pl.DataFrame) -> Sheet:
    """Lay the rows of `levels` out as an update of ERPNext's Item and its reorder_levels."""
    item = pl.col("item_id")
    rows = lines.sort("item_id", "consignee_id").select(
        # A row without an ID continues the item above it.
        pl.when(item.is_first_distinct()).then(item).alias("ID"),
        pl.col("consignee_id").alias("reorder_levels.warehouse"),
        # ERPNext orders at the level itself, and the plan only below it.
        (pl.col("level") - _MARGIN_UNITS).round(2).alias("reorder_levels.warehouse_reorder_level"),
        pl.col("pack").alias("reorder_levels.warehouse_reorder_qty"),
        pl.lit("Transfer").alias("reorder_levels.material_request_type"),
    )
    return _sheet("Item", rows)


def _sheet(name: str, rows: pl.DataFrame) -> Sheet:
    return Sheet(name, [Field(column, column) for column in rows.columns], rows)

"""Check what a planner steers with: firm deliveries, dispatch dates and minimum deliveries."""

from collections.abc import Collection
from datetime import date

import polars as pl

from consignflow.model.records import ROUNDING
from consignflow.schemas.findings import Finding, Findings, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.rules import name_and_value
from consignflow.tasks.validate.lines.links import outliers, rows_of
from consignflow.tasks.validate.tables.rows import has_error, usable


def check_firm_deliveries(
    table: InputTable, lines: pl.DataFrame, accept: Collection[str], today: date, findings: Findings
) -> None:
    """Find the rows that are past, absurd, or that call off a delivery which another row sends."""
    rows, is_past = rows_of(table).filter(~has_error(table, findings)), pl.col("date") < today
    message = (
        "the date is before the planning date, so the row is passed over; remove it, or give it a "
        "new date if the goods are still to be sent"
    )
    findings += table.warn(is_past, "past_date", message, column="date", rows=rows)
    rows, quantity = rows.filter(~is_past).with_columns(is_bad=False), pl.col("quantity")
    findings += table.flag(
        ((quantity == 0).any() & (quantity > 0).any()).over(*LINE_KEY, "date"),
        "duplicate",
        "one row sends goods to this line on this day, and another sends nothing; remove one",
        column="quantity",
        rows=rows,
    )
    if "outlier" not in accept:
        findings += table.flag(
            outliers(table, rows, lines, []),
            "outlier",
            "this is far beyond the line's demand, like a barcode or a typo; correct it, or if it "
            f'is right add accept = ["outlier"] to [sources.{table.name}]',
            column="quantity",
            rows=rows,
        )


def dispatched_after_arrival(orders: InputTable) -> list[Finding]:
    """Find the open orders that would leave after they arrive."""
    return orders.flag(
        pl.col("dispatch_date") > pl.col("date"),
        "dispatch_after_arrival",
        "the order would leave after it arrives; correct one of the two dates, or leave this empty",
        column="dispatch_date",
        detail=pl.format("date is {}", "date"),
    )


def minimums_too_large(table: InputTable, lines: pl.DataFrame) -> list[Finding]:
    """Find the lines whose min_delivery, in whole packs, does not fit max_stock."""
    least, pack = usable("min_delivery"), usable("pack_size")
    in_packs = pl.coalesce((least / pack * (1 - ROUNDING)).ceil() * pack, least)
    return table.flag(
        (in_packs > usable("max_stock") * (1 + ROUNDING)) & (least > pack.fill_null(0.0)),
        "minimum_too_large",
        "no delivery of this size, in whole packs, fits max_stock; lower it, or raise max_stock",
        column="min_delivery",
        detail=name_and_value("max_stock"),
        rows=lines,
    )

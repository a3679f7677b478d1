"""Give the movements, totals and spans to plan with, and name the unused and the overdue."""

from collections.abc import Collection
from datetime import date

import polars as pl

from consignflow.schemas.findings import Findings, InputTable
from consignflow.schemas.inputs import (
    CONSIGNOR_STOCK,
    DEMAND_FORECAST,
    FIRM_DELIVERIES,
    INPUT_TABLES,
    LINE_KEY,
)
from consignflow.tasks.validate.lines.links import IS_BOOKED, linked, noun_of, outliers, rows_of
from consignflow.tasks.validate.tables.rows import has_error

_NEEDS_DEMAND = (
    ". A forecast does not stand in for demand: to plan a line that has no sales yet, give its "
    "yearly demand in lines, and set all_lines = true in [history] if the others come from "
    "demand_history"
)


def planned_rows(
    table: InputTable, lines: pl.DataFrame, accept: Collection[str], findings: Findings
) -> pl.DataFrame:
    """Give the sound rows of a table, with their `position`, and warn of those that are not used.

    Movements and totals are those of the planned `lines` or their items, and get their `line`.
    """
    rows_are, noun = INPUT_TABLES[table.name].rows_are, noun_of(table)
    rows = rows_of(table).filter(~has_error(table, findings)).with_columns(is_bad=False)
    if rows_are == "spans":
        return rows
    if "outlier" not in accept and table.name != FIRM_DELIVERIES:  # there it is an error
        rows = rows.filter(~outliers(table, rows, lines, findings))
    rows = linked(rows, lines)
    findings += table.warn(
        pl.struct(LINE_KEY if rows_are == "totals" else "position").is_first_distinct(),
        "unused_row",
        f"this {noun} is not planned, so its rows are not used; check the ids"
        + (_NEEDS_DEMAND if table.name == DEMAND_FORECAST else ""),
        column="item_id" if noun == "item" else None,
        rows=rows.filter(~pl.col("is_planned")),
    )
    return rows.filter("is_planned")


def for_planning(name: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Keep those columns of `planned_rows` that a plan uses, in an order that is not the source's.

    Rows about lines have `line` in place of their ids, and totals their first and last date.
    """
    declared = INPUT_TABLES[name]
    if declared.rows_are == "spans":
        return rows.select(*declared.by_name).sort(pl.all())
    consignee = declared.by_name.get("consignee_id")
    ids = ["item_id"] if not consignee else ["item_id", "line"] if consignee.nullable else ["line"]
    others = [column for column in declared.by_name if column not in LINE_KEY]
    if name == DEMAND_FORECAST:
        others = ["first_date", "last_date", "quantity"]
    return rows.select(*ids, *others).sort(pl.all())


def check_overdue_orders(
    table: InputTable, orders: pl.DataFrame, lines: pl.DataFrame, findings: Findings
) -> None:
    """Warn of the `orders` that were due before the count of their line."""
    findings += table.warn(
        (pl.col("date") < pl.col("counted_on")) & (pl.col("quantity") > 0) & ~IS_BOOKED,
        "overdue_order",
        "the order is overdue: it was due before its line's count, and is taken to arrive on "
        "the planning date; give it a new date, or remove it if it is in the count",
        column="date",
        detail=pl.format("the count holds at the start of {}", "counted_on"),
        rows=orders.with_columns(lines.select("^(counted_on|is_booked)$")[orders["line"]]),
    )


def with_ready_dates(
    table: InputTable, runs: pl.DataFrame, own: pl.DataFrame | None, today: date, findings: Findings
) -> pl.DataFrame:
    """Move to today the `runs` due before their item's `own` count, or without one before today."""
    runs = runs.with_columns(counted_on=today)
    if own is not None:
        runs = runs.update(own.select("item_id", counted_on="date"), on="item_id")
    is_overdue = pl.col("date") < pl.col("counted_on")
    message = (
        "the run is overdue, and is taken to be ready on the planning date; give it a new date, "
        f"or remove it if its output is in the count in {CONSIGNOR_STOCK}"
    )
    is_named = is_overdue & (pl.col("quantity") > 0)
    findings += table.warn(is_named, "overdue_run", message, column="date", rows=runs)
    ready = pl.when(is_overdue).then(pl.max_horizontal("counted_on", today)).otherwise("date")
    return runs.with_columns(date=ready)

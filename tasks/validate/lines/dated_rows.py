"""Give the open orders, forecasts and events to plan with, and name those of no planned line."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import DEMAND_FORECAST, EVENTS, INPUT_TABLES, LINE_KEY, OPEN_ORDERS
from consignflow.tasks.validate.lines.skipping import bad_rows


def open_orders_of(
    tables: dict[str, InputTable], lines: pl.DataFrame, findings: list[Finding]
) -> tuple[pl.DataFrame | None, list[Finding]]:
    """Give the sound orders of the planned `lines`, and warn of the overdue and the unused."""
    if OPEN_ORDERS not in tables:
        return None, []
    table = tables[OPEN_ORDERS]
    rows = _with_line(sound_rows(table, findings), lines)
    message = "this line is not planned, so the order is not counted; check its ids"
    found = table.flag(
        pl.col("line").is_null(), "unused_row", message, severity="warning", rows=rows
    )
    rows = rows.drop_nulls("line")
    if "counted_on" in lines.columns:
        found += table.flag(
            (pl.col("date") < pl.col("counted_on")) & (pl.col("quantity") > 0),
            "overdue_order",
            "the order is overdue: it was due before its line's count, and is taken to arrive on "
            "the planning date; give it a new date, or remove it if it is in the count",
            column="date",
            detail=pl.format("the count holds at the start of {}", "counted_on"),
            severity="warning",
            rows=rows.with_columns(lines["counted_on"].gather(rows["line"])),
        )
    return rows.select("line", "date", "quantity").sort(pl.all()), found


def forecast_of(
    tables: dict[str, InputTable], lines: pl.DataFrame, findings: list[Finding]
) -> tuple[pl.DataFrame | None, list[Finding]]:
    """Give the sound forecasts of the planned `lines`, and warn once of each other line."""
    if DEMAND_FORECAST not in tables:
        return None, []
    table = tables[DEMAND_FORECAST]
    rows = _with_line(sound_rows(table, findings), lines)
    found = table.flag(
        pl.struct(LINE_KEY).is_first_distinct(),
        "unused_row",
        "this line is not planned, so its forecast is not used; check its ids. A forecast does "
        "not stand in for demand: to plan a line that has no sales yet, give its yearly demand in "
        "lines, and set all_lines = true in [history] if the others come from demand_history",
        severity="warning",
        rows=rows.filter(pl.col("line").is_null()),
    )
    rows = rows.drop_nulls("line").select("line", "first_date", "last_date", "quantity")
    return rows.sort("line", "first_date"), found


def sound_events(tables: dict[str, InputTable], findings: list[Finding]) -> pl.DataFrame | None:
    """Give the events that have no error, in an order that does not depend on the source's."""
    if EVENTS not in tables:
        return None
    return sound_rows(tables[EVENTS], findings).select(*INPUT_TABLES[EVENTS].by_name).sort(pl.all())


def sound_rows(table: InputTable, findings: list[Finding]) -> pl.DataFrame:
    """Give the rows that have no error, with their `position`."""
    is_bad = pl.col("position").is_in(bad_rows(table, findings)["position"].implode())
    return table.frame.with_row_index("position").filter(~is_bad)


def _with_line(rows: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    planned = lines.select(LINE_KEY).with_row_index("line")
    return rows.join(planned, on=LINE_KEY, how="left", maintain_order="left")

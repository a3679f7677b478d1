"""What only a schedule reads: the consignor's own stock, its open runs, and the days worked."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date

import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import CONSIGNOR_STOCK, OPEN_RUNS
from consignflow.schemas.schedule import WEEKDAYS, Schedule
from consignflow.tasks.inherit import HOMES, comes_from
from consignflow.tasks.validate.lines.counts import latest_counts
from consignflow.tasks.validate.lines.dated_rows import sound_rows
from consignflow.tasks.validate.lines.stock import item_counts
from consignflow.tasks.validate.tables.expired_lots import without_expired
from consignflow.tasks.validate.tables.rows import usable


def never_worked(
    lines: pl.DataFrame, tables: dict[str, InputTable], schedule: Schedule
) -> list[Finding]:
    """Find each first_delivery on a weekday that is never worked, where it was given."""
    weekday = pl.col("first_delivery").dt.weekday()
    idle = [n + 1 for n, name in enumerate(WEEKDAYS) if name not in schedule.working_days]
    rows = lines.filter(weekday.is_in(idle))
    message = (
        "this weekday is never worked, so no goods can arrive on it; give a date on one of "
        f"{', '.join(schedule.working_days)}, or add the weekday to working_days in [schedule]"
    )
    found = []
    if (stated := rows.filter(comes_from("first_delivery", "defaults"))).height:
        value = f"{stated['first_delivery'][0]:%Y-%m-%d}"
        message_with_day = f"{message} (it is a {stated['first_delivery'][0]:%A})"
        found.append(
            Finding(
                "error", "closed_day", "defaults", message_with_day, "first_delivery", value=value
            )
        )
    if "consignees" in tables:
        rows = rows.filter(comes_from("first_delivery", "consignees"))
        found += tables["consignees"].flag(
            pl.col("position").is_first_distinct(),
            "closed_day",
            message,
            column="first_delivery",
            detail=pl.col("first_delivery").dt.to_string("it is a %A"),
            rows=rows.select("first_delivery", position=HOMES["consignees"]),
        )
    return found


def consignor_counts(
    table: InputTable,
    lines: pl.DataFrame,
    findings: list[Finding],
    accept: Collection[str],
    clock: Clock,
) -> tuple[pl.DataFrame, list[Finding]]:
    """Give each item's latest count at the consignor: item_id, date and on_hand.

    The rules are those of the table stock, with the consignor as the only site. The count holds at
    the start of its date.
    """
    site = pl.lit("").alias("consignee_id")
    items = lines.group_by("item_id").agg(usable("demand").sum()).with_columns(site)
    as_stock = replace(table, frame=table.frame.with_columns(site, on_order=pl.lit(0.0)))
    rows, found = latest_counts(as_stock, items, findings, accept, clock)
    rows = without_expired(table, rows, clock.as_of, found)
    counts, doubts = item_counts(table, rows, items["item_id"], clock.as_of)
    return counts, found + doubts


def open_runs_of(
    tables: dict[str, InputTable],
    lines: pl.DataFrame,
    counts: pl.DataFrame | None,
    findings: list[Finding],
    today: date,
) -> tuple[pl.DataFrame | None, list[Finding]]:
    """Give the sound runs of the planned items, and warn of the overdue and the unused.

    A run that was due before its item's count, or without one before today, is ready today.
    """
    if OPEN_RUNS not in tables:
        return None, []
    table = tables[OPEN_RUNS]
    rows = sound_rows(table, findings).with_columns(counted_on=today)
    is_planned = pl.col("item_id").is_in(lines["item_id"].unique().implode())
    message = "this item is not planned, so the run is not counted; check its id"
    found = table.flag(
        ~is_planned, "unused_row", message, column="item_id", severity="warning", rows=rows
    )
    if counts is not None:
        rows = rows.update(counts.select("item_id", counted_on="date"), on="item_id")
    is_overdue = pl.col("date") < pl.col("counted_on")
    found += table.flag(
        is_planned & is_overdue & (pl.col("quantity") > 0),
        "overdue_run",
        "the run is overdue, and is taken to be ready on the planning date; give it a new date, "
        f"or remove it if its output is in the count in {CONSIGNOR_STOCK}",
        column="date",
        severity="warning",
        rows=rows,
    )
    ready = pl.when(is_overdue).then(pl.max_horizontal("counted_on", today)).otherwise("date")
    runs = rows.filter(is_planned).select("item_id", date=ready, quantity="quantity")
    return runs.sort(pl.all()), found

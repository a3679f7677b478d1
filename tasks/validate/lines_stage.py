"""The stage validate_lines: give each line its parameters, and check that it can be planned."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from consignflow.schemas.books import BookEntries
from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, InputError, InputTable, count
from consignflow.schemas.inputs import (
    CONSIGNOR_STOCK,
    DEMAND_FORECAST,
    EVENTS,
    FIRM_DELIVERIES,
    GOODS_MOVEMENTS,
    HISTORY,
    INPUT_TABLES,
    INVOICES,
    LINE_KEY,
    OPEN_ORDERS,
    OPEN_RUNS,
)
from consignflow.schemas.recorded_settings import recorded_settings
from consignflow.schemas.settings import Settings
from consignflow.schemas.sources import Source
from consignflow.tasks.calendars.holiday_checks import check_holidays
from consignflow.tasks.inherit import HOMES, given_count, inherit
from consignflow.tasks.validate.input_stage import CheckedInput
from consignflow.tasks.validate.lines import dated_rows, steering
from consignflow.tasks.validate.lines.counts import (
    added_up,
    dated_lots,
    item_counts,
    latest_counts,
    with_counts,
    without_expired,
    without_goods_in_transit,
)
from consignflow.tasks.validate.lines.from_history import weak_estimates
from consignflow.tasks.validate.lines.links import planned_policies
from consignflow.tasks.validate.lines.missing import missing_table, missing_values
from consignflow.tasks.validate.lines.references import check_references
from consignflow.tasks.validate.lines.rules import check_lines, never_worked
from consignflow.tasks.validate.lines.skipping import leave_out
from consignflow.tasks.validate.tables.events import check_events_on_lines
from consignflow.tasks.validate.tables.model_input import ModelChecks


@dataclass(frozen=True)
class Validated:
    """The input once fully checked, with the lines that can be planned."""

    tables: dict[str, InputTable]
    lines: pl.DataFrame
    """The lines to plan, as `inherit` gives them."""
    current_policies: pl.DataFrame | None
    """The sound rows, each with `line`, its index in `lines`."""
    findings: list[Finding]
    digests: dict[str, str]
    history_note: str | None
    dated_rows: dict[str, pl.DataFrame]
    """The sound rows of each table of movements, totals or spans, of consignor_stock, and the
    `lots`, as `for_planning` and `Problem` describe them. A table without rows is absent."""
    input_columns: dict[str, list[str]]
    settings: dict[str, Any]
    book_entries: BookEntries | None = None


def validate_lines(
    checked: CheckedInput,
    estimates: InputTable | None,
    settings: Settings,
    model_checks: ModelChecks,
    clock: Clock,
) -> Validated:
    """Check what no single table shows: that ids match, and that every line can be planned.

    Args:
        checked: The result of the stage validate.
        estimates: The result of the stage estimate, if there is a history.
        settings: The run's settings.
        model_checks: What the chosen model asks of the lines.
        clock: The planning date, against which stock counts are judged.

    Returns:
        The lines to plan, with every finding so far.

    Raises:
        InputError: If nothing can be planned, or on any error that `on_invalid` does not skip.
    """
    tables = checked.tables | ({HISTORY: estimates} if estimates else {})
    findings, defaults, given = list(checked.findings), checked.defaults, checked.given
    # Without one of its tables every line would seem to lack the parameters in it.
    unread = {finding.table for finding in findings if finding.stops_run} - set(tables)
    lines = inherit(tables, defaults, model_checks.unused_parameters)
    findings += check_references(tables, lines, checked.history.sales if checked.history else None)
    of_books = (GOODS_MOVEMENTS, INVOICES, *model_checks.unused_tables)
    tables = {name: table for name, table in tables.items() if name not in of_books}
    needs_lead_time = "lead_times" not in given and not given_count(lines, "lead_time_days")
    if not defaults and HISTORY not in given:
        # This input was meant to be whole, so it has lost a table.
        if "items" not in given and lines["setup_cost"].has_nulls():
            findings.append(missing_table("items", "give its parameters in [defaults]"))
            unread.add("items")
        if needs_lead_time:
            findings.append(missing_table("lead_times", "give lead_time_days in [defaults]"))
            needs_lead_time = False

    idle = pl.col("demand").eq_missing(0.0)
    message = "the line has no demand and is not planned; remove it to silence this"
    if HISTORY in tables:
        message = (
            "the line has no demand, or no net sales in the history's weeks, and is not planned"
        )
    findings += tables["lines"].warn(idle, "zero_demand", message, column="demand", rows=lines)
    lines = weak_estimates(lines.filter(~idle), tables, settings.history, findings)
    if not unread & set(HOMES):
        findings += missing_values(lines, tables, settings, needs_lead_time=needs_lead_time)
    findings += check_lines(lines, tables, settings, model_checks)
    if lines.is_empty():
        message = "no line has any demand, so there is nothing to plan; check the export"
        if DEMAND_FORECAST in tables:
            message += ". A line with a demand_forecast needs its yearly demand in lines too"
        findings.append(Finding("error", "empty", "lines", message, file=tables["lines"].origin))
    if EVENTS in tables:
        check_events_on_lines(tables[EVENTS], lines, settings, findings)
    if settings.schedule:
        check_holidays(settings.schedule, clock.as_of, findings)
        findings += never_worked(lines, tables, settings.schedule)
    accept = {name: settings.sources.get(name, Source()).accept for name in tables}
    if table := tables.get(FIRM_DELIVERIES):
        steering.check_firm_deliveries(table, lines, accept[table.name], clock.as_of, findings)
    if table := tables.get(OPEN_ORDERS):
        findings += steering.dispatched_after_arrival(table)
    latest = {
        name: latest_counts(table, lines, accept[name], clock, findings)
        for name, table in tables.items()
        if INPUT_TABLES[name].rows_are == "counts"
    }
    if count(findings, "error"):
        if settings.validation.on_invalid != "fail" and not any(f.stops_run for f in findings):
            lines = leave_out(lines, tables, settings.validation.max_bad_share, findings)
        if settings.validation.on_invalid == "fail" or any(f.stops_run for f in findings):
            raise InputError(findings)

    rows = {
        name: dated_rows.planned_rows(table, lines, accept[name], findings)
        for name, table in tables.items()
        if INPUT_TABLES[name].rows_are not in ("settings", "counts") and name != HISTORY
    }
    counts, own, dated = {}, {}, []
    if entries := checked.book_entries:
        booked = entries.lines.select(LINE_KEY).filter(entries.knows_stock())
        booked = booked.with_columns(is_booked=True)
        lines = lines.join(booked, LINE_KEY, "left", maintain_order="left")
    for name, lots in latest.items():
        lots = without_expired(tables[name], lots, clock.as_of, findings)
        if "in_transit" not in accept[name]:
            lots = without_goods_in_transit(tables[name], lots, rows.get(OPEN_ORDERS), findings)
        counts[name] = added_up(tables[name], lots, lines, clock.as_of, findings)
        if lots["expiry_date"].count():
            dated.append(dated_lots(lots, counts[name], lines))
    if dated:
        own["lots"] = pl.concat(dated)
    if "stock" in counts:
        lines = with_counts(tables["lines"], lines, counts["stock"], findings)
        if table := tables.get(OPEN_ORDERS):
            dated_rows.check_overdue_orders(table, rows[OPEN_ORDERS], lines, findings)
    if table := tables.get(CONSIGNOR_STOCK):
        own[CONSIGNOR_STOCK] = item_counts(table, lines, counts[CONSIGNOR_STOCK], findings)
    if table := tables.get(OPEN_RUNS):
        runs, held = rows[OPEN_RUNS], own.get(CONSIGNOR_STOCK)
        rows[OPEN_RUNS] = dated_rows.with_ready_dates(table, runs, held, clock.as_of, findings)
    policies = tables.get("current_policies")
    return Validated(
        tables,
        lines,
        planned_policies(policies, lines, findings) if policies else None,
        findings,
        checked.digests,
        checked.history.note if checked.history else None,
        own | {name: dated_rows.for_planning(name, planned) for name, planned in rows.items()},
        checked.input_columns,
        recorded_settings(settings),
        checked.book_entries,
    )

"""The stage validate_lines: give each line its parameters, and check that it can be planned."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, InputError, InputTable, count
from consignflow.schemas.inputs import CONSIGNOR_STOCK, DEMAND_FORECAST, EVENTS, HISTORY, LINE_KEY
from consignflow.schemas.recorded_settings import recorded_settings
from consignflow.schemas.settings import Settings
from consignflow.schemas.sources import Source
from consignflow.tasks.holiday_checks import check_holidays
from consignflow.tasks.inherit import HOMES, given_count, inherit
from consignflow.tasks.validate.input_stage import CheckedInput
from consignflow.tasks.validate.lines.counts import latest_counts
from consignflow.tasks.validate.lines.dated_rows import forecast_of, open_orders_of, sound_events
from consignflow.tasks.validate.lines.for_schedule import (
    consignor_counts,
    never_worked,
    open_runs_of,
)
from consignflow.tasks.validate.lines.missing import missing_table, missing_values
from consignflow.tasks.validate.lines.references import check_references
from consignflow.tasks.validate.lines.rules import check_lines
from consignflow.tasks.validate.lines.skipping import bad_rows, leave_out
from consignflow.tasks.validate.lines.stock import with_counts
from consignflow.tasks.validate.lines.weak_estimates import weak_estimates
from consignflow.tasks.validate.tables.events import check_events_on_lines
from consignflow.tasks.validate.tables.expired_lots import without_expired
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
    open_orders: pl.DataFrame | None = None
    demand_forecast: pl.DataFrame | None = None
    events: pl.DataFrame | None = None
    consignor_stock: pl.DataFrame | None = None
    open_runs: pl.DataFrame | None = None
    """The sound rows of these five tables, as `Problem` describes them; None without any."""
    input_columns: dict[str, list[str]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)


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
    findings += tables["lines"].flag(
        idle, "zero_demand", message, column="demand", severity="warning", rows=lines
    )
    lines, found = weak_estimates(lines.filter(~idle), tables, settings.history)
    findings += found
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
    counts = own_stock = None
    if "stock" in tables:
        accept = settings.sources.get("stock", Source()).accept
        counts, found = latest_counts(tables["stock"], lines, findings, accept, clock)
        findings += found
        counts = without_expired(tables["stock"], counts, clock.as_of, findings)
    if CONSIGNOR_STOCK in tables:
        accept = settings.sources.get(CONSIGNOR_STOCK, Source()).accept
        own_stock, found = consignor_counts(tables[CONSIGNOR_STOCK], lines, findings, accept, clock)
        findings += found

    if count(findings, "error"):
        if settings.validation.on_invalid == "fail" or any(f.stops_run for f in findings):
            raise InputError(findings)
        lines, found = leave_out(lines, tables, findings, settings.validation.max_bad_share)
        findings += found
        if any(finding.stops_run for finding in found):
            raise InputError(findings)
    if counts is not None:
        lines, found = with_counts(lines, counts, tables, clock.as_of)
        findings += found
    current, found = _current_policies(tables, lines, findings)
    findings += found
    orders, found = open_orders_of(tables, lines, findings)
    findings += found
    forecast, found = forecast_of(tables, lines, findings)
    findings += found
    if own_stock is not None:
        own_stock = own_stock.join(
            lines.select("item_id"), on="item_id", how="semi", maintain_order="left"
        )
    runs, found = open_runs_of(tables, lines, own_stock, findings, clock.as_of)
    findings += found
    note = checked.history.note if checked.history else None
    events = sound_events(tables, findings)
    return Validated(
        tables,
        lines,
        current,
        findings,
        checked.digests,
        note,
        orders,
        forecast,
        events,
        own_stock,
        runs,
        checked.input_columns,
        recorded_settings(settings),
    )


def _current_policies(
    tables: dict[str, InputTable], lines: pl.DataFrame, findings: list[Finding]
) -> tuple[pl.DataFrame | None, list[Finding]]:
    """The current policies to evaluate, and a warning for those whose line is not planned."""
    if "current_policies" not in tables:
        return None, []
    table = tables["current_policies"]
    is_bad = pl.col("position").is_in(bad_rows(table, findings)["position"].implode())
    planned = lines.select(LINE_KEY).with_row_index("line")
    rows = table.frame.with_row_index("position").filter(~is_bad)
    rows = rows.join(planned, on=LINE_KEY, how="left", maintain_order="left")
    message = "its line is not planned, so the policy is not evaluated"
    found = table.flag(pl.col("line").is_null(), "left_out", message, severity="warning", rows=rows)
    return rows.drop_nulls("line").sort("line", "case"), found

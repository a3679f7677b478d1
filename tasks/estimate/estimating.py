"""Estimate every line of a history, and say what is doubtful about its dates."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from consignflow.schemas.findings import Finding, Inputs, InputTable, count, counted
from consignflow.schemas.inputs import HISTORY, PRICES
from consignflow.schemas.sales import HistoryRecord, Sales, Sample
from consignflow.schemas.settings import Settings
from consignflow.tasks.estimate import tally
from consignflow.tasks.estimate.moments import moments
from consignflow.tasks.estimate.periods import (
    WEEK,
    Dates,
    Periods,
    as_date,
    as_day,
    dates_of,
    periods_of,
    stray_dates,
)

_STALE_DAYS = 35
_DIGITS = 12
"""Sums differ in their last bits with the order of the rows; estimates must not."""


def estimate(inputs: Inputs, settings: Settings) -> Inputs:
    """Give `inputs` with one row a line in place of the sales, as the table demand_history."""
    sales, today = inputs.sales, as_day(date.today())
    if sales is None:
        return inputs
    dates, findings = _sound_dates(sales, today)
    periods = periods_of(sales, dates, today)
    window = periods.last(settings.history.weeks * WEEK)
    estimates, sample = _estimates(sales, window, int(dates.days[0]))
    table = InputTable(HISTORY, sales.origin, estimates)
    findings += _stale(sales, window, today) + _too_many_bad_rows(inputs, dates, settings)
    weeks = round(window.lengths.sum() / WEEK)
    note = (
        f"{dates.rows.sum():,} rows, read as {periods.grain}; demand is from the "
        f"{counted(weeks, 'week')} up to {as_date(window.edges[-1] - 1)}"
    )
    return replace(
        inputs,
        tables=inputs.tables | {HISTORY: table},
        findings=inputs.findings + findings,
        sales=None,
        history=HistoryRecord(sales.digest, note, sample),
    )


def whole_periods(sales: Sales) -> Periods:
    """Give all the weeks, or longer periods, that a history covers in full."""
    today = as_day(date.today())
    return periods_of(sales, _sound_dates(sales, today)[0], today)


def _estimates(sales: Sales, window: Periods, first_day: int) -> tuple[pl.DataFrame, Sample]:
    consignees = sales.lines["consignee_id"]
    firsts = consignees.ne_missing(consignees.shift()).arg_true().cast(pl.Int64).to_numpy()
    start, stop = int(window.edges[0]), int(window.edges[-1])
    sold_before = tally.has_sold(sales, first_day, start)
    found, sample = moments(
        tally.sold_by_period(sales, window.edges), window.lengths, firsts, sold_before
    )
    prices = [
        tally.recent_prices(sales, name, first_day, stop)
        for name in PRICES
        if name in sales.chunks[0].columns
    ]
    rounded = found.with_columns(pl.col("demand", "weekly_demand_sd").round_sig_figs(_DIGITS))
    # Matching ids with other tables may reorder the rows, so each notes its place.
    return sales.lines.hstack([*rounded, *prices]).with_row_index("first_place"), sample


def _sound_dates(sales: Sales, today: int) -> tuple[Dates, list[Finding]]:
    """Leave out the dates in the future or far from the rest, with a warning for each kind."""
    dates, findings = dates_of(sales), []
    future = dates.days > today + 1  # it may be tomorrow at a consignee
    if future.all():
        findings.append(_about_dates(sales, dates, "future_date", "lie in the future"))
    elif future.any():
        message = "lie in the future, and are not used"
        findings.append(_about_dates(sales, dates.only(future), "future_date", message))
        dates = dates.only(~future)
    if (stray := stray_dates(dates)).any():
        message = "lie far from all the others, and are not used"
        findings.append(_about_dates(sales, dates.only(stray), "stray_date", message))
    return dates.only(~stray), findings


def _about_dates(sales: Sales, dates: Dates, code: str, fault: str) -> Finding:
    first = int(dates.days[0])
    line = min(
        rows.line.min() for rows in tally.rows_between(sales, first, first + 1) if len(rows.line)
    )
    example = sales.lines.row(int(line), named=True)
    message = (
        f"the dates of {counted(int(dates.rows.sum()), 'row')} {fault}; correct them. The first is "
        f"that of {example['item_id']} at {example['consignee_id']}"
    )
    value = str(as_date(first))
    return Finding("warning", code, HISTORY, message, "date", file=sales.origin, value=value)


def _stale(sales: Sales, window: Periods, today: int) -> list[Finding]:
    age = today - int(window.edges[-1])
    if age <= max(_STALE_DAYS, window.lengths.max() + WEEK):
        return []
    message = (
        f"the history is stale: it ends on {as_date(window.edges[-1] - 1)}, {age + 1:,} days ago, "
        "and the plan takes demand to be as it was then; export it again"
    )
    return [Finding("warning", "stale_history", HISTORY, message, "date", file=sales.origin)]


def _too_many_bad_rows(inputs: Inputs, dates: Dates, settings: Settings) -> list[Finding]:
    """Stop a run that would skip so many rows that demand comes out too low."""
    bad = count([finding for finding in inputs.findings if finding.table == HISTORY], "error")
    allowed = settings.validation.max_bad_share
    if settings.validation.on_invalid == "fail" or bad <= allowed * (bad + np.sum(dates.rows)):
        return []
    message = (
        f"{bad:,} cells are bad, and max_bad_share allows {allowed * 100:g}% of the rows; correct "
        "the errors, or raise it in [validation]"
    )
    return [Finding("error", "too_many_bad_lines", HISTORY, message)]

"""The stage estimate: from a checked history to the estimates of each of its lines."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.demand.fitting import Fit
from consignflow.model.demand.observations import Observations, ratio
from consignflow.model.records import DAYS_PER_YEAR, Flags
from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, InputTable, positions
from consignflow.schemas.inputs import HISTORY, PRICES
from consignflow.schemas.periods import WEEK, as_day
from consignflow.schemas.sales import History
from consignflow.schemas.settings import Settings
from consignflow.schemas.sources import Source
from consignflow.tasks.calendars.events import STOP_DAY
from consignflow.tasks.estimate import tally
from consignflow.tasks.estimate.demand_model import DemandModel, fit_model, screened
from consignflow.tasks.estimate.evidence import yearly_demand
from consignflow.tasks.estimate.exposure import observe, without_empty_shelves
from consignflow.tasks.estimate.false_closures import still_selling
from consignflow.tasks.estimate.likely_terms import likely_terms
from consignflow.tasks.estimate.measured_events import with_measured_factors
from consignflow.tasks.estimate.sudden_silences import Silences, sudden_silences
from consignflow.tasks.validate import CheckedInput

_FEWEST_SALES = 3
"""A line with sales in fewer periods has a short history, however long it has been listed."""
_DIGITS = 11
"""Sums differ in their last bits with the order of the rows; estimates must not."""


@dataclass(frozen=True)
class Estimates:
    """What the history says of each of its lines, in their order."""

    table: InputTable
    """From this the lines inherit `demand` (units a year), `weekly_demand_sd` (units) and any
    prices. It also has the evidence of `yearly_demand`, the line's `own_demand` before any pooling,
    and whether its history is `short` or it has `stopped`."""
    history: History
    observed: Observations
    """The sales by period, before they were screened for gaps and launches. Today's stock counts
    have no part in them, so they also serve for earlier days."""
    model: DemandModel
    is_whole: Flags
    """Whether all of a line's quantities are whole numbers."""
    events: pl.DataFrame | None
    """The table events, with the factors that were measured."""
    findings: list[Finding]
    silences: Silences | None = None
    """None without a calendar, or if nothing says what stock the lines have."""

    def model_on(self, day: int) -> DemandModel:
        """Give the model as it would have been fitted on a day, from the periods over by then."""
        periods = int(np.searchsorted(self.observed.edges, day, side="right")) - 1
        if periods >= len(self.observed.lengths):
            return self.model
        observed, gaps = _screened(self.history, self.observed.of_periods(0, max(periods, 1)))
        return fit_model(observed, gaps, with_levels=True)


def estimate(
    history: History, checked: CheckedInput, settings: Settings, clock: Clock, threads: int = 1
) -> Estimates:
    """Estimate the yearly demand and the prices of every line in a history, and fit its forecast.

    Args:
        history: The checked sales.
        checked: The other tables: events, stock counts, and the lines' terms.
        settings: `[history]` says how many weeks the yearly demand is from.
        clock: The planning date.
        threads: How many blocks of lines to work on at once.

    Returns:
        The estimates, with an error for each coming event whose factor cannot be measured,
            and a warning for each closure that the sales contradict.
    """
    sales, edges, events = history.sales, history.periods.edges, _sound_events(checked)
    prices = [
        tally.recent_prices(sales, name, history.first_day, int(edges[-1]))
        for name in PRICES
        if name in sales.chunks[0].columns
    ]
    raw, terms = observe(history, events)._replace(threads=threads), None
    explained = raw
    if settings.calendar:
        rough = ratio(raw.sold.sum(axis=1), raw.exposure.sum(axis=1, dtype=float)).clip(min=0)
        terms = likely_terms(checked, rough, prices, settings.calendar.days)
        if "stock" in checked.tables and "in_stock" not in sales.chunks[0].columns:
            explained = without_empty_shelves(raw, terms, checked.tables["stock"].frame, clock)
    observed, gaps = _screened(history, explained)
    model = fit_model(observed, gaps, with_levels=terms is not None)

    periods = len(history.periods.last(settings.history.weeks * WEEK).lengths)
    consignees = sales.lines["consignee_id"].unique(maintain_order=True)
    closes_yearly = consignees.is_in(settings.history.closes_yearly).to_numpy()
    found = yearly_demand(observed, periods, model.season, gaps, closes_yearly).with_columns(
        own_demand="demand",
        stopped=model.stopped,
        short=(pl.col("weeks") < settings.history.min_weeks) | (pl.col("sales") < _FEWEST_SALES),
    )
    if terms is not None and model.levels:
        found = _for_service_goals(found, terms, model.levels)
    found = found.with_columns(
        pl.col("demand", "own_demand", "weekly_demand_sd").round_sig_figs(_DIGITS)
    )
    table = InputTable(HISTORY, sales.origin, sales.lines.hstack([*found, *prices]))

    today, findings = as_day(clock.as_of), []
    is_unknown = pl.col("factor").is_null() & (today < STOP_DAY)
    if events is not None and settings.calendar and events.select(is_unknown.any()).item():
        all_sold = tally.sold_by_period(history, edges)
        events = with_measured_factors(events, sales.lines, all_sold, observed, model.season, today)
        findings = checked.tables["events"].flag(
            is_unknown,
            "no_factor",
            "the history shows no sales in an earlier event of this name; give the event a factor",
            column="factor",
            rows=events,
        )
    if events is not None and "open_ended" not in settings.sources.get("events", Source()).accept:
        findings += checked.tables["events"].flag(
            pl.col("factor") == 0,
            "open_ended",
            "it closes its lines for good, but they still sell; give its last_date, which for one "
            'day is its first_date, or else add accept = ["open_ended"] to [sources.events]',
            column="last_date",
            severity="warning",
            rows=still_selling(events, sales, raw),
        )
    is_whole = tally.are_whole(sales, history.first_day, int(edges[-1]))
    has_stock = settings.calendar and {"stock", "goods_movements"} & set(checked.tables)
    silences = sudden_silences(observed, model.season) if has_stock else None
    return Estimates(table, history, raw, model, is_whole, events, findings, silences)


def _sound_events(checked: CheckedInput) -> pl.DataFrame | None:
    """Give the rows of events that have no error, each with its `position` in that table."""
    if "events" not in checked.tables:
        return None
    errors = (f for f in checked.findings if f.table == "events" and f.severity == "error")
    rows = checked.tables["events"].frame.with_row_index("position")
    return rows.filter(~pl.col("position").is_in(positions(errors).implode()))


def _screened(history: History, observed: Observations) -> tuple[Observations, Flags]:
    first_sales = None
    if not history.periods.are_totals:
        first_sales = tally.first_sales(history.sales, history.first_day, int(observed.edges[-1]))
    return screened(observed, first_sales)


def _for_service_goals(found: pl.DataFrame, terms: pl.DataFrame, fit: Fit) -> pl.DataFrame:
    """Give the lines with a service goal a pooled mean, and the deviation of the forecast's errors.

    That deviation is a week's share of the variance over an interval and a lead time, so it also
    covers the error in the level.
    """
    demand, cycle_days = (
        found["demand"].to_numpy() * fit.lines["pooling"],
        terms["cycle_days"].to_numpy(),
    )
    daily = demand / DAYS_PER_YEAR
    dispersion = fit.lines["counting"] + fit.lines["lumpiness"] * np.sqrt(daily)
    variance = dispersion * daily + fit.lines["level_error"] * daily**2 * cycle_days
    better = {"demand": demand, "weekly_demand_sd": np.sqrt(WEEK * variance)}
    return found.with_columns(
        pl.when(terms["has_goal"])
        .then(pl.Series(values, nan_to_null=True))
        .otherwise(name)
        .alias(name)
        for name, values in better.items()
    )

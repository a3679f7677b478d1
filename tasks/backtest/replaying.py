"""Replay a history's last weeks against the levels that its earlier weeks would have given."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.calendar.replay import TOP_UP, Demand, replay
from consignflow.model.records import DAYS_PER_YEAR, Floats, Records
from consignflow.schemas.findings import Finding, InputTable, counted
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, Periods, as_date, as_day
from consignflow.schemas.sales import History, Sales

_FEWEST_DAYS = 28
"""The least history that must be left to plan from."""
_SHORTFALL = 0.02
"""A fill rate this far below the one asked gets a warning."""
_GOLDEN = 0.6180339887498949
"""Multiples of the golden ratio, modulo 1, spread evenly over any number of lines."""


@dataclass(frozen=True)
class Backtest:
    """The rows of the table backtest, if it could be run, and the warnings about it."""

    rows: pl.DataFrame | None
    findings: list[Finding]


class NoBacktestError(Exception):
    """The backtest cannot be run. The message says why; the plan itself is not affected."""

    def as_warning(self) -> Backtest:
        message = f"there is no backtest: {self}"
        return Backtest(None, [Finding("warning", "no_backtest", "plan", message)])


def first_replayed_day(history: History | None, weeks: int) -> date:
    """Give the day on which the held-out end of a history begins.

    Args:
        history: All the sales, if there are any.
        weeks: How many weeks to hold out.

    Returns:
        The first day of a period of the history.

    Raises:
        NoBacktestError: There is no history, or under four weeks would be left before that day.
    """
    if history is None:
        raise NoBacktestError("it needs a demand_history; add one, or remove [backtest]")
    cut = int(history.periods.last(WEEK * weeks).edges[0])
    if cut - history.periods.edges[0] < _FEWEST_DAYS:
        raise NoBacktestError(
            "under four weeks of history would be left; lower weeks in [backtest]"
        )
    return as_date(cut)


def backtest(
    history: History, first_day: date, policies: pl.DataFrame, estimates: InputTable
) -> Backtest:
    """Replay the sales from `first_day` on, day by day, against levels set before that day.

    Args:
        history: All the sales.
        first_day: The first day to replay.
        policies: The recommended policies of a run on that morning, each with its fill_rate,
            pack_size and planned_demand.
        estimates: That run's estimates, for the rule of thumb that the levels are compared with.

    Returns:
        Each line's fill rate and stock, and a warning if they fall short of what was asked.
    """
    sales, periods, cut = history.sales, history.periods, as_day(first_day)
    for known in (
        sales.lines.select(LINE_KEY).with_row_index("line"),
        estimates.frame.select(*LINE_KEY, plain="own_demand"),
    ):
        policies = policies.join(known, on=LINE_KEY, maintain_order="left")
    if policies.is_empty():
        return NoBacktestError("no planned line is in the history").as_warning()
    top_ups = _top_ups(policies)
    warm_up = int((top_ups["interval"] + top_ups["lead_time"]).max())
    edges = periods.edges[periods.edges <= cut]
    first = int(edges[max(int(np.searchsorted(edges, cut - warm_up, side="right")) - 1, 0)])
    # Lines start at different points of their cycles, or long cycles would all be caught fresh.
    offsets = (np.arange(len(top_ups)) * _GOLDEN % 1 * top_ups["interval"]).astype(np.int64)
    if periods.are_totals:  # a cycle that cuts through a week would smooth its total
        offsets -= offsets % np.gcd(top_ups["interval"], 7)
    top_ups["first_day"] = np.maximum(cut - first - top_ups["lead_time"] - offsets, 0)
    demand = _demand(sales, periods, first)
    found = replay(demand, top_ups, cut - first)
    daily = policies["plain"].to_numpy() / DAYS_PER_YEAR
    cover_days, by_rule = _days_of_cover(demand, top_ups, cut - first, daily, found["short"].sum())
    rows = (
        policies.drop("line", "plain")
        .rename({"fill_rate": "target_fill_rate"})
        .with_columns(
            *(pl.Series(name, found[name]) for name in ("demand", "short", "average_stock")),
            first_date=as_date(cut),
            last_date=as_date(periods.edges[-1] - 1),
            cover_days=cover_days,
            cover_stock=by_rule["average_stock"],
        )
    )
    served = (1 - pl.col("short") / pl.col("demand")).clip(0, 1)
    rows = rows.with_columns(fill_rate=pl.when(pl.col("demand") > 0).then(served))
    return Backtest(rows, _shortfall(rows))


def _top_ups(policies: pl.DataFrame) -> Records:
    top_ups = np.zeros(policies.height, TOP_UP)
    top_ups["line"], top_ups["interval"] = policies["line"], policies["delivery_days"]
    top_ups["lead_time"] = policies["lead_time_days"].round(mode="half_away_from_zero")
    top_ups["order_up_to"] = policies["order_up_to"]
    top_ups["pack_size"] = policies["pack_size"].fill_null(0.0)
    return top_ups


def _demand(sales: Sales, periods: Periods, first: int) -> Demand:
    """Gather the sales from the day `first` on. A total is spread evenly over its days."""
    stop = int(periods.edges[-1])
    edges = (
        periods.edges[periods.edges >= first] if periods.are_totals else np.arange(first, stop + 1)
    )
    period_of = np.repeat(np.arange(len(edges) - 1, dtype=np.int32), np.diff(edges))
    rows = pl.concat(
        pl.DataFrame(
            {
                "line": part.columns["line"],
                "period": period_of[part.day - first],
                "sold": part.quantity,
            }
        )
        for part in sales.rows_between(first, stop)
    ).sort("line", "period", "sold")
    starts = np.searchsorted(rows["line"].to_numpy(), np.arange(sales.lines.height + 1))
    return Demand(starts, np.array(rows["period"]), np.array(rows["sold"]), edges - first)


def _days_of_cover(
    demand: Demand, top_ups: Records, first_counted: int, daily: Floats, short: float
) -> tuple[float, Records]:
    """Find by bisection the fewest days of safety stock that serve as much as the plan does.

    Under this rule of thumb, a line's level is its `daily` demand in units, times its interval, its
    lead time and those days, which are the same for every line. Its total shortage must not exceed
    the plan's, `short` units. Returns the days, which can be negative, and the rule's replay.
    """
    by_rule, ahead = top_ups.copy(), top_ups["interval"] + top_ups["lead_time"]

    def replayed(days: float) -> Records:
        levels = daily * np.maximum(ahead + days, 0)
        by_rule["order_up_to"] = np.where(by_rule["pack_size"] > 0, np.ceil(levels), levels)
        return replay(demand, by_rule, first_counted)

    # On a scale that is fine near zero and reaches a hundred years.
    low, high = -np.arcsinh(float(ahead.min())), np.arcsinh(36_500.0)
    for _ in range(14):
        middle = (low + high) / 2
        is_enough = replayed(np.sinh(middle))["short"].sum() <= short * (1 + 1e-9) + 1e-9
        low, high = (low, middle) if is_enough else (middle, high)
    return float(np.sinh(high)), replayed(np.sinh(high))


def _shortfall(rows: pl.DataFrame) -> list[Finding]:
    """Warn if the demand-weighted fill rate is more than _SHORTFALL below its target."""
    asked = rows.drop_nulls("target_fill_rate")
    if not (demand := float(asked["demand"].sum())):
        return []
    achieved = 1 - float(asked["short"].sum()) / demand
    target = float((asked["target_fill_rate"] * asked["demand"]).sum()) / demand
    if achieved >= target - _SHORTFALL:
        return []
    days = (asked["last_date"][0] - asked["first_date"][0]).days + 1
    ratio = demand / (float(asked["planned_demand"].sum()) * days / DAYS_PER_YEAR)
    message = (
        f"in the backtest the levels served {achieved:.1%} of demand, with {target:.1%} asked. "
        f"In those {counted(round(days / 7), 'week')} sales were {ratio:.2f} times the estimate. "
        "Seasons and promotions are not forecast: before a peak, give its demand in lines, or ask "
        "for a higher fill_rate"
    )
    return [Finding("warning", "backtest_shortfall", "plan", message)]

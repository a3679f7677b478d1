"""Replay a history's last weeks against the levels that its earlier weeks would have given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from consignflow.model.calendar.replay import TOP_UP, Demand, replay
from consignflow.model.records import DAYS_PER_YEAR, Floats, Records
from consignflow.schemas.findings import Finding, InputError, Inputs, counted
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.schemas.sales import Sales
from consignflow.schemas.settings import Settings
from consignflow.tasks.estimate import Periods, as_date, estimate, rows_between, whole_periods

Planner = Callable[[Inputs], pl.DataFrame]
"""Gives the recommended policies of an input, each with its fill_rate and pack_size."""

_FEWEST_DAYS = 28
_SHORTFALL = 0.02
"""A fill rate this far below the one asked gets a warning."""
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class Backtest:
    rows: pl.DataFrame | None
    findings: list[Finding]


def backtest(inputs: Inputs, settings: Settings, weeks: int, plan: Planner) -> Backtest:
    """Make the table backtest. Nothing from the replayed weeks reaches `plan`."""
    if (sales := inputs.sales) is None:
        return _not_run("it needs a demand_history; add one, or remove [backtest]")
    periods = whole_periods(sales)
    replayed = periods.last(7 * weeks)
    cut = int(replayed.edges[0])
    if cut - periods.edges[0] < _FEWEST_DAYS:
        return _not_run("under four weeks of history would be left; lower weeks in [backtest]")
    is_earlier = pl.col("date") < as_date(cut)
    earlier = replace(sales, chunks=[chunk.filter(is_earlier) for chunk in sales.chunks])
    try:
        estimated = estimate(replace(inputs, sales=earlier), settings)
        policies = plan(estimated)
    except InputError as error:
        reason = next(f.message for f in error.findings if f.severity == "error")
        return _not_run(f"the earlier weeks alone cannot be planned: {reason}")

    plain = estimated.tables[HISTORY].frame.select(*LINE_KEY, line="first_place", plain="demand")
    policies = policies.join(plain, on=LINE_KEY, maintain_order="left")
    if policies.is_empty():
        return _not_run("no planned line is in the history")
    top_ups = _top_ups(policies)
    warm_up = int((top_ups["interval"] + top_ups["lead_time"]).max())
    known = periods.edges[periods.edges <= cut]
    first = int(known[max(int(np.searchsorted(known, cut - warm_up, side="right")) - 1, 0)])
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
            last_date=as_date(replayed.edges[-1] - 1),
            cover_days=cover_days,
            cover_stock=by_rule["average_stock"],
        )
    )
    served = (1 - pl.col("short") / pl.col("demand")).clip(0, 1)
    rows = rows.with_columns(fill_rate=pl.when(pl.col("demand") > 0).then(served))
    return Backtest(rows, _shortfall(rows))


def _not_run(reason: str) -> Backtest:
    return Backtest(
        None, [Finding("warning", "no_backtest", "plan", f"there is no backtest: {reason}")]
    )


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
        for part in rows_between(sales, first, stop)
    ).sort("line", "period", "sold")
    starts = np.searchsorted(rows["line"].to_numpy(), np.arange(sales.lines.height + 1))
    return Demand(starts, np.array(rows["period"]), np.array(rows["sold"]), edges - first)


def _days_of_cover(
    demand: Demand, top_ups: Records, first_counted: int, daily: Floats, short: float
) -> tuple[float, Records]:
    """Find the days of extra cover, the same for every line, that leave no more short.

    That is the usual rule of thumb. Returns those days, and its replay at the same intervals.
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

"""Notice a finished plan that ships nothing, or many times what sold lately, whatever the cause."""

from collections.abc import Callable
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats
from consignflow.schemas.findings import SHIPS_NOTHING, SHIPS_TOO_MUCH, Finding, printable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, as_day
from consignflow.schemas.sales import History
from consignflow.schemas.settings import Settings
from consignflow.tasks.defuzzify import Problem

_MANY_TIMES, _NEXT_TO_NOTHING = 3, 0.05
_LEAST_UNITS = 10
"""A difference of fewer units than this is no cause for alarm."""
_LATELY_DAYS, _JUST_NOW_DAYS, _YEAR_DAYS = 91, 14, 364
_RATE, _DAYS, _PACK = pl.col("rate"), pl.col("days"), pl.col("pack_size").fill_null(0)
_FILL = _RATE * (pl.col("delivery_days") + pl.col("lead_time_days")) + _PACK
"""With the safety stock, this fills an empty shelf."""


def judge_shipments(
    scan: Callable[[str], pl.LazyFrame],
    problem: Problem,
    policies: pl.DataFrame,
    history: History | None,
    settings: Settings,
    as_of: date,
) -> list[Finding]:
    """Compare all that a plan on a calendar ships with what sells in as many days.

    With a schedule that is its deliveries, and else each counted line's next top-up. Without
    either it is the levels, as if the shelves were empty.

    Args:
        scan: Opens a finished result table by its name.
        problem: The lines.
        policies: Their delivery_days, lead_time_days and safety_stock, in the same order.
        history: Their sales. Without any, `demand` stands for them.
        settings: They say how many weeks a schedule has.
        as_of: The planning date.

    Returns:
        One warning, or none.
    """
    lines = problem.labels.select(LINE_KEY).with_columns(
        *policies.select("delivery_days", "lead_time_days", "safety_stock"),
        problem.numbers["pack_size"],
        days=policies["delivery_days"],
    )
    is_counted = problem.numbers.get_column("on_hand", default=pl.Series([None])).is_not_null()
    is_judged = np.ones(lines.height, bool)
    if settings.schedule:
        lines = lines.with_columns(days=WEEK * settings.schedule.weeks)
        sent, span = scan("deliveries"), f"in its {WEEK * settings.schedule.weeks} days"
    elif is_counted.any():
        sent, span, is_judged = scan("top_ups"), "with the next top-ups", is_counted.to_numpy()
    else:
        sent = scan("next_deliveries").rename({"order_up_to": "quantity"})
        span = "to empty shelves"
    rates = _rates(problem, history, as_day(as_of), int(lines.select(_DAYS.max()).item()))
    # Against the slowest of the rates the plan may be too small, and against the fastest too large.
    slow, lately, fast = (
        lines.with_columns(rate=rate).filter(is_judged)
        for rate in (min(rates, key=np.sum), rates[0], max(rates, key=np.sum))
    )
    shipped = sent.select(pl.sum("quantity")).collect().item()
    sold = _total(lately, _RATE * _DAYS)
    usual = f"{'lately sold' if history else 'sell'} {sold:,.0f} in as many days"
    allowed = _MANY_TIMES * _RATE * _DAYS + _FILL + pl.col("safety_stock").clip(lower_bound=0)
    if shipped > _total(fast, allowed) + _LEAST_UNITS:
        worst = _furthest_above(sent, fast.with_columns(allowed=allowed))
        message = (
            f"the plan ships {shipped / sold:,.1f} times the usual sales: {shipped:,.0f} units "
            f"{span}, where the lines {usual}. Look first at {worst}: its events, demand_forecast, "
            "demand and stock count"
        )
        return [Finding("warning", SHIPS_TOO_MUCH, "plan", message)]
    expected = _total(slow, _RATE * _DAYS)
    if expected < _LEAST_UNITS or shipped > _NEXT_TO_NOTHING * expected:
        return []
    if (cause := _cause_of_nothing(scan, slow, is_judged)) is None:
        return []
    little = f"next to nothing, {shipped:,.0f} units," if shipped >= 0.5 else "nothing"
    message = f"the plan ships {little} {span}, where the lines {usual}. {cause}"
    return [Finding("warning", SHIPS_NOTHING, "plan", message)]


def _total(lines: pl.DataFrame, units: pl.Expr) -> float:
    return float(lines.select(units.sum()).item())


def _rates(problem: Problem, history: History | None, today: int, days: int) -> list[Floats]:
    """Give the lines' sales in units a day: lately, just now, and in the coming days a year ago.

    So neither a launch nor a season is taken for a fault. A span with no sales is left out.
    """
    stated = problem.numbers["demand"].to_numpy() / DAYS_PER_YEAR
    if history is None:
        return [stated]
    sales, edges = history.sales, history.periods.edges
    places, then = sales.places_of(problem.labels), today - _YEAR_DAYS
    spans = [(edges[-1] - length, edges[-1]) for length in (_LATELY_DAYS, _JUST_NOW_DAYS)]
    if edges[0] <= then < edges[-1]:
        spans.append((then, then + days + _JUST_NOW_DAYS))
    rates = []
    for ends in spans:
        first = edges[edges <= ends[0]].max(initial=edges[0])
        stop = edges[edges >= ends[1]].min(initial=edges[-1])
        units = np.zeros(sales.lines.height)
        for rows in sales.rows_between(first, stop):
            units += np.bincount(rows.line, rows.quantity, len(units))
        if (sold := np.append(units, 0)[places].clip(min=0) / (stop - first)).any():
            rates.append(np.where(places >= 0, sold, stated))
    return rates or [stated]


def _furthest_above(sent: pl.LazyFrame, lines: pl.DataFrame) -> str:
    """Name the line that gets the most units beyond those `allowed`."""
    sums = sent.group_by(LINE_KEY).agg(pl.sum("quantity")).join(lines.lazy(), LINE_KEY)
    first = sums.sort(pl.col("allowed") - pl.col("quantity"), *LINE_KEY).head(1).collect()
    return " at ".join(printable(first[name].item(), 40) for name in ("item_id", "consignee_id"))


def _cause_of_nothing(
    scan: Callable[[str], pl.LazyFrame], lines: pl.DataFrame, is_judged: Flags
) -> str | None:
    """Say where to look for the reason that nothing is shipped; None if that is ordinary.

    It is ordinary between two deliveries, and while the shelves are well filled.
    """
    levels = scan("next_deliveries").select("order_up_to").collect().filter(is_judged)
    needed = _total(lines, _RATE * pl.col("delivery_days"))
    if levels["order_up_to"].sum() < 2 * _NEXT_TO_NOTHING * needed:
        return "Hardly any sales are planned for: check events, demand_forecast, demand and limits"
    position = pl.col("on_hand") + pl.col("on_order")
    counts, stock = scan("top_ups").select(pl.len(), position.sum()).collect().row(0)
    expected, full = _total(lines, _RATE * _DAYS), _total(lines, _FILL + pl.col("safety_stock"))
    turns = _total(lines, _RATE * _DAYS / pl.col("delivery_days")) / _total(lines, _RATE)
    is_long = turns >= _MANY_TIMES and expected > _total(lines, _PACK)
    if stock > _MANY_TIMES * full + expected or (is_long and stock > expected):
        return (
            f"They have {stock:,.0f} in stock and on order: check stock and open_orders, "
            "and their units"
        )
    if is_long or (counts == lines.height and stock < expected / 2):
        return "Check events, consignor_stock, the closed days, max_stock and storage_capacity"
    return None

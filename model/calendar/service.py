"""The order-up-to level that meets a fill rate, and the fill rate of a level, for gamma demand.

The fill rate is the share of demand served at once from stock; the rest is backordered. Demand X(t)
over a time t is gamma distributed, with mean d·t and a variance of weekly_demand_sd² for each week
of t. With an interval R, a lead time l and a level S:

    shortage per cycle = E[X(R + l) − S]⁺ − E[X(l) − S]⁺
    fill rate          = 1 − shortage per cycle / (d·R)

Each term is the gamma loss function. For shape a, scale 1, upper tail Q and density f it is

    E[X − x]⁺ = (a − x)·Q(a, x) + x·f(x)

A line's `cover` is S − d·(R + l), in units. Times are in years. For (R, S) policies and fill rates,
see Silver, Pyke and Thomas (2017), Inventory and Production Management in Supply Chains.
"""

import math
from typing import NamedTuple

from consignflow.model.calendar.gamma import log_gamma, upper_tail
from consignflow.model.calendar.stocks import level
from consignflow.model.compiled import helper, inlined
from consignflow.model.records import DAYS_PER_YEAR, ROUNDING, Record

_WEEKS_PER_YEAR = DAYS_PER_YEAR / 7
_SMALLEST_SHAPE, _LARGEST_SHAPE = 1e-6, 1e16
"""Beyond these, demand is as lumpy, or as steady, as makes no difference to a level."""
_LAST_STEP = 3e-3
"""A step of fewer standard deviations than this leaves an error of about its cube."""


class Cycle(NamedTuple):
    """The gamma distributions of demand over l (`lead_shape`) and over R + l (`shape`).

    They share one `scale`, in units. Each shape comes with its ln Γ, which is dear to compute.
    """

    scale: float
    lead_shape: float
    lead_log_gamma: float
    shape: float
    log_gamma: float


@inlined
def is_uncertain(line: Record, interval: float) -> bool:
    """Say whether demand over an interval varies enough to need any safety stock."""
    variance = line.weekly_demand_sd**2 * _WEEKS_PER_YEAR
    return bool(variance * _LARGEST_SHAPE > line.demand**2 * interval)


@inlined
def cycle_of(line: Record, interval: float, lead_time: float) -> Cycle:
    """Fit the gamma distributions by their moments: scale = variance / mean."""
    scale = line.weekly_demand_sd**2 * _WEEKS_PER_YEAR / line.demand
    per_year = max(line.demand / scale, _SMALLEST_SHAPE / interval)
    lead, whole = per_year * lead_time, per_year * (lead_time + interval)
    return Cycle(scale, lead, log_gamma(lead), whole, log_gamma(whole))


@helper
def shortage_at(cycle: Cycle, x: float) -> tuple[float, float, float, float]:
    """Give the expected shortage per cycle at the level x, both in multiples of the scale.

    Also returns its first and second derivatives, and its integral from x to infinity, which comes
    from the second-order loss function.
    """
    above, density = upper_tail(cycle.shape, cycle.log_gamma, x)
    lead_above, lead_density = upper_tail(cycle.lead_shape, cycle.lead_log_gamma, x)
    gap, lead_gap = cycle.shape - x, cycle.lead_shape - x
    shortage = (gap * above + density) - (lead_gap * lead_above + lead_density)
    squared = (gap**2 + cycle.shape) * above + (gap + 1) * density
    lead_squared = (lead_gap**2 + cycle.lead_shape) * lead_above + (lead_gap + 1) * lead_density
    return shortage, lead_above - above, (density - lead_density) / x, (squared - lead_squared) / 2


@inlined
def safeguarded(x: float, low: float, high: float, mean: float, spread: float) -> float:
    """Keep a root search's next level `x` from the mean on, and between `low` and `high`.

    A step that leaves that bracket gives way to bisection or, while one end is open, to a level
    that may close it.
    """
    x = max(x, mean)
    if low < x < high:
        return x
    if low == -math.inf:
        return mean
    return low + spread if high == math.inf else (max(low, mean) + high) / 2.0


@helper
def cover_for(
    line: Record, interval: float, lead_time: float, fill_rate: float, guess: float
) -> float:
    """Find the least cover, in units and never below 0, that meets a fill rate.

    It is a root search by Halley's method, with bisection as a safeguard. `guess` is a cover to
    start from, or 0 for none, and affects speed alone.
    """
    if fill_rate <= 0.0 or not is_uncertain(line, interval):
        return 0.0
    cycle = cycle_of(line, interval, lead_time)
    allowed = (1.0 - fill_rate) * (cycle.shape - cycle.lead_shape)
    mean, spread = cycle.shape, math.sqrt(cycle.shape) + 1.0
    low, high, x = -math.inf, math.inf, mean + guess / cycle.scale
    for _ in range(200):
        shortage, slope, curvature, _ = shortage_at(cycle, x)
        low, high = (x, high) if shortage > allowed else (low, x)
        if high <= mean:
            return 0.0
        # Halley's method on the logarithm of the shortage, which is nearly straight.
        error, rate = math.log(max(shortage, 1e-300) / allowed), slope / shortage
        bend = 1.0 - error * (curvature / shortage - rate**2) / (2.0 * rate**2)
        step = -error / rate / min(max(bend, 0.3), 3.0)
        if abs(step) < _LAST_STEP * min(spread, x) and low <= x + step <= high:
            x += step
            break
        x = safeguarded(x + min(step, 10.0 * spread), low, high, mean, spread)
    return max(x * cycle.scale - line.demand * (interval + lead_time), 0.0)


@helper
def fill_rate_of(
    line: Record, interval: float, lead_time: float, order_up_to: float, spare: float
) -> float:
    """Give the share of demand that a level of `order_up_to` units serves from stock.

    Whole packs make a top-up overshoot the level. The overshoot is taken as uniform between 0 and
    `spare` units, and the shortage is averaged over it.
    """
    if not is_uncertain(line, interval):
        return 1.0
    cycle = cycle_of(line, interval, lead_time)
    x, width = order_up_to / cycle.scale, spare / cycle.scale
    if width < 1e-2 * (math.sqrt(cycle.shape) + 1.0):
        shortage = shortage_at(cycle, x + width / 2)[0]
    else:
        shortage = (shortage_at(cycle, x)[3] - shortage_at(cycle, x + width)[3]) / width
    return min(max(1.0 - shortage / (cycle.shape - cycle.lead_shape), 0.0), 1.0)


@helper
def fitting_service(line: Record, interval: float, lead_time: float) -> tuple[float, float]:
    """Give a line's fill rate, lowered to what max_stock allows, and the cover that meets it."""
    cover = cover_for(line, interval, lead_time, line.fill_rate, 0.0)
    stocks = level(line, interval, lead_time, cover)
    if cover == 0.0 or stocks.peak_stock <= line.max_stock:
        return line.fill_rate, cover
    highest = stocks.order_up_to - (stocks.peak_stock - line.max_stock)
    if line.pack_size > 0.0:
        highest = float(math.floor(highest * (1.0 + ROUNDING / 10)))
    cover = highest - line.demand * (interval + lead_time)
    if cover <= 0.0:
        return 0.0, 0.0
    # A hair less, so that rounding cannot lift the peak above max_stock.
    return fill_rate_of(line, interval, lead_time, highest, 0.0), cover * (1.0 - 1e-9)

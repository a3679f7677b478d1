"""The order-up-to level at which holding and shortages together cost least, for gamma demand.

With h = consignee_holding_cost + financial_holding_cost, and short(S) the shortage per cycle of
service.py, a level S costs h·S + shortage_cost·short(S)/R a year. Its derivative is zero where

    P(X(l) ≤ S < X(R + l)) = h·R / shortage_cost

The left side is the chance that one more unit is needed in a cycle. It rises to a single peak,
where the two gamma densities cross, and then falls, so the cost has a second local minimum at
S = 0. But the densities cross below the mean d·(R + l), since exp ψ(a) < a for the digamma function
ψ. From that mean on, which is the lowest level allowed, the cost is convex and has one minimum.

Covers are in units, and times in years.
"""

import math

from consignflow.model.calendar.service import (
    cycle_of,
    fill_rate_of,
    is_uncertain,
    safeguarded,
    shortage_at,
)
from consignflow.model.calendar.stocks import level
from consignflow.model.compiled import helper, inlined
from consignflow.model.records import ROUNDING, TOLERANCE, Record

_LEAST_CHANCE = 1e-10
"""No unit is held that is needed more rarely, so a level stays finite where holding is free."""
_LAST_STEP = 1e-4
"""A step of fewer standard deviations than this leaves an error of about its square."""


@inlined
def _break_even_chance(line: Record, interval: float) -> float:
    """Give the chance of being needed in a cycle at which a unit just pays for its holding."""
    holding = line.consignee_holding_cost + line.financial_holding_cost
    return max(holding * interval / line.shortage_cost, _LEAST_CHANCE)


@inlined
def _highest_cover(line: Record, interval: float, lead_time: float) -> float:
    """Give the most cover that fits max_stock. It is negative if even a bare top-up does not."""
    highest = line.max_stock + line.demand * lead_time
    if line.pack_size > 0.0 and highest < math.inf:
        highest -= max(line.pack_size - 1.0, 0.0)
        highest = float(math.floor(highest * (1.0 + ROUNDING / 10)))
    # A hair less, so that rounding cannot lift the peak above max_stock.
    return highest * (1.0 - 1e-15) - line.demand * (interval + lead_time)


@helper
def _cheapest_cover(line: Record, interval: float, lead_time: float, guess: float) -> float:
    """Find the cover, never below 0, that costs least, by Newton's method within a bracket."""
    cycle, break_even = cycle_of(line, interval, lead_time), _break_even_chance(line, interval)
    mean, spread = cycle.shape, math.sqrt(cycle.shape) + 1.0
    low, high, x = -math.inf, math.inf, mean + guess / cycle.scale
    for _ in range(200):
        _, slope, curvature, _ = shortage_at(cycle, x)
        chance = -slope
        low, high = (x, high) if chance > break_even else (low, x)
        if high <= mean:
            return 0.0
        # The logarithm of the chance is nearly straight.
        step = math.log(chance / break_even) * chance / curvature if chance > 0.0 else -math.inf
        if abs(step) < _LAST_STEP * min(spread, x) and low <= x + step <= high:
            x += step
            break
        x = safeguarded(x + min(step, 4.0 * spread), low, high, mean, spread)
    return max(x * cycle.scale - line.demand * (interval + lead_time), 0.0)


@helper
def with_shortage_cost(
    line: Record, interval: float, lead_time: float, floor: float, guess: float
) -> tuple[float, float]:
    """Give a line's cover, and the units a year that then find no stock at a shortage cost.

    The cover is the cheapest, lowered to fit max_stock, but never below `floor`, the cover that
    the fill rate needs. `guess` is a cover to start from, or 0 for none.
    """
    if line.shortage_cost <= 0.0 or not is_uncertain(line, interval):
        return floor, 0.0
    cover, highest = floor, _highest_cover(line, interval, lead_time)
    if highest > floor:
        cover = max(min(_cheapest_cover(line, interval, lead_time, guess), highest), floor)
    order_up_to = level(line, interval, lead_time, cover).order_up_to
    return cover, line.demand * (1.0 - fill_rate_of(line, interval, lead_time, order_up_to, 0.0))


@helper
def is_lowered(line: Record, interval: float, lead_time: float, cover: float) -> bool:
    """Say whether max_stock holds a line's level below the one that costs least."""
    if line.shortage_cost <= 0.0 or not is_uncertain(line, interval):
        return False
    if cover < _highest_cover(line, interval, lead_time) * (1.0 - 2 * TOLERANCE):
        return False
    cycle = cycle_of(line, interval, lead_time)
    x = level(line, interval, lead_time, cover).order_up_to / cycle.scale
    return -shortage_at(cycle, x)[1] > _break_even_chance(line, interval)

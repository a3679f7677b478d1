"""The least that must be added to an uncertain stock I, to meet a service goal on a demand X.

With a fill rate, it is the least x with

    E[X − I − x]⁺ − E[X(lead time) − x]⁺  ≤  (1 − fill_rate) × the forecast of the interval

where the second term, the backlog from before the arrival, is there only if demand waits.

With a shortage cost it is the newsvendor's marginal rule: add a unit while

    shortage_cost × P  >  h × (1 − P) × (R + (E[I + x − X]⁺ + ½) / the next interval's daily sales)

for P = P(X > I + x), h the holding cost a day and R the interval in days. The textbook stops at R;
but a unit that is left over also waits until those before it are sold.
"""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import helper
from consignflow.model.inventory.distribution import Distribution, beyond, deviation
from consignflow.model.inventory.lattice import Lattice
from consignflow.model.records import DAYS_PER_YEAR, Record

_LONGEST_WAIT_DAYS = 365.0
"""A leftover is held no longer than this, also where nothing more is forecast to sell."""
_LEAST_CHANCE = 1e-6
"""A unit that is less likely to be needed is not sent, even if holding it is free."""
_PRECISION, _MOST_STEPS = 1e-10, 200


class Interval(NamedTuple):
    """What one top-up has to cover."""

    stock: Lattice
    demand: Distribution
    lead_demand: Distribution
    """The part of `demand` that comes before the arrival."""
    days: int
    later_rate: float
    """The forecast of the interval after this one, in units a day."""


@helper
def least_addition(line: Record, interval: Interval, floor: float, slack: float) -> float:
    """Give the units that meet both of a line's goals.

    A fill rate gets at least `floor`. `slack` is taken off the whole units of a shortage cost.
    """
    result = 0.0
    for by_cost in (False, True):
        if (line.shortage_cost if by_cost else line.fill_rate) > 0.0:
            units = _root(line, interval, by_cost, 0.0 if by_cost else floor)
            in_units = by_cost and line.is_whole and interval.demand.scale > 0.0
            result = max(result, units - slack if in_units else units)
    return result


@helper
def _root(line: Record, interval: Interval, by_cost: bool, low: float) -> float:
    """Find where `_need` falls to zero, from `low` up, by the Illinois variant of regula falsi."""
    stock, demand = interval.stock, interval.demand
    if stock.size == 1 and demand.scale == 0.0:
        unserved = (1.0 - line.fill_rate) * (demand.mean - interval.lead_demand.mean)
        return float(max(demand.mean - stock.lowest - (0.0 if by_cost else unserved), low))
    at_low = _need(line, interval, by_cost, low)
    if at_low <= 0.0:
        return low
    in_units = by_cost and line.is_whole
    step = max(deviation(demand), 3 * stock.width if stock.size > 1 else 0.0)
    high, at_high = max(low, demand.mean - stock.lowest - stock.width * (stock.size - 1) / 2), 0.0
    for _ in range(_MOST_STEPS):
        high = np.ceil(high + step) if in_units else high + step
        at_high = _need(line, interval, by_cost, high)
        if at_high <= 0.0:
            break
        low, at_low, step = high, at_high, 2 * step
    side = 0
    for _ in range(_MOST_STEPS):
        if high - low <= max(_PRECISION * high, 1.0 if in_units else 0.0):
            break
        x = low + (high - low) * at_low / (at_low - at_high)
        if in_units:
            x = min(max(np.ceil(x), low + 1.0), high - 1.0)
        need = _need(line, interval, by_cost, x)
        if abs(need) < 100 * _PRECISION and not in_units:
            return x
        if need > 0.0:
            low, at_low, at_high, side = x, need, at_high / (2 if side > 0 else 1), 1
        else:
            high, at_high, at_low, side = x, need, at_low / (2 if side < 0 else 1), -1
    return float(high)


@helper
def _need(line: Record, interval: Interval, by_cost: bool, added: float) -> float:
    """Give ln(left side / right side) of a goal's inequality: positive while more is needed."""
    stock, demand = interval.stock, interval.demand
    # A whole unit is needed if demand reaches its middle. Goods in bulk have no such step.
    half = 0.5 if by_cost and line.is_whole else 0.0
    short = needed = held = 0.0
    for cell in range(stock.size):
        units = stock.lowest + cell * stock.width + added
        loss, above = beyond(demand, units + half)
        short += stock.chances[cell] * (loss + half * above)
        needed += stock.chances[cell] * above
        held += stock.chances[cell] * units
    if by_cost:
        left = max(held - demand.mean + short, 0.0) + half
        wait = _LONGEST_WAIT_DAYS
        if left < wait * interval.later_rate:
            wait = left / interval.later_rate
        holding = line.holding_cost / DAYS_PER_YEAR * (interval.days + wait) * (1.0 - needed)
        ratio = needed / max(holding / line.shortage_cost, _LEAST_CHANCE)
    else:
        allowed = (1.0 - line.fill_rate) * (demand.mean - interval.lead_demand.mean)
        ratio = (short - beyond(interval.lead_demand, added)[0]) / max(allowed, 1e-300)
    return math.log(max(ratio, 1e-9))

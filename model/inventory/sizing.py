"""One top-up of one line: what its service goal asks for, in whole packs and within max_stock."""

import numpy as np

from consignflow.model.compiled import helper, inlined
from consignflow.model.inventory.balance import follow
from consignflow.model.inventory.distribution import fitted
from consignflow.model.inventory.lattice import Lattice, is_recorded, stock_at, total
from consignflow.model.inventory.records import TOLERANCE, Days, TopUpDays
from consignflow.model.inventory.service import Interval, least_addition
from consignflow.model.records import Floats, Record

_SEARCH_ERROR = 1e-7
"""The share of a level that may be the error of its search, and is not rounded up."""
_NEAREST_UNIT = 0.499
"""Taken off a level in whole units, so that a projected position counts as its nearest unit."""


@inlined
def days_of(days: Days, line: int) -> Days:
    """Pick one line's days."""
    return Days(days.mean[line], days.noise[line], days.inflow[line], days.keeps_backlog)


@helper
def size(
    line: Record, days: Days, when: TopUpDays, is_lost: bool, work: Floats, top_up: Record
) -> None:
    """Fill in a TOP_UP record, of which `is_early` is given. `work` has 3 rows of TABLE_SIZE."""
    arrival, stop = max(when.arrival, line.counted_on), when.next_arrival
    # A stock-out that is over is of no interest.
    recent = max(min(line.as_of, arrival - 1), line.counted_on)
    before = follow(days, follow(days, line.stock, line.counted_on, recent).end, recent, arrival)
    after = follow(days, before.end, arrival, stop)
    forecast, later_orders = total(days.mean, arrival, stop), total(days.inflow, arrival, stop)

    supply = line.stock + total(days.inflow, line.counted_on, stop)
    # A known backlog is made up. One that is only projected is made up only if it is kept.
    projected = total(days.mean, line.counted_on, when.dispatch) if days.keeps_backlog else 0.0
    backlog = max(projected - supply, 0.0)
    position = max(supply - total(days.mean, line.counted_on, when.dispatch), -backlog)
    if is_lost:
        dispatch = max(when.dispatch, line.counted_on)
        position = follow(days, line.stock, line.counted_on, dispatch).end
        position += total(days.inflow, dispatch, stop)

    if forecast <= 0.0:
        level, needed = 0.0, backlog
    elif not line.is_counted:
        level = _level(line, days, when, 0.0, 0.0, work)
        needed = line.safety_stock + forecast - before.end - later_orders
    elif is_lost:
        needed = forecast - before.end - later_orders
        if line.fill_rate > 0.0 or line.shortage_cost > 0.0:
            needed = _lost_sales_quantity(line, days, when, later_orders, work)
        level = position + needed
        if needed <= 0.0:
            level = min(position, _level(line, days, when, 0.0, 0.0, work))
    else:
        level = _level(line, days, when, 0.0, 0.0, work)
        mean, noise = _unrecorded(line, days)
        if noise > 0.0 and position > 0.0:
            # However much was sold unseen, the top-up need not exceed that of an empty line.
            level = min(_level(line, days, when, mean, noise, work), level + position)
        needed = level - position
    # Less than one sale does not bring forward a top-up that the goal does not ask for.
    if top_up.is_early and (needed > 0.0 or after.short >= 1.0 or not line.is_whole):
        needed = max(needed, after.short)
        level = max(level, position + needed)

    _fit(line, needed, level, after.peak, total(days.mean, when.dispatch, when.arrival), top_up)
    top_up.position = position
    top_up.dispatch, top_up.arrival = when.dispatch, when.arrival
    top_up.stock_before = before.end + total(days.inflow, arrival, min(arrival + 1, stop))
    top_up.aim = top_up.stock_before + needed
    top_up.safety_stock = before.end + later_orders + needed - forecast
    top_up.peak_without = after.peak
    top_up.short, top_up.next_arrival, top_up.demand = before.short, stop, forecast


@inlined
def _fit(
    line: Record, needed: float, level: float, peak: float, lead_sales: float, top_up: Record
) -> None:
    """Round a top-up up to whole packs and min_delivery, and cut it and its level to max_stock."""
    error, step = min(_SEARCH_ERROR * level, 1e-3), step_of(line)
    top_up.wanted = 0.0
    if needed > error:
        least = max(needed - error if step > 0.0 else needed, line.min_delivery)
        top_up.wanted = _rounded_up(least, step) if step > 0.0 else least
    fitting = min(top_up.wanted, rounded_down(line.max_stock - peak, step))
    top_up.fitting = top_up.quantity = fitting if fitting >= line.min_delivery else 0.0
    # As in the policy, the level leaves room for a pack to overshoot it.
    highest = line.max_stock + lead_sales - max(line.pack_size - 1.0, 0.0)
    if step > 0.0:
        level, highest = _rounded_up(level - error, 1.0), rounded_down(highest, 1.0)
    top_up.level = max(min(level, highest), 0.0)


@inlined
def step_of(line: Record) -> float:
    """Give the units of which a top-up is a multiple; 0 for any size."""
    return float(line.pack_size if line.pack_size > 0.0 else 1.0 if line.is_whole else 0.0)


@inlined
def rounded_down(units: float, step: float) -> float:
    """Round down to a multiple of `step`, unless that is 0, and never below zero."""
    return float(max(np.floor(units / step + TOLERANCE) * step if step > 0.0 else units, 0.0))


@inlined
def _rounded_up(units: float, step: float) -> float:
    return float(abs(np.ceil(max(units, 0.0) / step - TOLERANCE)) * step)


@inlined
def _unrecorded(line: Record, days: Days) -> tuple[float, float]:
    """Give the mean and the noise of the sales since the count that are past and not recorded."""
    mean = noise = 0.0
    for day in range(line.counted_on, line.as_of):
        if not is_recorded(line, days, day):
            mean, noise = mean + days.mean[day], noise + days.noise[day]
    return mean, noise


@inlined
def _later_rate(days: Days, when: TopUpDays) -> float:
    """Give the next interval's forecast a day, or this one's if the forecast ends with it."""
    first, stop = when.next_arrival, min(when.arrival_after, len(days.mean))
    if stop <= first:
        first, stop = when.arrival, when.next_arrival
    return total(days.mean, first, stop) / (stop - first)


@helper
def _level(
    line: Record, days: Days, when: TopUpDays, unseen: float, unseen_noise: float, work: Floats
) -> float:
    """Give the order-up-to level S where demand waits, for the days from dispatch to next arrival.

    `unseen` and its noise are past sales that the inventory position has only an estimate of.
    """
    lead = unseen + total(days.mean, when.dispatch, when.arrival)
    level = mean = lead + total(days.mean, when.arrival, when.next_arrival)
    if line.fill_rate > 0.0 or line.shortage_cost > 0.0:
        lead_noise = unseen_noise + total(days.noise, when.dispatch, when.arrival)
        noise = lead_noise + total(days.noise, when.arrival, when.next_arrival)
        work[0, 0] = 1.0
        interval = Interval(
            Lattice(0.0, 1.0, 1, work[0]),
            fitted(mean, noise + line.level_error * mean**2, line.is_whole, work[1]),
            fitted(lead, lead_noise + line.level_error * lead**2, line.is_whole, work[2]),
            when.next_arrival - when.arrival,
            _later_rate(days, when),
        )
        level = least_addition(line, interval, mean, _NEAREST_UNIT)
    level = max(level - unseen, 0.0)
    if line.pack_size > 0.0:
        return _rounded_up(level - min(_SEARCH_ERROR * level, 1e-3), 1.0)
    return level


@helper
def _lost_sales_quantity(
    line: Record, days: Days, when: TopUpDays, later_orders: float, work: Floats
) -> float:
    """Give the units that meet the goal from arrival to the next arrival, where sales are lost."""
    arrival, stop = max(when.arrival, line.counted_on), when.next_arrival
    found = stock_at(line, days, arrival, stop, work)
    mean = total(days.mean, arrival, stop)
    variance = total(days.noise, arrival, stop) + line.level_error * mean**2
    interval = Interval(
        Lattice(found.lowest + later_orders, found.width, found.size, found.chances),
        fitted(mean, variance, line.is_whole, work[1]),
        fitted(0.0, 0.0, line.is_whole, work[2]),
        stop - when.arrival,
        _later_rate(days, when),
    )
    return least_addition(line, interval, 0.0, 0.0)

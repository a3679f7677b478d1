"""Choose days of dispatch that even out the units sent each working day.

The load repeats after a cycle: the least common multiple of a week and all intervals. Two greedy
passes fill it, each in the manner of first-fit decreasing in bin packing:

1. Each free consignee gets the day on which the load is lowest, the largest delivery first. Lines
   without a turn count as spread evenly over their consignee's deliveries.
2. Each line without a turn gets the first one after its item's production run that keeps the load
   near its mean, or else the one with the lowest load. Short intervals go first, since they have
   the least choice.

Days are counted from 1970-01-01, and only their remainder by an interval matters.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.records import Flags, Floats, Integers

FREE = -1
"""Stands for a day that is yet to be chosen."""
_AS_GOOD = 0.25
"""Days whose loads differ by less than this share of a delivery are equally good for it."""
_ALLOWANCE = 1.1
"""To follow its item's run, a line may raise a day to this multiple of the mean load."""
_WEEKDAY_OF_DAY_0 = 3


class Loads(NamedTuple):
    """What each line dispatches."""

    rate: Floats
    """Units a day."""
    interval: Integers
    """R, in days."""
    day: Integers
    """Any of its days of dispatch, or FREE."""
    run_day: Integers
    """Any day on which its item's production run is ready."""
    run_interval: Integers
    """T, in days; 1 where no turn is better than another."""


def level(
    lines: Loads, starts: Integers, days: Integers, weekdays: Flags
) -> tuple[Integers, Integers]:
    """Give a day of dispatch for every consignee and for every line; those given are kept.

    Args:
        lines: The lines. One that has a day belongs to a consignee that has one.
        starts: Consignee c has the lines starts[c]:starts[c + 1].
        days: Any of each consignee's days of dispatch, or FREE.
        weekdays: From Monday on, whether each weekday is worked.
    """
    owner = np.repeat(np.arange(len(days)), np.diff(starts))
    shortest = np.minimum.reduceat(lines.interval, starts[:-1])
    periods = np.unique(np.append(lines.interval, 7))
    cycle = np.arange(np.lcm.reduce(periods))
    is_worked = weekdays[(cycle + _WEEKDAY_OF_DAY_0) % 7]
    leaves_on = np.maximum.accumulate(np.where(is_worked, cycle, -1))
    leaves_on[leaves_on < 0] = leaves_on[-1]

    def load_of(units: Floats, day: Integers, interval: Integers) -> Floats:
        load = np.zeros(len(cycle))
        for period in periods:
            own = (interval == period) & (day != FREE)
            load += np.bincount(day[own] % period, units[own], period)[cycle % period]
        return np.bincount(leaves_on, load, len(cycle)).astype(np.float64)

    units = lines.rate * lines.interval
    open_units = np.bincount(owner, lines.rate * (lines.day == FREE)).astype(float) * shortest
    load = load_of(units, lines.day, lines.interval) + load_of(open_units, days, shortest)
    days = days.copy()
    for period in np.unique(shortest[days == FREE])[::-1]:
        free = np.flatnonzero((days == FREE) & (shortest == period))
        # A weekday is filled in all its weeks before the next is begun. That leaves gaps which
        # consignees with shorter intervals can fill.
        options = np.flatnonzero(is_worked[:period]) if period % 7 == 0 else cycle[:period]
        ranks = [(options + _WEEKDAY_OF_DAY_0) % p for p in periods[::-1] if period % p == 0]
        options = options[np.lexsort(ranks)]
        order = free[np.argsort(-open_units[free], kind="stable")]
        _choose_days(order, open_units, period, options, leaves_on, load, days)

    own_days, gap = days[owner], shortest[owner]
    line_days = np.where((lines.day == FREE) & (lines.interval == gap), own_days, lines.day)
    free = np.flatnonzero(line_days == FREE)
    _choose_turns(
        free[np.lexsort([-units[free], lines.interval[free]])],
        Loads._make(np.array(values) for values in lines._replace(day=own_days)),
        gap,
        _ALLOWANCE * load.sum() / is_worked.sum(),
        leaves_on,
        load_of(units, line_days, lines.interval),
        line_days,
    )
    return days, line_days


@kernel
def _choose_days(
    order: Integers,
    units: Floats,
    period: int,
    options: Integers,
    leaves_on: Integers,
    load: Floats,
    days: Integers,
) -> None:
    """Give each consignee in `order` the first option that is as good as the best."""
    for at in order:
        lowest = np.inf
        for day in options:
            lowest = min(lowest, _peak(load, leaves_on, day, period))
        days[at] = options[0]
        for day in options:
            if _peak(load, leaves_on, day, period) <= lowest + _AS_GOOD * units[at]:
                days[at] = day
                break
        _add(load, leaves_on, days[at], period, units[at])


@kernel
def _choose_turns(
    order: Integers,
    lines: Loads,
    gap: Integers,
    allowed: float,
    leaves_on: Integers,
    load: Floats,
    days: Integers,
) -> None:
    """Give each line in `order` one of its consignee's days: `lines.day` plus whole gaps."""
    for at in order:
        interval = lines.interval[at]
        units, after_runs = lines.rate[at] * interval, min(interval, lines.run_interval[at])
        best = (np.inf, 0, 0.0)
        for day in range(lines.day[at] % gap[at], interval, gap[at]):
            peak = _peak(load, leaves_on, day, interval)
            wait = (day - lines.run_day[at]) % after_runs
            score = (max(peak + units - allowed, 0.0), wait, peak)
            if days[at] == FREE or score < best:
                best, days[at] = score, day
        _add(load, leaves_on, days[at], interval, units)


@inlined
def _peak(load: Floats, leaves_on: Integers, first: int, period: int) -> float:
    peak = 0.0
    for day in range(first, len(load), period):
        peak = max(peak, load[leaves_on[day]])
    return peak


@inlined
def _add(load: Floats, leaves_on: Integers, first: int, period: int, units: float) -> None:
    for day in range(first, len(load), period):
        load[leaves_on[day]] += units

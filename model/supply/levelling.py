"""Choose days of dispatch that even out the units sent each working day.

The load repeats after a cycle: the least common multiple of a week and all intervals. Three greedy
passes fill it, each in the manner of first-fit decreasing in bin packing:

1. Each free consignee gets the day on which the load is lowest, the largest delivery first. Lines
   without a turn count as spread evenly over their consignee's deliveries.
2. The free consignees of one interval at a time are placed again around all others, the most money
   at risk first. Of the days that keep the load level, each gets the last that comes in time, or
   else the one that loses least. Those with nothing at risk spread over the weekdays.
3. Each line without a turn gets one that keeps the load level: if it can, one that comes in time,
   and then the first after its item's production run. Short intervals go first, since they have the
   least choice.

Ties go by sales, stock and lead time, and by position only where those are equal too.
Days are counted from 1970-01-01, and only their remainder by an interval matters.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.records import Flags, Floats, Integers
from consignflow.model.supply.records import largest_first

FREE = -1
"""Stands for a day that is yet to be chosen."""
_AS_GOOD = 0.25
"""Days whose loads differ by less than this share of a delivery are equally good for it."""
_ALLOWANCE = 1.1
"""To come in time or to follow a run, a delivery may raise a day to this times the mean load."""
_SAFETY_WEIGHT = 0.1
"""A day that is lived on safety stock counts as this share of a day without stock."""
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


class Urgency(NamedTuple):
    """How soon each line needs goods, and when they can come."""

    today: int
    worth: Floats
    """By line, the money that it sells a day."""
    low_on: Integers
    empty_on: Integers
    """By line, the first day that needs its safety stock, and the first day without stock."""
    lead_days: Integers
    """By line."""
    leaves_on: Integers
    """By regular day of dispatch from today, for the longest interval: the day that goods leave."""
    opens_on: Integers
    """By day from today, a lead time further: the first open day from it on."""


def level(
    lines: Loads, starts: Integers, days: Integers, weekdays: Flags, urgency: Urgency
) -> tuple[Integers, Integers]:
    """Give a day of dispatch for every consignee and for every line; those given are kept.

    Args:
        lines: The lines. One that has a day belongs to a consignee that has one.
        starts: Consignee c has the lines starts[c]:starts[c + 1].
        days: Any of each consignee's days of dispatch, or FREE.
        weekdays: From Monday on, whether each weekday is worked.
        urgency: When the lines that have no day need their first goods.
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
    kept = load_of(units, lines.day, lines.interval)
    load = kept + load_of(open_units, days, shortest)
    gap, lead_days = shortest[owner], urgency.lead_days[starts[:-1]]
    at_risk, worth = np.bincount(owner, _at_risk(urgency, gap)), np.bincount(owner, urgency.worth)
    ranked = largest_first(open_units, worth, at_risk, lead_days)
    days, groups = days.copy(), []
    for period in np.unique(shortest[days == FREE])[::-1]:
        order = ranked[((days == FREE) & (shortest == period))[ranked]]
        # A weekday is filled in all its weeks before the next is begun. That leaves gaps which
        # consignees with shorter intervals can fill.
        options = np.flatnonzero(is_worked[:period]) if period % 7 == 0 else cycle[:period]
        ranks = [(options + _WEEKDAY_OF_DAY_0) % p for p in periods[::-1] if period % p == 0]
        options = options[np.lexsort(ranks)]
        _choose_days(order, open_units, period, options, _Cycle(load, leaves_on, np.inf), days)
        groups.append((period, options, order))

    allowed = _ALLOWANCE * load.sum() / is_worked.sum()
    for period, options, order in groups:
        days[order] = FREE
        _choose_days_in_time(
            order[largest_first(at_risk[order])],
            _Group(period, options, starts.astype(np.int64), open_units, at_risk > 0),
            urgency,
            _Cycle(kept + load_of(open_units, days, shortest), leaves_on, allowed),
            days,
        )

    own_days = days[owner]
    line_days = np.where((lines.day == FREE) & (lines.interval == gap), own_days, lines.day)
    free = np.flatnonzero(line_days == FREE)
    keys: list[np.ndarray] = [
        -lines.interval,
        _at_risk(urgency, lines.interval),
        units,
        urgency.worth,
    ]
    keys += [-urgency.empty_on, -np.argsort(ranked)[owner], -lines.run_day]
    _choose_turns(
        free[largest_first(*(key[free] for key in keys))],
        Loads._make(np.array(values) for values in lines._replace(day=own_days)),
        gap,
        urgency,
        _Cycle(load_of(units, line_days, lines.interval), leaves_on, allowed),
        line_days,
    )
    return days, line_days


def _at_risk(urgency: Urgency, interval: Integers) -> Floats:
    """Give the money that each line loses if its goods leave on the last day of an interval."""
    arrival = urgency.opens_on[urgency.leaves_on[interval - 1] + urgency.lead_days - urgency.today]
    low, empty = ((arrival - day).clip(min=0) for day in (urgency.low_on, urgency.empty_on))
    money: Floats = urgency.worth * (empty + _SAFETY_WEIGHT * low)
    return money


class _Cycle(NamedTuple):
    """The load that the kernels add to."""

    load: Floats
    """By day of the cycle, the units that leave."""
    leaves_on: Integers
    """By day of the cycle, the last worked weekday up to it."""
    allowed: float
    """The load up to which a day counts as level."""


class _Group(NamedTuple):
    """The days that consignees of one interval can get; the other arrays are by consignee."""

    period: int
    options: Integers
    starts: Integers
    units: Floats
    is_at_risk: Flags


@kernel
def _choose_days(
    order: Integers, units: Floats, period: int, options: Integers, cycle: _Cycle, days: Integers
) -> None:
    """Give each consignee in `order` the first option that is as good as the best."""
    load, leaves_on, _ = cycle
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
def _choose_days_in_time(
    order: Integers, group: _Group, urgency: Urgency, cycle: _Cycle, days: Integers
) -> None:
    """Give each consignee in `order` the level day on which its lines lose the least money."""
    period = group.period
    load, leaves_on, allowed = cycle
    for at in order:
        units, lowest = group.units[at], np.inf
        for day in group.options:
            lowest = min(lowest, _peak(load, leaves_on, day, period))
        best = (np.inf, 0.0, 0.0)
        for day in group.options:
            peak = _peak(load, leaves_on, day, period)
            if not _is_level(peak, units, lowest, allowed):
                continue
            if group.is_at_risk[at]:
                arrival = _arrival(urgency, group.starts[at], day, period)
                loss = 0.0
                for line in range(group.starts[at], group.starts[at + 1]):
                    empty = max(arrival - urgency.empty_on[line], 0)
                    low = max(arrival - urgency.low_on[line], 0)
                    loss += urgency.worth[line] * (empty + _SAFETY_WEIGHT * low)
                # The last day in time leaves the earlier ones to those who need them.
                score = (loss, -float(arrival), peak)
            else:
                score = (peak, _peak(load, leaves_on, day % 7, 7), _in_weeks(load, day, period))
            if days[at] == FREE or score < best:
                best, days[at] = score, day
        _add(load, leaves_on, days[at], period, units)


@kernel
def _choose_turns(
    order: Integers, lines: Loads, gap: Integers, urgency: Urgency, cycle: _Cycle, days: Integers
) -> None:
    """Give each line in `order` one of its consignee's days: `lines.day` plus whole gaps."""
    load, leaves_on, allowed = cycle
    for at in order:
        interval = lines.interval[at]
        units, after_runs = lines.rate[at] * interval, min(interval, lines.run_interval[at])
        first, lowest = lines.day[at] % gap[at], np.inf
        for day in range(first, interval, gap[at]):
            lowest = min(lowest, _peak(load, leaves_on, day, interval))
        needed_by = max(urgency.empty_on[at], _arrival(urgency, at, first, gap[at]))
        best = (2, np.inf, 0, 0.0)
        for day in range(first, interval, gap[at]):
            peak = _peak(load, leaves_on, day, interval)
            wait = (day - lines.run_day[at]) % after_runs
            is_in_time = _arrival(urgency, at, day, interval) <= needed_by
            rank = 0 if is_in_time and _is_level(peak, units, lowest, allowed) else 1
            score = (rank, max(peak + units - allowed, 0.0), wait, peak)
            if days[at] == FREE or score < best:
                best, days[at] = score, day
        _add(load, leaves_on, days[at], interval, units)


@inlined
def _is_level(peak: float, units: float, lowest: float, allowed: float) -> bool:
    return peak + units <= allowed or peak <= lowest + _AS_GOOD * units


@inlined
def _arrival(urgency: Urgency, line: int, day: int, period: int) -> int:
    """Give the arrival of a line's first goods, if `day` is one of its days of dispatch."""
    dispatch = urgency.leaves_on[(day - urgency.today) % period]
    return int(urgency.opens_on[dispatch + urgency.lead_days[line] - urgency.today])


@inlined
def _in_weeks(load: Floats, first: int, period: int) -> float:
    """Sum the load of the weeks, from Monday on, in which a day of dispatch falls."""
    units, monday = 0.0, first - (first + _WEEKDAY_OF_DAY_0) % 7
    for start in range(monday, monday + len(load), period):
        for day in range(start, start + 7):
            units += load[day % len(load)]
    return units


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

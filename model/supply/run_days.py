"""Spread the items' regular runs over the working days, to level the time spent producing."""

import numpy as np

from consignflow.model.records import Flags, Floats, Integers
from consignflow.model.supply.records import Horizon, largest_first

_MOST_GROUPS = 2_000
"""Of the items with one interval. More are placed several at a time, which bounds the work."""


def spread_runs(
    interval: Integers,
    length: Floats,
    sizes: Floats,
    day: Integers,
    is_new: Flags,
    horizon: Horizon,
) -> Integers:
    """Choose a day for each new item's runs, by the longest-processing-time rule (Graham, 1969).

    The most frequent runs are placed first, and of those the longest, each where it overlaps least
    with those placed. Ties, and runs that take no time, go to the day with the fewest starts.

    Args:
        interval: By item, the days between its runs. Each divides the longest.
        length: The days that an average run lasts; 0 without a production_rate.
        sizes: As measures × items. Of equally long runs, the larger by these is placed first.
        day: A day on which one of its runs starts, for the items that are not new.
        is_new: The items to place.
        horizon: The planning date and the working days.

    Returns:
        `day`, with a day within one interval from the planning date for each new item.
    """
    offset, period = day - horizon.first_day, int(interval.max())
    busy, starts = np.zeros(period), np.zeros(period)

    def book(items: Integers, every: int) -> None:
        phase, whole = offset[items] % every, length[items].astype(np.int64)
        part, size = length[items] - whole, 2 * every + 2
        steps = np.bincount(phase, minlength=size) - np.bincount(phase + whole, 1 - part, size)
        steps -= np.bincount(phase + whole + 1, part, size)
        busy[:] += np.resize(np.bincount(np.arange(size) % every, steps.cumsum()), period)
        starts[:] += np.resize(np.bincount(phase, minlength=every), period)

    for every in np.unique(interval[~is_new]):
        book(np.flatnonzero(~is_new & (interval == every)), every)
    order = largest_first(length, *sizes)
    for every in np.unique(interval[is_new]):
        items = order[(is_new & (interval == every))[order]]
        allowed, cycle = _allowed_offsets(every, horizon), np.arange(period) % every
        for group in np.array_split(items, min(len(items), _MOST_GROUPS)):
            before = np.append(0.0, np.tile(np.bincount(cycle, busy, every), 2).cumsum())
            ends = np.interp(allowed + length[group].mean(), np.arange(len(before)), before)
            overlap = (ends - before[allowed]).round(6)
            offset[group] = allowed[np.lexsort((np.bincount(cycle, starts)[allowed], overlap))[0]]
            book(group, every)
    return horizon.first_day + offset


def _allowed_offsets(interval: int, horizon: Horizon) -> Integers:
    """Give the days after the planning date on which a new item's rhythm may begin.

    They are on worked weekdays, so a single day that is opened sets no rhythm. A closed day will do
    if the next two runs fall on working days.
    """
    days = horizon.first_day + np.arange(interval) + interval * np.arange(3)[:, None]
    is_worked = horizon.working.is_worked_weekday(days)
    is_open = is_worked & horizon.working.is_open(days)
    for is_allowed in (is_open[0] | is_open[1:].all(axis=0), is_worked[0]):
        if is_allowed.any():
            return np.flatnonzero(is_allowed)
    return np.arange(interval)

"""Size and date production runs, by netting as in material requirements planning.

`need` is always the cumulative dispatches less the stock and the output of the runs already fixed,
as items × days. The planned runs must have made that much by each day.
"""

from collections.abc import Callable

import numpy as np

from consignflow.model.records import Floats, Integers
from consignflow.model.supply.records import (
    SLACK,
    Items,
    OpenDays,
    Runs,
    duration,
    rounded_down,
    rounded_up,
)

Reserve = Callable[[Integers, Integers], Floats]
"""Gives each item's reserve in units, for a run that starts on one day and lasts until another."""

_OVERRUN = 1.25
"""A run of up to this times the average keeps its day; a larger one starts sooner if it must."""
_SLIGHT_RUN, _SLIGHT_GAP = 0.25, 0.5
"""A run is not worth its setup if it is below these shares of a usual run and of the reserve."""


def just_enough(items: Items, need: Floats, days: OpenDays) -> Floats:
    """Give the least stock that covers the dispatches until the first regular run takes over."""
    since = np.arange(need.shape[1]) - days.on_or_before(items.next_day)[:, None]
    rate = np.where(np.isfinite(items.rate), items.rate, 0.0)[:, None]
    uncovered = need - rate * since.clip(min=0)
    return np.max(uncovered, axis=1, where=since < _handover(items)[:, None], initial=0.0)


def regular_runs(
    items: Items, need: Floats, fixed: Runs, reserve: Reserve, days: OpenDays, stop: int
) -> Runs:
    """Plan the regular runs, up to the first whose day is `stop` or later.

    Each makes what is dispatched until the output of the next keeps up, and a reserve. A run that
    would only add to the reserve is left out while another is on order, as that one had its own.
    So is a small one, while most of the reserve is there.
    """
    rows, column = np.arange(len(need)), np.arange(need.shape[1])
    last = -((items.next_day - stop) // items.interval).clip(max=0)
    slots: Integers = np.arange(int(last.max()) + 2)
    slot_days = days.on_or_before(items.next_day[:, None] + slots * items.interval[:, None])
    handover, is_on_order = _handover(items), (fixed.quantity > 0).any(axis=1)
    after = np.arange(handover.max())

    totals = np.zeros((len(need), len(slots)))  # the cumulative output, with each run
    enough = np.zeros(totals.shape)  # with so much made before it, a run is left out
    for slot in slots[-2::-1]:
        start, following = slot_days[:, slot], slot_days[:, slot + 1]
        is_own = (column >= start[:, None]) & (column < following[:, None])
        bare = np.max(need, axis=1, where=is_own, initial=-np.inf)
        spare = reserve(start, following)
        ahead = need[rows[:, None], (following[:, None] + after).clip(max=column[-1])]
        largest = _largest_run(totals[:, [slot + 1]] - spare[:, None] - ahead, after, items.rate)
        most = np.min(largest, axis=1, where=after < handover[:, None], initial=np.inf)
        total = np.maximum(bare + spare, np.where(slot < last, totals[:, slot + 1] - most, 0.0))
        is_idle = (slot > last) | (is_on_order & (total - spare <= SLACK))
        totals[:, slot] = np.where(is_idle, 0.0, rounded_up(total, items.pack))
        enough[:, slot] = total - np.minimum(_SLIGHT_RUN * items.usual, _SLIGHT_GAP * spare)
    totals, made = totals[:, :-1], np.zeros(len(need))
    for slot in slots[:-1]:
        made = np.where(made >= enough[:, slot], made, np.maximum(made, totals[:, slot]))
        totals[:, slot] = made
    quantity = rounded_up(np.diff(totals, axis=1, prepend=0.0), items.pack[:, None])
    lasts = duration(quantity, items.rate[:, None])

    start, deadline = slot_days[:, :-1].copy(), np.full(len(need), 2**40)
    for slot in slots[-2::-1]:
        size, length = quantity[:, slot], lasts[:, slot]
        latest = np.minimum(start[:, slot], deadline - length)
        at = np.flatnonzero(length > handover)
        share = (need[at] - (totals[:, slot] - size)[at, None]) / size[at, None]
        is_due = (column >= (start[:, slot] + handover)[at, None]) & (share > SLACK)
        in_time = column - np.ceil(share.clip(max=1.0) * length[at, None] - SLACK).astype(np.int64)
        latest[at] = np.minimum(latest[at], np.min(in_time, axis=1, where=is_due, initial=2**40))
        start[:, slot] = _free_start(latest, length, fixed, days, is_back=True)
        deadline = np.where(size > 0, start[:, slot], deadline)

    free_from = items.earliest
    for slot in slots[:-1]:
        wanted = np.maximum(start[:, slot], free_from)
        start[:, slot] = _free_start(wanted, lasts[:, slot], fixed, days, is_back=False)
        free_from = np.where(quantity[:, slot] > 0, start[:, slot] + lasts[:, slot], free_from)
    return Runs(start, start + lasts, quantity)


def extra_run(
    items: Items, lacking: Floats, regular: Runs, fixed: Runs, reserve: Reserve, days: OpenDays
) -> Runs:
    """Plan one run ahead of each item's first regular one, for what is `lacking` on each day.

    It starts in time for the first dispatch that is short, or else as soon as it can, and is cut
    so that it ends before the regular run starts.
    """
    rows, first = np.arange(len(lacking)), (regular.quantity > 0).argmax(axis=1)
    until, ready = regular.start[rows, first], regular.ready[rows, first]
    is_before = np.arange(lacking.shape[1]) <= ready[:, None]
    bare = np.max(lacking, axis=1, where=is_before, initial=0.0)
    quantity = rounded_up(bare + reserve(items.earliest, until), items.pack) * (bare > SLACK)
    length = duration(quantity, items.rate)
    latest = np.minimum((lacking > SLACK).argmax(axis=1), until) - length
    start = np.maximum(_free_start(latest, length, fixed, days, is_back=True), items.earliest)

    # Where it does not fit before an open run, it takes the gap that there is.
    start = _free_start(start, length.clip(max=1), fixed, days, is_back=False)
    is_ahead = (fixed.quantity > 0) & (fixed.ready > start[:, None]) & (fixed.ready > fixed.start)
    until = np.minimum(until, np.min(fixed.start, axis=1, where=is_ahead, initial=2**40))
    room = np.where(start < until, items.rate, 0.0) * (until - start)
    quantity = np.minimum(quantity, rounded_down(np.minimum(room, quantity), items.pack))
    return Runs(
        start[:, None], (start + duration(quantity, items.rate))[:, None], quantity[:, None]
    )


def _handover(items: Items) -> Integers:
    """Give the days from a run's start in which the run before it may have to help out."""
    usual = np.ceil(_OVERRUN * items.load * items.interval).astype(np.int64) + 1
    return np.where(np.isfinite(items.rate), np.minimum(usual, items.interval), 0)


def _largest_run(unfinished: Floats, elapsed: Integers, rate: Floats) -> Floats:
    """Give the largest run of which at most `unfinished` units are to come after `elapsed` days.

    A run lasts whole days, so this is one at full speed, or a slower one that lasts a day more.
    """
    rate = np.where(np.isfinite(rate), rate, 1.0)[:, None]
    to_go = np.floor(unfinished.clip(min=0.0) / rate + 1e-12)
    slower = unfinished * (elapsed + to_go + 1) / (to_go + 1)
    largest = np.maximum(rate * (elapsed + to_go), slower)
    return np.where(unfinished < -SLACK, unfinished, largest)


def _free_start(
    start: Integers, length: Integers, fixed: Runs, days: OpenDays, is_back: bool
) -> Integers:
    """Move runs back, or on, to the nearest working day on which they overlap no fixed run."""
    while True:
        start = days.on_or_before(start) if is_back else days.on_or_after(start)
        overlaps = (fixed.quantity > 0) & (fixed.ready > start[:, None])
        overlaps &= (fixed.start < (start + length)[:, None]) & (length > 0)[:, None]
        if not overlaps.any():
            return start
        if is_back:
            moved = np.min(fixed.start, axis=1, where=overlaps, initial=2**40) - length
        else:
            moved = np.max(fixed.ready, axis=1, where=overlaps, initial=0)
        start = np.where(overlaps.any(axis=1), moved, start)

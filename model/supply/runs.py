"""Choose production runs for net requirements, as in material requirements planning (MRP).

`need` is always the cumulative net requirements, as items × days: the units dispatched up to each
day, less the stock and the output of the `fixed` runs. New runs must have made that much by then.
A *slot* is one of an item's regular days for a run; its lot size is a periodic order quantity.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import Floats, Integers
from consignflow.model.supply.records import (
    SLACK,
    Horizon,
    ItemTerms,
    ProductionRuns,
    Reserves,
    duration,
    rounded_down,
    rounded_up,
)

_NEVER = 2**40
_OVERRUN = 1.25
"""A run of up to this times the average keeps its day; a larger one starts sooner if it must."""
_SLIGHT_RUN, _SLIGHT_GAP = 0.25, 0.5
"""A run is not worth its setup if it is below these shares of a usual run and of the reserve."""


def regular_runs(
    items: ItemTerms, need: Floats, fixed: ProductionRuns, reserves: Reserves, horizon: Horizon
) -> ProductionRuns:
    """Plan a run for each slot, up to the first slot after the horizon.

    Each makes what is dispatched until the output of the next keeps up, and a reserve. Runs that
    cannot start in time are late, and leave some of `need` uncovered.
    """
    slots = _slots(items, horizon)
    targets = _size_backwards(items, need, fixed, reserves, slots)
    totals = _drop_slight_runs(targets, items.min_run)
    latest = _date_backwards(items, need, totals, fixed, slots)
    return _join_close_runs(items, _date_forwards(items, latest, fixed, horizon), horizon)


class _Slots(NamedTuple):
    """The items' regular days for runs."""

    day: Integers
    """As items × slots, moved back to working days. The last column only ends the one before."""
    last: Integers
    """By item, the number of its first slot after the horizon, which is the last to get a run."""
    horizon: Horizon


class _Targets(NamedTuple):
    """Cumulative output in units, as items × slots."""

    total: Floats
    """What should be made once the slot's run is ready; 0 if it needs none."""
    enough: Floats
    """With so much made before it, the slot's run is not worth its setup."""


def _slots(items: ItemTerms, horizon: Horizon) -> _Slots:
    last = -((items.next_day - horizon.stop_day) // items.interval).clip(max=0)
    regular = items.next_day[:, None] + np.arange(int(last.max()) + 2) * items.interval[:, None]
    return _Slots(horizon.working.on_or_before(regular), last, horizon)


def _size_backwards(
    items: ItemTerms, need: Floats, fixed: ProductionRuns, reserves: Reserves, slots: _Slots
) -> _Targets:
    """Find the output that each slot must reach, from the last slot to the first.

    That is the need until the next slot and a reserve, or more if the next run is too slow for its
    own first dispatches. A run that would only add to the reserve is left out while another is on
    order, as that one had its own.
    """
    days, is_on_order = slots.horizon.days_of(need), (fixed.quantity > 0).any(axis=1)
    overlap = overlap_days(items)[:, None]
    elapsed = np.arange(overlap.max())
    totals, enough = np.zeros((2, *slots.day.shape))
    for slot in reversed(range(slots.day.shape[1] - 1)):
        start, following = slots.day[:, slot], slots.day[:, slot + 1]
        is_own = (days >= start[:, None]) & (days < following[:, None])
        own_need = np.max(need, axis=1, where=is_own, initial=-np.inf)
        reserve, next_total = reserves.units(start, following), totals[:, slot + 1]

        columns = (following[:, None] + elapsed).clip(max=days[-1]) - days[0]
        not_due = (next_total - reserve)[:, None] - np.take_along_axis(need, columns, axis=1)
        largest = _largest_run(not_due, elapsed, items.rate)
        next_run = np.min(largest, axis=1, where=elapsed < overlap, initial=np.inf)

        total = np.where(slot < slots.last, next_total - next_run, 0.0)
        total = np.maximum(own_need + reserve, total)
        is_idle = (slot > slots.last) | (is_on_order & (total - reserve <= SLACK))
        totals[:, slot] = np.where(is_idle, 0.0, rounded_up(total, items.pack))
        enough[:, slot] = total - np.minimum(_SLIGHT_RUN * items.usual, _SLIGHT_GAP * reserve)
    return _Targets(totals[:, :-1], enough[:, :-1])


def _drop_slight_runs(targets: _Targets, min_run: Floats) -> Floats:
    """Give the cumulative output by slot, without the small runs that only top up the reserve.

    A run makes at least `min_run`, and later runs make so much less.
    """
    totals, made = np.zeros(targets.total.shape), np.zeros(len(targets.total))
    for slot, (total, enough) in enumerate(zip(targets.total.T, targets.enough.T, strict=True)):
        is_idle = (made >= enough) | (made >= total - SLACK)
        totals[:, slot] = made = np.where(is_idle, made, np.maximum(made + min_run, total))
    return totals


def _date_backwards(
    items: ItemTerms, need: Floats, totals: Floats, fixed: ProductionRuns, slots: _Slots
) -> ProductionRuns:
    """Schedule backwards: start each run on its slot's day, or as much sooner as it must.

    It must end before the next starts, keep up with the dispatches after its overlap days, and
    keep clear of the fixed runs. The days that result may be in the past.
    """
    days, overlap = slots.horizon.days_of(need), overlap_days(items)
    quantity = rounded_up(np.diff(totals, axis=1, prepend=0.0), items.pack[:, None])
    lengths = duration(quantity, items.rate[:, None])
    start, deadline = slots.day[:, :-1].copy(), np.full(len(need), _NEVER)
    for slot in reversed(range(start.shape[1])):
        size, length = quantity[:, slot], lengths[:, slot]
        latest = np.minimum(start[:, slot], deadline - length)
        long = np.flatnonzero(length > overlap)
        share = (need[long] - (totals[:, slot] - size)[long, None]) / size[long, None]
        is_due = (days >= (start[:, slot] + overlap)[long, None]) & (share > SLACK)
        in_time = days - np.ceil(share.clip(max=1.0) * length[long, None] - SLACK).astype(np.int64)
        latest[long] = np.minimum(latest[long], in_time.min(axis=1, where=is_due, initial=_NEVER))
        start[:, slot] = _free_start(latest, length, fixed, slots.horizon, is_back=True)
        deadline = np.where(size > 0, start[:, slot], deadline)
    return ProductionRuns(start, start + lengths, quantity)


def _date_forwards(
    items: ItemTerms, runs: ProductionRuns, fixed: ProductionRuns, horizon: Horizon
) -> ProductionRuns:
    """Schedule forwards: put off the runs that the notice forbids, and those that they push on."""
    start, lengths, free_from = runs.start.copy(), runs.ready - runs.start, items.earliest
    for slot, length in enumerate(lengths.T):
        wanted = np.maximum(start[:, slot], free_from)
        start[:, slot] = _free_start(wanted, length, fixed, horizon, is_back=False)
        free_from = np.where(runs.quantity[:, slot] > 0, start[:, slot] + length, free_from)
    return ProductionRuns(start, start + lengths, runs.quantity)


def _join_close_runs(items: ItemTerms, runs: ProductionRuns, horizon: Horizon) -> ProductionRuns:
    """Make one run of two that would be set up on consecutive working days."""
    start, ready, quantity = runs.start, runs.ready.copy(), runs.quantity.copy()
    item, before = np.arange(len(start)), np.zeros(len(start), np.int64)
    for slot in range(1, start.shape[1]):
        is_run = quantity[:, slot] > 0
        is_close = start[:, slot] <= horizon.working.on_or_after(start[item, before] + 1)
        joins = np.flatnonzero(is_run & is_close & (quantity[item, before] > 0))
        at = joins, before[joins]
        quantity[at] += quantity[joins, slot]
        quantity[joins, slot], ready[at] = (
            0.0,
            start[at] + duration(quantity[at], items.rate[joins]),
        )
        before = np.where(quantity[:, slot] > 0, slot, before)
    return ProductionRuns(start, ready, quantity)


def extra_run(
    items: ItemTerms,
    lacking: Floats,
    regular: ProductionRuns,
    fixed: ProductionRuns,
    reserves: Reserves,
    horizon: Horizon,
) -> ProductionRuns:
    """Plan one run ahead of each item's first regular one, for what is `lacking` on each day.

    It starts in time for the first dispatch that is short, or else as soon as it can, and is cut
    so that it ends before the regular run starts. It adds what the reserve lacks by then.
    """
    days, (until, ready) = horizon.days_of(lacking), regular.first()
    bare = np.max(lacking, axis=1, where=days <= ready[:, None], initial=0.0)
    eve = (until - 1 - days[0]).clip(0, len(days) - 1)
    last = np.max(
        lacking, axis=1, where=(days >= days[eve, None]) & (days <= ready[:, None]), initial=-np.inf
    )
    wanted = np.maximum(bare, last + reserves.units(items.earliest, until))
    quantity = rounded_up(np.maximum(wanted, items.min_run), items.pack) * (bare > SLACK)
    length = duration(quantity, items.rate)
    latest = np.minimum(days[(lacking > SLACK).argmax(axis=1)], until) - length
    start = np.maximum(_free_start(latest, length, fixed, horizon, is_back=True), items.earliest)

    # Where it does not fit before an open run, it takes the gap that there is.
    start = _free_start(start, length.clip(max=1), fixed, horizon, is_back=False)
    is_ahead = (fixed.quantity > 0) & (fixed.ready > start[:, None]) & (fixed.ready > fixed.start)
    until = np.minimum(until, np.min(fixed.start, axis=1, where=is_ahead, initial=_NEVER))
    room = np.where(start < until, items.rate, 0.0) * (until - start)
    quantity = np.minimum(quantity, rounded_down(np.minimum(room, quantity), items.pack))
    quantity = np.where(quantity < items.min_run - SLACK, 0.0, quantity)
    return ProductionRuns(
        start[:, None], (start + duration(quantity, items.rate))[:, None], quantity[:, None]
    )


def first_run_forward(
    items: ItemTerms, need: Floats, runs: ProductionRuns, fixed: ProductionRuns, horizon: Horizon
) -> ProductionRuns:
    """Start each item's first run early enough for its first dispatches, or as soon as it can."""
    days, at = horizon.days_of(need), (np.arange(len(need)), (runs.quantity > 0).argmax(axis=1))
    old, length = runs.start[at], (runs.ready - runs.start)[at]
    share = need / runs.quantity[at].clip(min=SLACK)[:, None]
    in_time = days - np.ceil(share.clip(0.0, 1.0) * length[:, None] - SLACK).astype(np.int64)
    latest = np.minimum(old, in_time.min(axis=1, where=need > SLACK, initial=_NEVER))
    wanted = np.maximum(_free_start(latest, length, fixed, horizon, is_back=True), items.earliest)
    start = runs.start.copy()
    start[at] = np.minimum(old, _free_start(wanted, length, fixed, horizon, is_back=False))
    return ProductionRuns(start, start + runs.ready - runs.start, runs.quantity)


def least_opening_stock(items: ItemTerms, need: Floats, horizon: Horizon) -> Floats:
    """Give the least stock that covers the dispatches until the first regular run takes over."""
    since = horizon.days_of(need) - horizon.working.on_or_before(items.next_day)[:, None]
    rate = np.where(np.isfinite(items.rate), items.rate, 0.0)[:, None]
    uncovered = need - rate * since.clip(min=0)
    return np.max(uncovered, axis=1, where=since < overlap_days(items)[:, None], initial=0.0)


def overlap_days(items: ItemTerms) -> Integers:
    """Give the days after a run starts in which dispatches may need the previous run's stock."""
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
    start: Integers, length: Integers, fixed: ProductionRuns, horizon: Horizon, is_back: bool
) -> Integers:
    """Move runs back, or on, to the nearest working day on which they overlap no fixed run."""
    move = horizon.working.on_or_before if is_back else horizon.working.on_or_after
    while True:
        start = move(start)
        overlaps = (fixed.quantity > 0) & (fixed.ready > start[:, None])
        overlaps &= (fixed.start < (start + length)[:, None]) & (length > 0)[:, None]
        if not overlaps.any():
            return start
        if is_back:
            moved = np.min(fixed.start, axis=1, where=overlaps, initial=_NEVER) - length
        else:
            moved = np.max(fixed.ready, axis=1, where=overlaps, initial=0)
        start = np.where(overlaps.any(axis=1), moved, start)

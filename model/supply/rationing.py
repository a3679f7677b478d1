"""Share too little of an item among its lines, and make the cuts up later.

This is fair-share rationing by equal run-out times. The lines that are dispatched to before the
consignor next gets goods share what it has, so that their stock lasts until the same day.
Firm deliveries come first, and then each priority in turn has what those before it leave.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from consignflow.model.records import DAYS_PER_YEAR, Floats, Integers
from consignflow.model.supply.records import SLACK, Horizon, Visits, rounded_down, rounded_up

_HALVINGS, _ROUNDS = 45, 3


class Rationed(NamedTuple):
    """By visit, in units."""

    sent: Floats
    stock_before: Floats
    """Negative for a backlog."""
    unmet: Floats
    """The demand until the line's next visit that finds no stock because of the cuts."""
    room: Floats
    """What is left of the room that was given, as stores × days."""


class _Claims(NamedTuple):
    """By line, what it asks of a scarce item, and the day on which it runs out without it."""

    item: Integers
    wanted: Floats
    runs_out: Floats
    rate: Floats
    pack: Floats
    least: Floats
    """The smallest share other than nothing."""


def ration(
    visits: Visits, supply: Floats, room: Floats, horizon: Horizon, is_lost: bool
) -> Rationed:
    """Dispatch what the consignor has, day by day.

    A line is made up to the stock that was planned for it, as fast as its limits allow.

    Args:
        visits: In the order of dispatch, arrival and line.
        supply: The consignor's stock and cumulative output, as items × days.
        room: The space that the planned stock leaves free, as stores × days.
        horizon: The days on which the visits are dispatched.
        is_lost: Whether demand that finds no stock is lost; otherwise it is made up too.
    """
    room, supply = room.copy(), supply[:, : horizon.length]
    # From here on a day is a column of `supply` and `room`.
    visits = visits._replace(
        dispatch=visits.dispatch - horizon.first_day, arrival=visits.arrival - horizon.first_day
    )
    (found, unmet), sent = np.zeros((2, len(visits.line))), _firm_units(visits, supply)
    taken = sent.copy()
    for priority in np.unique(visits.priority):
        if taken.any():
            gone = np.zeros(supply.shape)
            np.add.at(gone, (visits.item, visits.dispatch), taken)
            supply = available_to_promise(supply, gone.cumsum(axis=1))
        is_own = visits.priority == priority
        own = Visits._make(values[is_own] for values in visits)
        shares = _ration_equals(own, sent[is_own], supply, room, is_lost)
        sent[is_own], found[is_own], unmet[is_own], room = shares
        taken = sent * (is_own & ~visits.is_firm)
    return Rationed(sent, found, unmet, room)


def available_to_promise(supply: Floats, promised: Floats) -> Floats:
    """Give the cumulative units that can leave without taking any that are promised, even later.

    All three are cumulative, as items × days.
    """
    free: Floats = np.minimum.accumulate((supply - promised)[:, ::-1], axis=1)[:, ::-1]
    return free.clip(min=0.0)


def _firm_units(visits: Visits, supply: Floats) -> Floats:
    """Give what each firm visit can send, the earliest first; 0 for the others."""
    sent, shipped = np.zeros(len(visits.line)), np.zeros(len(supply))
    for at in np.flatnonzero(visits.is_firm):
        item, wanted = visits.item[at], visits.quantity[at]
        left = supply[item, visits.dispatch[at]] - shipped[item]
        sent[at] = wanted if wanted <= left + SLACK else rounded_down(left, visits.pack[at])
        shipped[item] += sent[at]
    return sent


def _ration_equals(
    visits: Visits, firm: Floats, supply: Floats, room: Floats, is_lost: bool
) -> Rationed:
    """Share `supply` among visits of one priority. The `firm` units are set aside already."""
    sent, found, unmet = np.zeros((3, len(visits.line)))
    behind, shipped = np.zeros(visits.line.max(initial=0) + 1), np.zeros(len(supply))
    firsts = np.flatnonzero(np.diff(visits.dispatch, prepend=-1))
    for first, stop in pairwise([*firsts, len(sent)]):
        day, waiting = visits.dispatch[first], np.arange(first, stop)
        grows = np.column_stack([supply[:, day:] > supply[:, [day]], np.ones(len(supply), bool)])
        restocked = day + grows.argmax(axis=1)
        # Closed days may put two deliveries of a line on one day of dispatch.
        while len(waiting):
            now = waiting[np.unique(visits.line[waiting], return_index=True)[1]]
            waiting = np.setdiff1d(waiting, now, assume_unique=True)
            line, item = visits.line[now], visits.item[now]
            later = stop + np.flatnonzero(visits.dispatch[stop:] < restocked[visits.item[stop:]])
            pool = np.concatenate([now, waiting, later])
            shares = _fair_shares(
                visits, pool[~visits.is_firm[pool]], behind, supply[:, day] - shipped
            )
            wanted = visits.quantity[now] + _make_up(visits, now, behind[line])
            found[now] = visits.stock_before[now] - behind[line]
            units = np.minimum(wanted, shares[line]) * ~visits.is_firm[now]
            units = _fit_storage(visits, now, found[now], _or_nothing(visits, now, units), room)
            units = _or_nothing(visits, now, units)
            shipped += np.bincount(item, units, len(supply))
            sent[now] = units + firm[now]
            lacking = behind[line] + visits.quantity[now] - sent[now]
            behind[line], unmet[now] = _after_sales(visits, now, lacking, is_lost)
    return Rationed(sent, found, np.where(unmet > 100 * SLACK, unmet, 0.0), room)


def _or_nothing(visits: Visits, at: Integers, units: Floats) -> Floats:
    """Give 0 in place of units that are below the visits' min_delivery."""
    return np.where(units < visits.min_delivery[at] - SLACK, 0.0, units)


def _after_sales(
    visits: Visits, at: Integers, lacking: Floats, is_lost: bool
) -> tuple[Floats, Floats]:
    """Give how far lines are behind at their next visits, and the sales that they miss for it.

    They leave these visits `lacking` so many units of their planned stock; negative if ahead of it.
    """
    planned, lowest = visits.stock_before[at] + visits.quantity[at], visits.lowest[at]
    backlog = (lacking - planned).clip(min=0.0) - (-planned).clip(min=0.0)
    missed = (lacking - lowest.clip(min=0.0) - backlog.clip(min=0.0)).clip(min=0.0)
    if not is_lost:
        return lacking, missed
    saved = (-lacking).clip(0.0, visits.unmet[at])
    return lacking - missed + saved, missed


def _fit_storage(visits: Visits, at: Integers, found: Floats, sent: Floats, room: Floats) -> Floats:
    """Cut what is `sent` to fit the storage, and take what it needs from `room`.

    A line has the space that was planned for it. Only a backlog needs more, on the day of arrival.
    The lines that sell fastest get the free room first.
    """
    own = visits.quantity[at] + (visits.stock_before[at].clip(min=0.0) - found.clip(min=0.0))
    own, space = np.maximum(own, visits.quantity[at]), visits.unit_space[at]
    over = np.flatnonzero((visits.store[at] >= 0) & (space > 0) & (sent > own + SLACK))
    if not len(over):
        return sent
    cell = visits.store[at[over]] * room.shape[1] + visits.arrival[at[over]]
    order = np.lexsort([-(sent - own)[over], -visits.rate[at[over]], cell])
    over, cell = over[order], cell[order]
    asked = (sent - own)[over] * space[over]
    before = asked.cumsum() - asked
    free = (room.flat[cell] - before + before[np.searchsorted(cell, cell)]).clip(min=0.0)
    fitting, sent = rounded_down(own[over] + free / space[over], visits.pack[at[over]]), sent.copy()
    sent[over] = np.minimum(sent[over], fitting)
    np.subtract.at(room.reshape(-1), cell, (sent - own)[over].clip(min=0.0) * space[over])
    return sent


def _make_up(visits: Visits, at: Integers, behind: Floats) -> Floats:
    """Give what some visits should add for lines that are `behind` their planned stock."""
    pack, shelf = visits.pack[at], (visits.stock_before[at] - behind).clip(min=0.0)
    units = np.where(visits.is_tight[at], rounded_down(behind, pack), rounded_up(behind, pack))
    room = np.minimum(units, visits.max_stock[at] - shelf - visits.quantity[at])
    would_last = behind <= visits.lowest[at].clip(min=0.0) + SLACK
    units = np.where(visits.is_optional[at] & would_last, 0.0, rounded_down(room, pack))
    return np.where(_or_nothing(visits, at, visits.quantity[at] + units) > 0, units, 0.0)


def _fair_shares(visits: Visits, pool: Integers, behind: Floats, at_hand: Floats) -> Floats:
    """Give, by line, the most that it may get of what is `at_hand`, over the visits in `pool`."""
    line, made_up = visits.line[pool], np.zeros(len(behind))
    np.maximum.at(made_up, line, _make_up(visits, pool, behind[line]))
    wanted = made_up + np.bincount(line, visits.quantity[pool], len(behind))
    item = np.zeros(len(behind), np.int64)
    item[line] = visits.item[pool]
    is_scarce = np.bincount(item, wanted, len(at_hand)) > at_hand + SLACK
    pool = pool[is_scarce[item[line]] & (wanted[line] > 0)]
    line, first = np.unique(visits.line[pool], return_index=True)
    if len(line):
        at = pool[first]
        rate = np.maximum(visits.rate[at], wanted[line] / (10 * DAYS_PER_YEAR))
        runs_out = visits.arrival[at] + (visits.stock_before[at] - behind[line]) / rate
        least = rounded_up(visits.min_delivery[at], visits.pack[at])
        claims = _Claims(item[line], wanted[line], runs_out, rate, visits.pack[at], least)
        wanted[line] = _equalize_run_out(claims, at_hand)
    return wanted


def _equalize_run_out(claims: _Claims, at_hand: Floats) -> Floats:
    """Give each next pack to the line that runs out first, by bisection on the day they reach."""
    item, wanted, runs_out, rate, pack, least = claims
    given, count = np.zeros(len(item)), len(at_hand)

    def until(day: Floats, most: Floats) -> Floats:
        units = rounded_up(rate * (day[item] - runs_out), pack)
        found: Floats = np.maximum(units, least * (units > 0)).clip(given, most)
        return found

    order = np.lexsort([-wanted, -rate, item])
    for _ in range(_ROUNDS):
        # A line whose next pack is too large stops there, and the others go on.
        left = at_hand - np.bincount(item, given, count)
        step = np.maximum(pack, least - given)
        most = np.where((step <= left[item] + SLACK) & (left[item] > 100 * SLACK), wanted, given)
        if (most == given).all():
            break
        low, high = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(low, item, runs_out)
        np.maximum.at(high, item, runs_out + wanted / rate)
        low = np.minimum(low, high)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fits = np.bincount(item, until(middle, most), count) <= at_hand + SLACK * 1e-3
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        given = until(low, most)
        # Of the packs that are due on the same day, some may still fit: the fastest sellers'.
        due = np.where(step > 0, until(high, most) - given, 0.0)
        totals = np.bincount(item, due, count)
        queue = due[order].cumsum() - (totals.cumsum() - totals)[item[order]]
        left = at_hand - np.bincount(item, given, count)
        given[order] += due[order] * (queue <= left[item[order]] + SLACK)
    return given

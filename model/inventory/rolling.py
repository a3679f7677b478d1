"""Plan a consignee's deliveries one after another, taking sales to follow the forecast.

A delivery carries the lines whose turn it is, and early those that would run out before the
consignee's next one. An extra trip carries only those of its listed lines that would. Each
top-up is an open order to those after it.
"""

from typing import NamedTuple

from consignflow.model.compiled import helper, inlined, kernel
from consignflow.model.inventory.balance import follow
from consignflow.model.inventory.lattice import total
from consignflow.model.inventory.records import EXTRA, FIRM, Consignees, Days, TopUpDays
from consignflow.model.inventory.sharing import share_room
from consignflow.model.inventory.sizing import days_of, size
from consignflow.model.records import Floats, Integers, Record, Records


class _Trip(NamedTuple):
    """One lorry to one consignee."""

    consignee: int
    dispatch: int
    arrival: int
    is_extra: bool
    delivery: int
    """Its number among the consignee's regular deliveries; of an extra trip, the one before."""
    previous: int
    """The last regular delivery that has been loaded; −1 for none."""
    arrivals: Integers
    """Of all the consignee's regular deliveries."""
    is_lost: bool


@kernel
def roll(
    lines: Records,
    days: Days,
    consignees: Consignees,
    is_lost: bool,
    work: Floats,
    top_ups: Records,
) -> int:
    """Write the top-ups by consignee and delivery, and count them. Changes lines and inflow."""
    count, (starts, capacity, deliveries, extra_trips, _) = 0, consignees
    for consignee in range(len(capacity)):
        own = slice(deliveries.starts[consignee], deliveries.starts[consignee + 1])
        dispatch, arrival = deliveries.dispatch[own], deliveries.arrival[own]
        last = 0
        for at in range(starts[consignee], starts[consignee + 1]):
            line = lines[at]
            last = max(last, line.last)
            if not line.is_counted:
                line.stock = line.safety_stock + total(
                    days.mean[at], line.counted_on, arrival[line.first]
                )
            _forgive_past_backlog(line, days_of(days, at))
            line.shelf, line.shelf_day = line.stock, line.counted_on
        previous, delivery, extra = -1, 0, extra_trips.starts[consignee]
        while True:
            is_extra = extra < extra_trips.starts[consignee + 1]
            is_extra = is_extra and extra_trips.arrival[extra] < arrival[delivery]
            if is_extra:
                leaves, arrives = extra_trips.dispatch[extra], extra_trips.arrival[extra]
                number, extra = previous, extra + 1
            elif delivery > last:
                break
            else:
                leaves, arrives = dispatch[delivery], arrival[delivery]
                number, delivery = delivery, delivery + 1
                if arrival[delivery] == arrives:
                    continue
            trip = _Trip(consignee, leaves, arrives, is_extra, number, previous, arrival, is_lost)
            count += _load(lines, days, consignees, trip, work, top_ups[count:])
            previous = number
    return count


@inlined
def _load(
    lines: Records, days: Days, consignees: Consignees, trip: _Trip, work: Floats, top_ups: Records
) -> int:
    """Size and book the top-ups of one trip, write them to `top_ups`, and count them."""
    count, room, arrivals = 0, consignees.capacity[trip.consignee], trip.arrivals
    for at in range(consignees.starts[trip.consignee], consignees.starts[trip.consignee + 1]):
        line, its_days = lines[at], days_of(days, at)
        if trip.delivery > line.last:
            continue
        _move_shelf(line, its_days, trip.arrival)
        ahead = follow(its_days, line.shelf, line.shelf_day, arrivals[trip.delivery + 1])
        room -= line.unit_space * ahead.peak
        is_early = _turn_after(line, trip.previous) > trip.delivery
        mark = consignees.marks[at, trip.arrival]
        may_ride = line.is_counted and (mark == EXTRA if trip.is_extra else mark != FIRM)
        if is_early and (ahead.short == 0.0 or not may_ride):
            continue
        turn, top_up = _turn_after(line, trip.delivery), top_ups[count]
        when = TopUpDays(trip.dispatch, trip.arrival, arrivals[turn], arrivals[turn + line.every])
        if trip.is_lost and line.has_top_up:
            _recount(line, its_days, when.dispatch)
        top_up.line, top_up.is_early, top_up.is_extra = at, is_early, trip.is_extra
        size(line, its_days, when, trip.is_lost, work, top_up)
        if mark == FIRM:  # that is among the orders, and takes this one's place
            top_up.wanted = top_up.fitting = top_up.quantity = 0.0
        count += 1
    share_room(lines, top_ups[:count], room)
    for top_up in top_ups[:count]:
        line = lines[top_up.line]
        if top_up.quantity < line.min_delivery:
            top_up.quantity = 0.0
        if top_up.quantity > 0.0 or not top_up.is_early:
            _book(line, days_of(days, top_up.line), top_up, top_up.next_arrival, trip.is_lost)
    return count


@inlined
def _forgive_past_backlog(line: Record, days: Days) -> None:
    """Raise a count by the backlog projected until as_of: only a counted one is known to wait."""
    if days.keeps_backlog and line.counted_on < line.as_of:
        past = Days(days.mean, days.noise, days.inflow, False)
        line.stock += follow(past, line.stock, line.counted_on, line.as_of).short


@inlined
def _turn_after(line: Record, delivery: int) -> int:
    return int(delivery + 1 + (line.first - delivery - 1) % line.every)


@inlined
def _move_shelf(line: Record, days: Days, day: int) -> None:
    if day > line.shelf_day:
        line.shelf, line.shelf_day = follow(days, line.shelf, line.shelf_day, day).end, day


@inlined
def _recount(line: Record, days: Days, day: int) -> None:
    """Take the projected stock as a count: by its day, a later top-up will have a real one."""
    if day > line.counted_on:
        line.stock, line.counted_on = follow(days, line.stock, line.counted_on, day).end, day


@helper
def _book(line: Record, days: Days, top_up: Record, next_arrival: int, is_lost: bool) -> None:
    """Enter a top-up as an open order. Where demand waits, it first serves the backlog."""
    day = line.shelf_day
    if not is_lost:
        sold = total(days.mean, top_up.dispatch, day)
        line.stock = line.shelf = top_up.position - sold - total(days.inflow, day, next_arrival)
        line.counted_on = day
    if day < len(days.inflow):
        days.inflow[day] += top_up.quantity
    line.has_top_up = True

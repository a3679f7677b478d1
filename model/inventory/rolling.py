"""Plan a consignee's deliveries one after another, taking sales to follow the forecast.

A delivery carries the lines whose turn it is, and early those that would run out before the
consignee's next one. Each top-up is an open order to those after it.
"""

from consignflow.model.compiled import helper, inlined, kernel
from consignflow.model.inventory.balance import follow
from consignflow.model.inventory.lattice import total
from consignflow.model.inventory.records import Consignees, Days, TopUpDays
from consignflow.model.inventory.sharing import share_room
from consignflow.model.inventory.sizing import days_of, size
from consignflow.model.records import Floats, Record, Records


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
    count, (starts, capacity, deliveries) = 0, consignees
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
        previous = -1
        for delivery in range(last + 1):
            if arrival[delivery + 1] == arrival[delivery]:
                continue
            first, room = count, capacity[consignee]
            for at in range(starts[consignee], starts[consignee + 1]):
                line, its_days = lines[at], days_of(days, at)
                if delivery > line.last:
                    continue
                _move_shelf(line, its_days, arrival[delivery])
                ahead = follow(its_days, line.shelf, line.shelf_day, arrival[delivery + 1])
                room -= line.unit_space * ahead.peak
                is_early = _turn_after(line, previous) > delivery
                if is_early and (ahead.short == 0.0 or not line.is_counted):
                    continue
                turn = _turn_after(line, delivery)
                when = TopUpDays(
                    dispatch[delivery], arrival[delivery], arrival[turn], arrival[turn + line.every]
                )
                if is_lost and line.has_top_up:
                    _recount(line, its_days, when.dispatch)
                top_ups[count].line, top_ups[count].is_early = at, is_early
                size(line, its_days, when, is_lost, work, top_ups[count])
                count += 1
            share_room(lines, top_ups[first:count], room)
            for top_up in top_ups[first:count]:
                if top_up.quantity > 0.0 or not top_up.is_early:
                    line = lines[top_up.line]
                    turn = _turn_after(line, delivery)
                    _book(line, days_of(days, top_up.line), top_up, arrival[turn], is_lost)
            previous = delivery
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

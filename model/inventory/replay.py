"""Replay real sales, day by day, against a line's stock. Days are counted from 1970-01-01.

Goods arrive before the day's sales. Demand that finds no stock is short; it waits for the next
arrival, or is lost. `sell` leaves the top-ups to its caller, and `replay` makes them by a fixed
order-up-to level.
"""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import helper, inlined, kernel
from consignflow.model.inventory.balance import after_demand
from consignflow.model.records import ROUNDING, Floats, Integers, Record, Records

SHELF = np.dtype(
    [
        ("line", np.int64),  # in the sales
        ("day", np.int64),  # on_hand holds at its start
        ("on_hand", np.float64),  # negative for a backlog
        ("next_arrival", np.int64),  # of the first delivery that has not yet come
        ("gap", np.int64),  # days between the deliveries
        # Sums over the counted days.
        ("sold", np.float64),  # less returns
        ("demand", np.float64),
        ("short", np.float64),  # the part of the demand that was not served at once
        ("unit_days", np.float64),  # of stock on hand
    ]
)
"""One line's stock as the replay goes on. Quantities are in units."""


class Demand(NamedTuple):
    """Sales in the order of line and time; line i has the rows starts[i]:starts[i + 1]."""

    starts: Integers
    span: np.ndarray
    quantities: Floats
    span_days: Integers
    """A row is spread evenly from the day span_days[span, 0] to just before span_days[span, 1]."""
    first_day: int
    """Of the history."""
    earlier_rate: Floats
    """By line, the units a day that stand in for the sales before the history."""


class Rules(NamedTuple):
    """How the days are played."""

    first_counted: int
    """The days before this one only warm up."""
    is_lost: bool
    """Whether demand that finds no stock is lost; otherwise it waits."""


def sell(demand: Demand, rules: Rules, shelves: Records, on_way: Floats, until: Integers) -> None:
    """Move each SHELF on to the start of its day in `until`, if that is later than its own.

    on_way[i, k] arrives k gaps after the `next_arrival` of shelf i. Both are changed in place.
    """
    days = max(int((until - shelves["day"]).max()), 0)
    _sell(demand, rules, shelves, on_way, until, np.empty(days))


def replay(
    demand: Demand,
    rules: Rules,
    shelves: Records,
    levels: Floats,
    pack_sizes: Floats,
    stop_day: int,
) -> Records:
    """Play an order-up-to policy, (R, S), until just before `stop_day`, and give the shelves then.

    A shelf starts full on its `day`, which is one of dispatch. Its `gap` is R, and the time to its
    `next_arrival` the lead time. A pack size of 0 is none.
    """
    shelves, work = shelves.copy(), np.empty((2, stop_day - int(shelves["day"].min())))
    _replay(demand, rules, shelves, levels, pack_sizes, stop_day, work)
    return shelves


@kernel
def _sell(
    demand: Demand, rules: Rules, shelves: Records, on_way: Floats, until: Integers, sold: Floats
) -> None:
    for at in range(len(shelves)):
        shelf, first = shelves[at], shelves[at].day
        if until[at] <= first:
            continue
        _by_day(demand, shelf.line, first, until[at], sold)
        for day in range(first, until[at]):
            if day == shelf.next_arrival:
                shelf.on_hand += on_way[at, 0]
                for later in range(1, on_way.shape[1]):
                    on_way[at, later - 1] = on_way[at, later]
                on_way[at, on_way.shape[1] - 1] = 0.0
                shelf.next_arrival += shelf.gap
            _serve(shelf, rules, sold[day - first])


@kernel
def _replay(
    demand: Demand,
    rules: Rules,
    shelves: Records,
    levels: Floats,
    pack_sizes: Floats,
    stop_day: int,
    work: Floats,
) -> None:
    sold, arriving = work[0], work[1]
    for at in range(len(shelves)):
        shelf, pack_size = shelves[at], pack_sizes[at]
        days, lead_days = stop_day - shelf.day, shelf.next_arrival - shelf.day
        _by_day(demand, shelf.line, shelf.day, stop_day, sold)
        for day in range(days):
            arriving[day] = 0.0
        shelf.on_hand, on_order, next_dispatch = levels[at], 0.0, 0
        for day in range(days):
            if day == next_dispatch and day + lead_days < days:
                quantity = max(levels[at] - shelf.on_hand - on_order, 0.0)
                if pack_size > 0.0:
                    quantity = pack_size * math.ceil(quantity / pack_size - 1e3 * ROUNDING)
                arriving[day + lead_days] = quantity
                on_order, next_dispatch = on_order + quantity, day + shelf.gap
            shelf.on_hand += arriving[day]
            on_order -= arriving[day]
            _serve(shelf, rules, sold[day])


@helper
def _by_day(demand: Demand, line: int, first: int, stop: int, sold: Floats) -> None:
    """Write a line's sales from the day `first` to just before `stop` to the start of `sold`."""
    for day in range(first, stop):
        sold[day - first] = demand.earlier_rate[line] if day < demand.first_day else 0.0
    for row in range(demand.starts[line], demand.starts[line + 1]):
        begins, ends = demand.span_days[demand.span[row], 0], demand.span_days[demand.span[row], 1]
        if begins >= stop:
            break
        if ends > first:
            rate = demand.quantities[row] / (ends - begins)
            for day in range(max(begins, first, demand.first_day), min(ends, stop)):
                sold[day - first] += rate


@inlined
def _serve(shelf: Record, rules: Rules, sold: float) -> None:
    """Take one day's sales from the shelf, and count the day unless it only warms up."""
    at_dawn = max(shelf.on_hand, 0.0)
    shelf.on_hand, unmet = after_demand(shelf.on_hand, sold, not rules.is_lost)
    if shelf.day >= rules.first_counted:
        shelf.sold += sold
        shelf.demand += max(sold, 0.0)
        shelf.short += unmet
        shelf.unit_days += (at_dawn + max(shelf.on_hand, 0.0)) / 2
    shelf.day += 1

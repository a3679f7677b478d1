"""Replay real sales, day by day, against a line's stock. Days are counted from 1970-01-01.

Goods arrive before the day's sales. Demand that finds no stock is short; it waits for the next
arrival, or is lost. `sell` plays one day and leaves the top-ups to its caller; `replay` makes them
by a fixed order-up-to level.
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
        ("lead_days", np.int64),  # this and the next are for `replay`
        ("interval", np.int64),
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


def sales_by_day(demand: Demand, first_day: int, stop_day: int) -> Floats:
    """Give the units sold from `first_day` to just before `stop_day`, as days × lines."""
    sold = np.empty((len(demand.earlier_rate), stop_day - first_day))
    _sales_by_day(demand, first_day, sold)
    return np.ascontiguousarray(sold.T)


def sold_between(demand: Demand, lines: Integers, first_day: Integers, stop_day: int) -> Floats:
    """Give the units that some lines sold, each from its `first_day` to just before `stop_day`."""
    units, work = np.zeros(len(lines)), np.empty(max(stop_day - int(first_day.min()), 0))
    _sold_between(demand, lines, first_day, stop_day, work, units)
    return units


@kernel
def sell(shelves: Records, rules: Rules, sold: Floats) -> None:
    """Serve one day's sales from each SHELF, which has had that day's arrivals."""
    for at in range(len(shelves)):
        _serve(shelves[at], rules, sold[at])


def replay(
    demand: Demand,
    rules: Rules,
    shelves: Records,
    levels: Floats,
    pack_sizes: Floats,
    stop_day: int,
) -> Records:
    """Play an order-up-to policy, (R, S), until just before `stop_day`, and give the shelves then.

    A shelf starts full on its `day`, which is one of dispatch. A pack size of 0 is none.
    """
    shelves, work = shelves.copy(), np.empty((2, stop_day - int(shelves["day"].min())))
    _replay(demand, rules, shelves, levels, pack_sizes, stop_day, work)
    return shelves


@kernel
def _sales_by_day(demand: Demand, first_day: int, sold: Floats) -> None:
    for line in range(len(sold)):
        _by_day(demand, line, first_day, first_day + sold.shape[1], sold[line])


@kernel
def _sold_between(
    demand: Demand, lines: Integers, first_day: Integers, stop_day: int, work: Floats, units: Floats
) -> None:
    for at in range(len(lines)):
        _by_day(demand, lines[at], first_day[at], stop_day, work)
        for day in range(stop_day - first_day[at]):
            units[at] += work[day]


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
        days, lead_days = stop_day - shelf.day, shelf.lead_days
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
                on_order, next_dispatch = on_order + quantity, day + shelf.interval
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

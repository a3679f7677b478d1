"""Choose one interval for each line so that all fit a warehouse: a multiple-choice knapsack.

A price on space gives a lower bound and a plan that fits. The few lines whose other choices cost
little more at that price are then searched exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import helper
from consignflow.model.records import Floats, Integers

_MOST_PRICES, _SEARCHED_LINES = 100, 48


class Knapsack(NamedTuple):
    """A consignee at one lead time, and working space for its search."""

    costs: Floats
    """Lines × slots; infinite where not allowed."""
    space: Floats
    trial: Integers
    """A slot for each line, as are the next three."""
    overfull: Integers
    fitting: Integers
    best: Integers
    searched: Integers
    """The lines that are searched exactly, the most doubtful first."""
    doubt: Floats
    """For each of those, the least that another slot costs more, at the price of space."""
    path: Integers
    """For each of those, the slot that the search is at."""
    sums: Floats
    """Four rows by depth of the search; see `_search`."""


def new_knapsack(lines: int, slots: int) -> Knapsack:
    costs, space = np.empty((2, lines, slots))
    trial, overfull, fitting, best = np.empty((4, lines), np.int64)
    searched, path = np.empty((2, _SEARCHED_LINES + 1), np.int64)
    doubt, sums = np.empty(_SEARCHED_LINES + 1), np.empty((4, _SEARCHED_LINES + 1))
    return Knapsack(costs, space, trial, overfull, fitting, best, searched, doubt, path, sums)


@helper
def copy_slots(source: Integers, target: Integers, count: int) -> None:
    for line in range(count):
        target[line] = source[line]


@helper
def _choose(sack: Knapsack, count: int, first: int, price: float) -> tuple[float, float]:
    """Put each line's best slot at a price into `trial`, and give their cost and space.

    At an infinite price that is its smallest. The cost is infinite if a line has no slot.
    """
    cost = used = 0.0
    for line in range(count):
        chosen, least = first, math.inf
        for slot in range(first, sack.costs.shape[1]):
            if sack.costs[line, slot] < math.inf:
                space = sack.space[line, slot]
                value = space if price == math.inf else sack.costs[line, slot] + price * space
                if value < least:
                    chosen, least = slot, value
        sack.trial[line] = chosen
        cost += sack.costs[line, chosen]
        used += sack.space[line, chosen]
    return cost, used


@helper
def pack(
    sack: Knapsack, count: int, first: int, room: float, cutoff: float, slack: float, nodes: int
) -> tuple[float, float, float]:
    """Fit `count` lines, each from the slot `first` on, into `room`.

    Returns the cost of the plan left in `fitting`, a lower bound and the price of space. The cost
    is infinite if no plan can beat `cutoff`. Gains below `slack` are not searched for.
    """
    low_cost, low_space = _choose(sack, count, first, 0.0)
    if low_space <= room or low_cost == math.inf:
        copy_slots(sack.trial, sack.fitting, count)
        return low_cost, low_cost, 0.0
    copy_slots(sack.trial, sack.overfull, count)
    high_cost, high_space = _choose(sack, count, first, math.inf)
    if high_space > room:
        return math.inf, math.inf, 0.0
    copy_slots(sack.trial, sack.fitting, count)

    # The bound is concave in the price. Try where the tangents from the two sides cross.
    bound = price = 0.0
    for _ in range(_MOST_PRICES):
        price = max((high_cost - low_cost) / (low_space - high_space), 0.0)
        cost, used = _choose(sack, count, first, price)
        bound = cost + price * (used - room)
        if bound >= cutoff:
            return math.inf, bound, price
        if low_cost + price * (low_space - room) - bound <= 1e-13 * (abs(cost) + price * room):
            break
        if used <= room:
            high_cost, high_space = cost, used
        else:
            low_cost, low_space = cost, used
        copy_slots(sack.trial, sack.fitting if used <= room else sack.overfull, count)

    for line in range(count):  # fill the room with the overfull plan's choices, as far as they go
        small, large = sack.fitting[line], sack.overfull[line]
        extra = sack.space[line, large] - sack.space[line, small]
        gain = sack.costs[line, small] - sack.costs[line, large]
        if gain > 0.0 and high_space + extra <= room:
            sack.fitting[line], high_space, high_cost = large, high_space + extra, high_cost - gain
    if high_cost - bound <= slack:
        return high_cost, bound, price
    cost, unseen = _search(sack, count, first, price, room - high_space, high_cost, slack, nodes)
    return cost, min(cost, max(bound, unseen)), price


@helper
def _loss(sack: Knapsack, line: int, slot: int, price: float) -> float:
    """Give how much more a slot costs than the line's best, with its space at a price."""
    best = sack.trial[line]
    space = sack.space[line, slot] - sack.space[line, best]
    return sack.costs[line, slot] - sack.costs[line, best] + price * space


@helper
def _most_doubtful(sack: Knapsack, count: int, first: int, price: float) -> tuple[int, float]:
    """Fill `searched`. Returns how many lines it has, and the least doubt among all others."""
    listed = 0
    for line in range(count):
        doubt = math.inf
        for slot in range(first, sack.costs.shape[1]):
            if slot != sack.fitting[line] and sack.costs[line, slot] < math.inf:
                doubt = min(doubt, _loss(sack, line, slot, price))
        if doubt == math.inf or (listed > _SEARCHED_LINES and doubt >= sack.doubt[listed - 1]):
            continue
        place = min(listed, _SEARCHED_LINES)
        listed = place + 1
        while place > 0 and sack.doubt[place - 1] > doubt:
            sack.doubt[place], sack.searched[place] = (
                sack.doubt[place - 1],
                sack.searched[place - 1],
            )
            place -= 1
        sack.doubt[place], sack.searched[place] = doubt, line
    if listed > _SEARCHED_LINES:
        return _SEARCHED_LINES, sack.doubt[_SEARCHED_LINES]
    return listed, math.inf


@helper
def _search(
    sack: Knapsack,
    count: int,
    first: int,
    price: float,
    unused: float,
    cost: float,
    slack: float,
    nodes: int,
) -> tuple[float, float]:
    """Improve `fitting`, which costs `cost` and leaves `unused` room, by a depth-first search.

    A plan costs the bound, plus its lines' losses, plus the price of the room that it leaves.
    Returns the best cost, and the least that a plan can cost which the search has not seen.
    """
    depths, outside = _most_doubtful(sack, count, first, price)
    losses, rooms, can_free, can_fill = sack.sums[0], sack.sums[1], sack.sums[2], sack.sums[3]
    excess = price * unused
    for line in range(count):
        excess += _loss(sack, line, sack.fitting[line], price)
    bound = cost - excess
    losses[0], rooms[0], can_free[depths], can_fill[depths] = excess - price * unused, unused, 0, 0
    # The least doubtful go first, as most of their slots are ruled out at once.
    for depth in range(depths - 1, -1, -1):
        line = sack.searched[depths - 1 - depth]
        now = least = most = sack.space[line, sack.fitting[line]]
        for slot in range(first, sack.costs.shape[1]):
            if sack.costs[line, slot] < math.inf and _loss(sack, line, slot, price) < excess:
                least, most = min(least, sack.space[line, slot]), max(most, sack.space[line, slot])
        can_free[depth] = can_free[depth + 1] + now - least
        can_fill[depth] = can_fill[depth + 1] + most - now
        losses[0] -= _loss(sack, line, sack.fitting[line], price)
    copy_slots(sack.fitting, sack.overfull, count)  # the plan that the rooms are counted from

    slots, depth = sack.costs.shape[1] - first, 0
    sack.path[0] = -1
    while depth >= 0 and depths and nodes:
        sack.path[depth] += 1
        if sack.path[depth] == slots:
            depth -= 1
            continue
        line = sack.searched[depths - 1 - depth]
        slot = _slot_at(sack, line, sack.path[depth], first)
        if sack.costs[line, slot] == math.inf:
            continue
        loss = losses[depth] + _loss(sack, line, slot, price)
        room = rooms[depth] + sack.space[line, sack.overfull[line]] - sack.space[line, slot]
        least = loss + price * max(room - can_fill[depth + 1], 0.0)
        if least >= excess - slack or room + can_free[depth + 1] < 0.0:
            continue
        nodes -= 1
        if depth + 1 < depths:
            depth += 1
            losses[depth], rooms[depth], sack.path[depth] = loss, room, -1
            continue
        excess = least
        for step in range(depths):
            line = sack.searched[depths - 1 - step]
            sack.fitting[line] = _slot_at(sack, line, sack.path[step], first)
    return bound + excess, bound + min(outside, excess - slack) if nodes else bound


@helper
def _slot_at(sack: Knapsack, line: int, step: int, first: int) -> int:
    """Give a line's slots in the order of the search, which starts at its present one."""
    return first + (sack.overfull[line] - first + step) % (sack.costs.shape[1] - first)

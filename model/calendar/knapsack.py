"""Choose one interval for each line so that all fit a warehouse: a multiple-choice knapsack.

    minimise  Σ costs[line, slot]  subject to  Σ space[line, slot] ≤ room,  one slot a line

Lagrangian relaxation replaces the constraint by a price on space (the multiplier, in money per unit
of space and year). That gives a lower bound and a plan that fits. The *core*, the few lines with
another slot that costs little more at that price, is then searched by branch and bound. See
Kellerer, Pferschy and Pisinger (2004), Knapsack Problems, chapter 11.
"""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import helper
from consignflow.model.records import Floats, Integers

_MOST_PRICES, _CORE_LINES = 100, 48
"""The most prices of space to try, and the most lines in the core."""


class Knapsack(NamedTuple):
    """A consignee at one lead time, and working space for its search."""

    costs: Floats
    """Lines × slots, in money a year; infinite where not allowed."""
    space: Floats
    """Lines × slots: the room that the line takes at its peak stock."""
    trial: Integers
    """A plan, as a slot for each line: the best at the price last tried."""
    overfull: Integers
    """The last plan that needed too much room."""
    fitting: Integers
    """The last plan that fitted; in the end, the result of `solve_knapsack`."""
    best: Integers
    """Kept by the caller: the best plan over all lead times and visit intervals."""
    core: Integers
    """The lines that branch and bound may change, by rising margin."""
    margin: Floats
    """For each of those, the least reduced cost of a slot other than its present one."""
    path: Integers
    """By depth of the search, how many slots of that depth's line have been passed."""
    sums: Floats
    """Rows by depth: reduced costs so far, room left, and what deeper lines can free and fill."""


def new_knapsack(lines: int, slots: int) -> Knapsack:
    """Allocate working space for a consignee of up to `lines` lines."""
    costs, space = np.empty((2, lines, slots))
    trial, overfull, fitting, best = np.empty((4, lines), np.int64)
    core, path = np.empty((2, _CORE_LINES + 1), np.int64)
    margin, sums = np.empty(_CORE_LINES + 1), np.empty((4, _CORE_LINES + 1))
    return Knapsack(costs, space, trial, overfull, fitting, best, core, margin, path, sums)


@helper
def copy_slots(source: Integers, target: Integers, count: int) -> None:
    for line in range(count):
        target[line] = source[line]


@helper
def _solve_relaxation(sack: Knapsack, count: int, first: int, price: float) -> tuple[float, float]:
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
def solve_knapsack(
    sack: Knapsack, count: int, first: int, room: float, cutoff: float, slack: float, nodes: int
) -> tuple[float, float, float]:
    """Fit `count` lines, each from the slot `first` on, into `room` at the least cost.

    Returns the cost of the plan left in `fitting`, a lower bound and the price of space. The cost
    is infinite if no plan can beat `cutoff`. Gains below `slack` are not searched for, and branch
    and bound visits at most `nodes` nodes.
    """
    low_cost, low_space = _solve_relaxation(sack, count, first, 0.0)
    if low_space <= room or low_cost == math.inf:
        copy_slots(sack.trial, sack.fitting, count)
        return low_cost, low_cost, 0.0
    copy_slots(sack.trial, sack.overfull, count)
    high_cost, high_space = _solve_relaxation(sack, count, first, math.inf)
    if high_space > room:
        return math.inf, math.inf, 0.0
    copy_slots(sack.trial, sack.fitting, count)

    # The bound is concave in the price. Try where the tangents from the two sides cross.
    bound = price = 0.0
    for _ in range(_MOST_PRICES):
        price = max((high_cost - low_cost) / (low_space - high_space), 0.0)
        cost, used = _solve_relaxation(sack, count, first, price)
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
    cost, unseen = _branch_and_bound(
        sack, count, first, price, room - high_space, high_cost, slack, nodes
    )
    return cost, min(cost, max(bound, unseen)), price


@helper
def _reduced_cost(sack: Knapsack, line: int, slot: int, price: float) -> float:
    """Give how much more a slot costs than the line's best, with space charged at `price`."""
    best = sack.trial[line]
    space = sack.space[line, slot] - sack.space[line, best]
    return sack.costs[line, slot] - sack.costs[line, best] + price * space


@helper
def _select_core(sack: Knapsack, count: int, first: int, price: float) -> tuple[int, float]:
    """Fill `core` and `margin`. Returns the core's size, and the least margin outside it."""
    listed = 0
    for line in range(count):
        margin = math.inf
        for slot in range(first, sack.costs.shape[1]):
            if slot != sack.fitting[line] and sack.costs[line, slot] < math.inf:
                margin = min(margin, _reduced_cost(sack, line, slot, price))
        if margin == math.inf or (listed > _CORE_LINES and margin >= sack.margin[listed - 1]):
            continue
        place = min(listed, _CORE_LINES)
        listed = place + 1
        while place > 0 and sack.margin[place - 1] > margin:
            sack.margin[place], sack.core[place] = (
                sack.margin[place - 1],
                sack.core[place - 1],
            )
            place -= 1
        sack.margin[place], sack.core[place] = margin, line
    if listed > _CORE_LINES:
        return _CORE_LINES, sack.margin[_CORE_LINES]
    return listed, math.inf


@helper
def _branch_and_bound(
    sack: Knapsack,
    count: int,
    first: int,
    price: float,
    unused: float,
    cost: float,
    slack: float,
    nodes: int,
) -> tuple[float, float]:
    """Improve `fitting`, which costs `cost` and leaves `unused` room, depth first over the core.

    A plan costs the Lagrangian bound, plus its lines' reduced costs (`losses`), plus the price of
    the room that it leaves. Returns the best cost, and a lower bound on the plans not visited.
    """
    depths, outside = _select_core(sack, count, first, price)
    losses, rooms, can_free, can_fill = sack.sums[0], sack.sums[1], sack.sums[2], sack.sums[3]
    excess = price * unused
    for line in range(count):
        excess += _reduced_cost(sack, line, sack.fitting[line], price)
    bound = cost - excess
    losses[0], rooms[0], can_free[depths], can_fill[depths] = excess - price * unused, unused, 0, 0
    # The widest margins go first, as most of their slots are ruled out at once.
    for depth in range(depths - 1, -1, -1):
        line = sack.core[depths - 1 - depth]
        now = least = most = sack.space[line, sack.fitting[line]]
        for slot in range(first, sack.costs.shape[1]):
            if (
                sack.costs[line, slot] < math.inf
                and _reduced_cost(sack, line, slot, price) < excess
            ):
                least, most = min(least, sack.space[line, slot]), max(most, sack.space[line, slot])
        can_free[depth] = can_free[depth + 1] + now - least
        can_fill[depth] = can_fill[depth + 1] + most - now
        losses[0] -= _reduced_cost(sack, line, sack.fitting[line], price)
    copy_slots(sack.fitting, sack.overfull, count)  # the plan that the rooms are counted from

    slots, depth = sack.costs.shape[1] - first, 0
    sack.path[0] = -1
    while depth >= 0 and depths and nodes:
        sack.path[depth] += 1
        if sack.path[depth] == slots:
            depth -= 1
            continue
        line = sack.core[depths - 1 - depth]
        slot = _slot_at(sack, line, sack.path[depth], first)
        if sack.costs[line, slot] == math.inf:
            continue
        loss = losses[depth] + _reduced_cost(sack, line, slot, price)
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
            line = sack.core[depths - 1 - step]
            sack.fitting[line] = _slot_at(sack, line, sack.path[step], first)
    return bound + excess, bound + min(outside, excess - slack) if nodes else bound


@helper
def _slot_at(sack: Knapsack, line: int, step: int, first: int) -> int:
    """Give a line's slots in the order of the search, which starts at its present one."""
    return first + (sack.overfull[line] - first + step) % (sack.costs.shape[1] - first)

"""A price on a consignee's space: it gives a lower bound on cost, and plans that fit.

A table of choices has SLOTS plans for the same lines; a table of bounds has a Bounds per line.
"""

import math
from typing import NamedTuple

from consignflow.model.compiled import helper, inlined
from consignflow.model.paper.consignee import keep, kept
from consignflow.model.paper.curve import Bounds, Choice, cost_curve
from consignflow.model.paper.pricing import peak_shipments
from consignflow.model.paper.search import best_choice
from consignflow.model.records import ROUNDING, Floats, Record, Records

TRIAL, OVERFULL, FITTING, BEST = range(4)
SLOTS = 4

_MAX_PRICES = 120
_REPAIR_ROUNDS = 3


class Warehouse(NamedTuple):
    """One consignee at one lead time."""

    lines: Records
    case: int
    crash_cost: float
    capacity: float


@inlined
def space(line: Record, choice: Choice) -> float:
    utilisation = line.demand / line.production_rate
    peak = choice.size * peak_shipments(utilisation, choice.shipments - choice.delayed)
    return line.unit_space * peak


@helper
def copy_plan(choices: Floats, source: int, target: int, count: int) -> None:
    for index in range(count):
        keep(choices, target, index, kept(choices, source, index))


@helper
def _respond(house: Warehouse, bounds: Floats, index: int, price: float, room: float) -> Choice:
    """A line's best choice at a price and within some room. Its cost leaves the price out."""
    line, row = house.lines[index], bounds[index]
    max_stock = row[8] if room == math.inf else min(row[8], room / line.unit_space)
    within = Bounds(
        row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], max_stock, row[9],
        row[10] > 0.0,
    )  # fmt: skip
    found = best_choice(cost_curve(line, house.case, house.crash_cost, price), within)
    cost = found.cost - price * space(line, found)
    return Choice(cost, found.shipments, found.payments, found.delayed, found.size)


@helper
def _can_fit(house: Warehouse, bounds: Floats) -> bool:
    least, needs_more = 0.0, False
    for index in range(len(house.lines)):
        line, row = house.lines[index], bounds[index]
        delayed = row[0] - 1.0 if row[10] > 0.0 else min(row[5], row[0] - 1.0)
        least += space(line, Choice(0.0, row[0], 1.0, delayed, row[6]))
        needs_more |= row[6] == 0.0 and line.unit_space > 0.0
    return least < house.capacity if needs_more else least <= house.capacity * (1.0 + ROUNDING)


@helper
def find_price(
    house: Warehouse,
    bounds: Floats,
    choices: Floats,
    price: float,
    cutoff: float,
    tolerance: float,
) -> tuple[float, float, bool]:
    """Maximise the Lagrangian bound from a first `price`: (bound, its price, plans are ready).

    It gives up once the bound reaches `cutoff`. Otherwise FITTING holds the plan at the price just
    above the best, and OVERFULL the one just below, or FITTING again where space is free.
    """
    if not _can_fit(house, bounds):
        return math.inf, price, False
    # The bound must hold for plans that fit only within rounding, however high the price.
    count, capacity = len(house.lines), house.capacity * (1.0 + ROUNDING)
    bound, best_price = -math.inf, price
    low, low_cost, low_space = -1.0, 0.0, 0.0
    high, high_cost, high_space = math.inf, 0.0, 0.0
    stride, fitted_before = 1.1, False
    for _ in range(_MAX_PRICES):
        cost, used, scale = 0.0, 0.0, 0.0
        for index in range(count):
            choice = _respond(house, bounds, index, price, math.inf)
            keep(choices, TRIAL, index, choice)
            cost += choice.cost
            scale += abs(choice.cost)
            used += space(house.lines[index], choice)
        dual = cost + price * (used - capacity)
        if dual >= bound:
            bound, best_price = dual, price
        if bound >= cutoff:
            return bound, best_price, False
        fits = used <= capacity
        copy_plan(choices, TRIAL, FITTING if fits else OVERFULL, count)
        if fits and price == 0.0:
            copy_plan(choices, TRIAL, OVERFULL, count)
            return bound, 0.0, True
        if fits:
            high, high_cost, high_space = price, cost, used
        else:
            low, low_cost, low_space = price, cost, used

        # Space falls about as 1/√price, so both the steps and the secant work on 1/space².
        if low < 0.0 or high == math.inf:
            excess = (used / capacity) ** 2 - 1.0
            excess = min(excess, -1e-3) if fits else max(excess, 1e-3)
            price = max(0.0, price + stride * excess * (scale / used + price) / 2.0)
            stride *= 3.0
        else:
            # The two plans' tangents to the dual cross above its maximum.
            price = (high_cost - low_cost) / (low_space - high_space)
            if low_cost + price * (low_space - capacity) - bound <= tolerance * scale:
                break
            if fits != fitted_before:
                share = (1.0 - (low_space / capacity) ** 2) / (1.0 - (low_space / high_space) ** 2)
                price = low + max(1e-6, min(share, 1.0 - 1e-6)) * (high - low)
            if not low < price < high:
                break
        fitted_before = fits
    return bound, best_price, low >= 0.0 and high < math.inf


@helper
def mix_plans(house: Warehouse, choices: Floats) -> None:
    """TRIAL becomes FITTING, with as many of OVERFULL's cheaper choices as there is room for."""
    room = house.capacity
    for index in range(len(house.lines)):
        room -= space(house.lines[index], kept(choices, FITTING, index))
    for index in range(len(house.lines)):
        small, large = kept(choices, FITTING, index), kept(choices, OVERFULL, index)
        extra = space(house.lines[index], large) - space(house.lines[index], small)
        take = extra <= room and large.cost < small.cost
        room -= extra if take else 0.0
        keep(choices, TRIAL, index, large if take else small)


@helper
def repair(house: Warehouse, bounds: Floats, choices: Floats) -> float:
    """Make TRIAL fit and return its cost, infinite if it cannot.

    The line that loses least gives up what is too much; the line that gains most gets what is left.
    """
    cost, room = 0.0, house.capacity
    for index in range(len(house.lines)):
        cost += choices[TRIAL, index, 0]
        room -= space(house.lines[index], kept(choices, TRIAL, index))
    rounding = house.capacity * ROUNDING
    for _ in range(_REPAIR_ROUNDS):
        if abs(room) <= rounding:
            break
        chosen, least, replacement = -1, 0.0 if room > 0.0 else math.inf, kept(choices, TRIAL, 0)
        for index in range(len(house.lines)):
            now = kept(choices, TRIAL, index)
            allowed = space(house.lines[index], now) + room
            if house.lines[index].unit_space > 0.0 and allowed > 0.0:
                found = _respond(house, bounds, index, 0.0, allowed)
                if found.cost - now.cost < least:
                    chosen, least, replacement = index, found.cost - now.cost, found
        if chosen < 0:
            break
        line = house.lines[chosen]
        room += space(line, kept(choices, TRIAL, chosen)) - space(line, replacement)
        cost += least
        keep(choices, TRIAL, chosen, replacement)
    return cost if room >= -2.0 * rounding else math.inf

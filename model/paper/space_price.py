"""Share a consignee's warehouse among its lines, by Lagrangian relaxation of its capacity.

A price λ on space (the multiplier, in money per unit of space and year) makes the lines
independent. For every λ ≥ 0,

    dual(λ) = Σ over lines of least (cost + λ·space) − λ·capacity

is a lower bound on the cost, and its plan either fits or overfills the warehouse. `find_price`
maximises it; `mix_plans` and `repair` are heuristics that make a feasible plan from the result. See
Fisher (1981), "The Lagrangian relaxation method for solving integer programming problems".

`bounds` has a BOUNDS record for each line, and `choices` is SLOTS × lines of CHOICE records.
"""

import math
from typing import NamedTuple

from consignflow.model.compiled import helper, inlined
from consignflow.model.paper.curve import Choice, cost_curve, read_bounds, read_choice, write_choice
from consignflow.model.paper.pricing import peak_shipments
from consignflow.model.paper.search import best_choice
from consignflow.model.records import ROUNDING, Record, Records

TRIAL, OVERFULL, FITTING, BEST, RESIZED = range(5)
SLOTS = 5
"""The rows of `choices`: the plan being tried, the last too large, the last that fitted, the best
so far, and each line's best choice if it alone took up the room that `repair` last had left."""

_MAX_PRICES = 120
_REPAIR_ROUNDS = 3


class StorageProblem(NamedTuple):
    """One consignee at one lead time."""

    lines: Records
    case: int
    crash_cost: float
    capacity: float


@inlined
def space(line: Record, choice: Choice) -> float:
    """The room that a line takes up at its peak stock."""
    utilisation = line.demand / line.production_rate
    peak = choice.size * peak_shipments(utilisation, choice.shipments - choice.delayed)
    return line.unit_space * peak


@inlined
def _is_same(one: Choice, other: Choice) -> bool:
    return (
        one.size == other.size
        and one.shipments == other.shipments
        and one.payments == other.payments
        and one.delayed == other.delayed
    )


@helper
def copy_plan(choices: Records, source: int, target: int, count: int) -> None:
    """Copy the choices of `count` lines from one slot to another."""
    for index in range(count):
        choices[target, index] = choices[source, index]


@helper
def _best_at_price(
    warehouse: StorageProblem, bounds: Records, index: int, price: float, room: float
) -> Choice:
    """A line's best choice at a price and within some room. Its cost leaves the price out."""
    line, max_stock = warehouse.lines[index], bounds[index].max_stock
    if room != math.inf:
        max_stock = min(max_stock, room / line.unit_space)
    within = read_bounds(bounds[index], max_stock)
    found = best_choice(cost_curve(line, warehouse.case, warehouse.crash_cost, price), within)
    cost = found.cost - price * space(line, found)
    return Choice(cost, found.shipments, found.payments, found.delayed, found.size)


@helper
def _can_fit(warehouse: StorageProblem, bounds: Records) -> bool:
    """Whether the smallest policies that the bounds allow fit the warehouse."""
    least, needs_more = 0.0, False
    for index in range(len(warehouse.lines)):
        line, allowed = warehouse.lines[index], bounds[index]
        n, q = allowed.min_shipments, allowed.min_size
        k = n - 1.0 if allowed.delay_all else min(allowed.max_delayed, n - 1.0)
        least += space(line, Choice(cost=0.0, shipments=n, payments=1.0, delayed=k, size=q))
        needs_more |= q == 0.0 and line.unit_space > 0.0  # a shipment cannot be empty
    return (
        least < warehouse.capacity if needs_more else least <= warehouse.capacity * (1.0 + ROUNDING)
    )


@helper
def find_price(
    warehouse: StorageProblem,
    bounds: Records,
    choices: Records,
    price: float,
    cutoff: float,
    tolerance: float,
) -> tuple[float, float, bool]:
    """Search from `price` for the price on space that gives the highest lower bound on cost.

    Returns that (Lagrangian) bound, its price, and whether two plans are ready: FITTING, at a price
    just above, and OVERFULL, just below; where space is free they are the same. It gives up, with
    no plans, once the bound reaches `cutoff`.
    """
    if not _can_fit(warehouse, bounds):
        return math.inf, price, False
    # The bound must hold for plans that fit only within rounding, however high the price.
    count, capacity = len(warehouse.lines), warehouse.capacity * (1.0 + ROUNDING)
    bound, best_price = -math.inf, price
    # The best price lies between `low`, whose plan overfills, and `high`, whose plan fits.
    low, low_cost, low_space = -1.0, 0.0, 0.0
    high, high_cost, high_space = math.inf, 0.0, 0.0
    stride, fitted_before = 1.1, False
    for _ in range(_MAX_PRICES):
        cost, used, scale, is_between = 0.0, 0.0, 0.0, low >= 0.0 and high < math.inf
        for index in range(count):
            # A choice that is best at two prices is best at every price between them.
            choice = read_choice(choices[FITTING, index])
            if not (is_between and _is_same(choice, read_choice(choices[OVERFULL, index]))):
                choice = _best_at_price(warehouse, bounds, index, price, math.inf)
            write_choice(choices[TRIAL, index], choice)
            cost += choice.cost
            scale += abs(choice.cost)
            used += space(warehouse.lines[index], choice)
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
def mix_plans(warehouse: StorageProblem, choices: Records) -> None:
    """Make TRIAL from FITTING and as many of OVERFULL's cheaper choices as there is room for."""
    room = warehouse.capacity
    for index in range(len(warehouse.lines)):
        room -= space(warehouse.lines[index], read_choice(choices[FITTING, index]))
    for index in range(len(warehouse.lines)):
        small, large = read_choice(choices[FITTING, index]), read_choice(choices[OVERFULL, index])
        extra = space(warehouse.lines[index], large) - space(warehouse.lines[index], small)
        take = extra <= room and large.cost < small.cost
        room -= extra if take else 0.0
        write_choice(choices[TRIAL, index], large if take else small)


@helper
def repair(warehouse: StorageProblem, bounds: Records, choices: Records) -> float:
    """Make TRIAL fit and return its cost, infinite if it cannot.

    The line that loses least gives up what is too much; the line that gains most gets what is left.
    """
    cost, room = 0.0, warehouse.capacity
    for index in range(len(warehouse.lines)):
        cost += choices[TRIAL, index].cost
        room -= space(warehouse.lines[index], read_choice(choices[TRIAL, index]))
    rounding, resized_for = warehouse.capacity * ROUNDING, -math.inf
    for _ in range(_REPAIR_ROUNDS):
        if abs(room) <= rounding:
            break
        chosen, replacement = -1, read_choice(choices[TRIAL, 0])
        least = 0.0 if room > 0.0 else math.inf
        for index in range(len(warehouse.lines)):
            now = read_choice(choices[TRIAL, index])
            allowed = space(warehouse.lines[index], now) + room
            if warehouse.lines[index].unit_space > 0.0 and allowed > 0.0:
                # A choice that was best with more room, and still fits, is still the best.
                found = read_choice(choices[RESIZED, index])
                if not 0.0 < room <= resized_for or space(warehouse.lines[index], found) > allowed:
                    found = _best_at_price(warehouse, bounds, index, 0.0, allowed)
                    write_choice(choices[RESIZED, index], found)
                if found.cost - now.cost < least:
                    chosen, least, replacement = index, found.cost - now.cost, found
        if chosen < 0:
            break
        line, resized_for = warehouse.lines[chosen], room
        room += space(line, read_choice(choices[TRIAL, chosen])) - space(line, replacement)
        cost += least
        write_choice(choices[TRIAL, chosen], replacement)
    return cost if room >= -2.0 * rounding else math.inf

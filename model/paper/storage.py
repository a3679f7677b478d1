"""Lines that share a warehouse: branch and bound over the bounds from a price on space."""

import math

import numpy as np

from consignflow.model.compiled import helper, kernel
from consignflow.model.paper.consignee import adopt, kept
from consignflow.model.paper.curve import (
    Bounds,
    Choice,
    daily_transit_cost,
    line_bounds,
)
from consignflow.model.paper.records import Rules
from consignflow.model.paper.space_price import (
    BEST,
    FITTING,
    OVERFULL,
    SLOTS,
    TRIAL,
    Warehouse,
    copy_plan,
    find_price,
    mix_plans,
    repair,
    space,
)
from consignflow.model.records import STORAGE_LIMIT, Floats, Integers, Network, Plan, Records

SMALL_CONSIGNEE = 20
"""Up to this many lines the search aims at a proof; beyond it, at this share of the cost."""
TARGET_GAP = 1e-4
PROOF_TOLERANCE = 1e-9
"""A gap below this share of the cost is rounding."""
_SMALL_NODES, _LARGE_NODES = 4000, 100

# A node narrows its parent by one column of one line's bounds; a root is a lead time.
_NODE = np.dtype(
    [(name, np.int64) for name in ("parent", "corner", "line", "column")]
    + [(name, np.float64) for name in ("value", "bound", "price")]
)


def bounds_table(lines: Records, case: int, rules: Rules) -> Floats:
    table = np.empty((len(lines), len(Bounds._fields)))
    _fill_bounds(lines, case, rules, table)
    return table


def fit_storage(network: Network, case: int, bounds: Floats, crowded: Integers, plan: Plan) -> None:
    """Replan the `crowded` consignees, whose plan overfills their warehouse, in place."""
    most_lines = np.diff(network.starts)[crowded].max()
    nodes = np.empty(_SMALL_NODES + np.diff(network.lead_times.starts).max(), _NODE)
    choices = np.empty((SLOTS, most_lines, len(Choice._fields)))
    narrowed = np.empty((most_lines, len(Bounds._fields)))
    _fit_storage(network, case, bounds, crowded, plan, nodes, choices, narrowed)


@kernel
def _fill_bounds(lines: Records, case: int, rules: Rules, table: Floats) -> None:
    for index in range(len(lines)):
        bounds = line_bounds(lines[index], case, rules)
        numbers = bounds[:10]
        for column in range(10):
            table[index, column] = numbers[column]
        table[index, 10] = 1.0 if bounds.delay_all else 0.0


@helper
def _narrow(nodes: Records, node: int, bounds: Floats, narrowed: Floats) -> None:
    for index in range(len(bounds)):
        for column in range(bounds.shape[1]):
            narrowed[index, column] = bounds[index, column]
    while nodes[node].parent >= 0:
        step = nodes[node]
        now = narrowed[step.line, step.column]
        is_minimum = step.column % 2 == 0
        narrowed[step.line, step.column] = (
            max(now, step.value) if is_minimum else min(now, step.value)
        )
        node = step.parent


@helper
def _split(lines: Records, choices: Floats) -> tuple[int, int, float, float]:
    """Where the plans on either side of the price differ most in a whole number.

    Returns the line (-1 for none), the column of that number's minimum, and the values to part at.
    """
    split, widest = (-1, 0, 0.0, 0.0), -1.0
    for index in range(len(lines)):
        small, large = kept(choices, FITTING, index), kept(choices, OVERFULL, index)
        pack_size, unit = lines[index].pack_size, 1.0
        if small.shipments != large.shipments:
            column, middle = 0, (small.shipments + large.shipments) / 2.0
        elif small.delayed != large.delayed:
            column, middle = 4, (small.delayed + large.delayed) / 2.0
        elif pack_size > 0.0 and small.size != large.size:
            column, middle, unit = 6, (small.size + large.size) / (2.0 * pack_size), pack_size
        elif small.payments != large.payments:
            column, middle = 2, (small.payments + large.payments) / 2.0
        else:
            continue
        width = abs(space(lines[index], large) - space(lines[index], small))
        if width > widest:
            below = np.floor(middle + 0.25)
            split, widest = (index, column, below * unit, (below + 1.0) * unit), width
    return split


@kernel
def _fit_storage(
    network: Network,
    case: int,
    all_bounds: Floats,
    crowded: Integers,
    plan: Plan,
    nodes: Records,
    choices: Floats,
    narrowed: Floats,
) -> None:
    days, crash_cost = network.lead_times.days, network.lead_times.crash_cost
    for consignee in crowded:
        first, stop = network.starts[consignee], network.starts[consignee + 1]
        lines, bounds = network.lines[first:stop], all_bounds[first:stop]
        small = len(lines) <= SMALL_CONSIGNEE
        daily_cost = 0.0
        for index in range(len(lines)):
            daily_cost += daily_transit_cost(lines[index])

        # The lead time that won without the capacity goes first: it usually rules out the others.
        roots, longest = 0, network.lead_times.starts[consignee]
        for corner in range(longest, network.lead_times.starts[consignee + 1]):
            root = nodes[roots]
            root.parent, root.corner, root.price = -1, corner, 0.0
            root.bound = (
                -math.inf if days[corner] == plan.policies[first].lead_time_days else -1e300
            )
            roots += 1
        count, most_nodes = roots, roots + (_SMALL_NODES if small else _LARGE_NODES)

        best_total, best_corner, cutoff = math.inf, longest, math.inf
        lowest_left, last_price = math.inf, 0.0
        while True:
            node = 0
            for other in range(1, count):
                if nodes[other].bound < nodes[node].bound:
                    node = other
            if nodes[node].bound >= cutoff:
                lowest_left = min(lowest_left, nodes[node].bound)
                break
            corner = nodes[node].corner
            transit_cost = daily_cost * days[corner]
            house = Warehouse(lines, case, crash_cost[corner], network.capacity[consignee])
            _narrow(nodes, node, bounds, narrowed)
            bound, price, ready = find_price(
                house,
                narrowed,
                choices,
                last_price if node < roots else nodes[node].price,
                cutoff - transit_cost,
                PROOF_TOLERANCE / 1000 if small else TARGET_GAP / 1000,
            )
            bound = max(bound + transit_cost, nodes[node].bound)
            nodes[node].bound, nodes[node].price, last_price = math.inf, price, price

            for attempt in range(2 if ready else 0):
                if attempt == 0:
                    mix_plans(house, choices)
                else:
                    copy_plan(choices, OVERFULL, TRIAL, len(lines))
                total = repair(house, bounds, choices) + transit_cost
                if total < best_total:
                    best_total, best_corner = total, corner
                    copy_plan(choices, TRIAL, BEST, len(lines))
                    cutoff = total - (PROOF_TOLERANCE / 2.0 if small else TARGET_GAP) * abs(total)
                if bound >= cutoff:
                    break

            line, column, below, above = _split(lines, choices)
            if not ready or bound >= cutoff or line < 0 or count + 2 > most_nodes:
                lowest_left = min(lowest_left, bound)
                continue
            for side in range(2):
                child = nodes[count]
                child.parent, child.corner, child.bound, child.price = node, corner, bound, price
                child.line, child.column = line, column + side
                child.value = below if side else above
                count += 1

        outcome = plan.outcomes[consignee]
        outcome.feasible = best_total < math.inf
        if not outcome.feasible:
            continue
        gap = best_total - lowest_left
        outcome.gap = gap if gap > PROOF_TOLERANCE * abs(best_total) else 0.0
        outcome.space_price = nodes[best_corner - longest].price
        for index in range(len(lines)):
            policy, choice = plan.policies[first + index], kept(choices, BEST, index)
            if (
                choice.size != policy.shipment_size
                or choice.shipments != policy.shipments
                or choice.delayed != policy.delayed_shipments
                or days[best_corner] != policy.lead_time_days
            ):
                policy.limited_by = STORAGE_LIMIT
            adopt(policy, choice, days[best_corner], crash_cost[best_corner])

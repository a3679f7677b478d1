"""Plan lines that compete for one warehouse, by best-first branch and bound.

    minimise the lines' summed cost, subject to  Σ unit_space·peak_stock ≤ storage_capacity

The tree has a root for each candidate lead time. space_price.py gives each node a Lagrangian lower
bound and feasible plans, and branching.py keeps the tree. A search that stops short of a proof
reports its optimality gap, in money a year.
"""

import math

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.paper.branching import (
    NO_LINE,
    NO_PARENT,
    NODE,
    add_children,
    choose_split,
    most_promising,
    narrow,
)
from consignflow.model.paper.consignee import write_policy
from consignflow.model.paper.curve import (
    BOUNDS,
    CHOICE,
    daily_transit_cost,
    line_bounds,
    read_choice,
    write_bounds,
)
from consignflow.model.paper.records import PaperRules
from consignflow.model.paper.space_price import (
    BEST,
    OVERFULL,
    SLOTS,
    TRIAL,
    StorageProblem,
    copy_plan,
    find_price,
    mix_plans,
    repair,
)
from consignflow.model.records import STORAGE_LIMIT, Integers, Network, Records, Solution

SMALL_CONSIGNEE = 20
"""Up to this many lines the search aims at a proof of optimality."""
TARGET_GAP = 1e-4
"""With more lines it stops within this share of the cost."""
PROOF_TOLERANCE = 1e-9
"""A gap below this share of the cost is rounding."""
_SMALL_NODES, _LARGE_NODES = 4000, 100
"""The most nodes in the tree of a small and of a large consignee."""

# Bounds that put the roots ahead of every other node, and one root ahead of the rest.
_FIRST_ROOT, _OTHER_ROOT = -math.inf, -1e300


def bounds_table(lines: Records, case: int, rules: PaperRules) -> Records:
    """A BOUNDS record for each line, with all that its contract and limits allow."""
    table = np.empty(len(lines), BOUNDS)
    _fill_bounds(lines, case, rules, table)
    return table


def fit_storage(
    network: Network, case: int, bounds: Records, crowded: Integers, plan: Solution
) -> None:
    """Replan the consignees whose plan overfills their warehouse, in place.

    Args:
        network: All the consignees of `plan`.
        case: The contract, from 1 to 4.
        bounds: A BOUNDS record for each line of the network.
        crowded: The indices of the consignees to replan.
        plan: The optimum without storage capacity. Their policies and outcomes are overwritten;
            where nothing fits, the outcome is marked infeasible and the policies stay.
    """
    most_lines = np.diff(network.starts)[crowded].max()
    nodes = np.empty(_SMALL_NODES + np.diff(network.lead_times.starts).max(), NODE)
    choices = np.empty((SLOTS, most_lines), CHOICE)
    narrowed = np.empty(most_lines, BOUNDS)
    _fit_storage(network, case, bounds, crowded, plan, nodes, choices, narrowed)


@kernel
def _fill_bounds(lines: Records, case: int, rules: PaperRules, table: Records) -> None:
    for index in range(len(lines)):
        write_bounds(table[index], line_bounds(lines[index], case, rules))


@inlined
def _write_best(choices: Records, days: float, crash_cost: float, policies: Records) -> None:
    """Replace a consignee's policies by the BEST plan, and mark those that storage changed."""
    for index in range(len(policies)):
        policy, choice = policies[index], read_choice(choices[BEST, index])
        if (
            choice.size != policy.shipment_size
            or choice.shipments != policy.shipments
            or choice.delayed != policy.delayed_shipments
            or days != policy.lead_time_days
        ):
            policy.limited_by = STORAGE_LIMIT
        write_policy(policy, choice, days, crash_cost)


@kernel
def _fit_storage(
    network: Network,
    case: int,
    all_bounds: Records,
    crowded: Integers,
    plan: Solution,
    nodes: Records,
    choices: Records,
    narrowed: Records,
) -> None:
    """Search each crowded consignee's tree, lowest bound first. The last three are scratch."""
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
            root.parent, root.corner, root.price = NO_PARENT, corner, 0.0
            has_won = days[corner] == plan.policies[first].lead_time_days
            root.bound = _FIRST_ROOT if has_won else _OTHER_ROOT
            roots += 1
        count, most_nodes = roots, roots + (_SMALL_NODES if small else _LARGE_NODES)

        # A node whose bound reaches `cutoff` cannot gain enough to be worth exploring.
        best_total, best_corner, cutoff = math.inf, longest, math.inf
        lowest_open, last_price = math.inf, 0.0
        while True:
            node = most_promising(nodes, count)
            if nodes[node].bound >= cutoff:
                lowest_open = min(lowest_open, nodes[node].bound)
                break
            corner = nodes[node].corner
            transit_cost = daily_cost * days[corner]
            warehouse = StorageProblem(lines, case, crash_cost[corner], network.capacity[consignee])
            narrow(nodes, node, bounds, narrowed)
            bound, price, ready = find_price(
                warehouse,
                narrowed,
                choices,
                last_price if node < roots else nodes[node].price,
                cutoff - transit_cost,
                PROOF_TOLERANCE / 1000 if small else TARGET_GAP / 1000,
            )
            bound = max(bound + transit_cost, nodes[node].bound)
            nodes[node].bound, nodes[node].price, last_price = math.inf, price, price

            # Two plans that may fit: a mix of those on either side of the price, and the fuller.
            for attempt in range(2 if ready else 0):
                if attempt == 0:
                    mix_plans(warehouse, choices)
                else:
                    copy_plan(choices, OVERFULL, TRIAL, len(lines))
                total = repair(warehouse, bounds, choices) + transit_cost
                if total < best_total:
                    best_total, best_corner = total, corner
                    copy_plan(choices, TRIAL, BEST, len(lines))
                    cutoff = total - (PROOF_TOLERANCE / 2.0 if small else TARGET_GAP) * abs(total)
                if bound >= cutoff:
                    break

            line, quantity, below, above = choose_split(lines, choices)
            if not ready or bound >= cutoff or line == NO_LINE or count + 2 > most_nodes:
                lowest_open = min(lowest_open, bound)
            else:
                count = add_children(nodes, count, node, bound, (line, quantity, below, above))

        outcome = plan.outcomes[consignee]
        outcome.feasible = best_total < math.inf
        if not outcome.feasible:
            continue
        gap = best_total - lowest_open
        outcome.gap = gap if gap > PROOF_TOLERANCE * abs(best_total) else 0.0
        outcome.space_price = nodes[best_corner - longest].price
        _write_best(choices, days[best_corner], crash_cost[best_corner], plan.policies[first:stop])

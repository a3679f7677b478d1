"""The exact optimum of whole consignees: one lead time each, and the best policy of every line."""

import math

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.paper import shortcut
from consignflow.model.paper.curve import Choice, cost_curve, daily_transit_cost, line_bounds
from consignflow.model.paper.limits import holding_limit
from consignflow.model.paper.records import POLICY, Rules
from consignflow.model.paper.search import best_choice
from consignflow.model.paper.shortcut import LANES, PROVEN_FREE, UNPROVEN
from consignflow.model.records import NO_LIMIT, OUTCOME, Floats, Network, Plan, Record, Records

_VERDICT = len(Choice._fields)


def plan_lines(network: Network, case: int, rules: Rules) -> Plan:
    """The optimum of one case, as if storage were unlimited."""
    plan = Plan(np.empty(len(network.lines), POLICY), np.zeros(len(network.capacity), OUTCOME))
    choices = np.empty((2, np.diff(network.starts).max(), _VERDICT + 1))
    line_costs, block = np.empty(len(network.lead_times.days)), np.ones(shortcut.BLOCK_SIZE)
    _plan_lines(network, case, rules, plan, choices, line_costs, block)
    return plan


@inlined
def keep(choices: Floats, slot: int, line: int, choice: Choice) -> None:
    for field in range(len(choice)):
        choices[slot, line, field] = choice[field]


@inlined
def kept(choices: Floats, slot: int, line: int) -> Choice:
    return Choice(
        choices[slot, line, 0],
        choices[slot, line, 1],
        choices[slot, line, 2],
        choices[slot, line, 3],
        choices[slot, line, 4],
    )


@inlined
def adopt(policy: Record, choice: Choice, days: float, crash_cost: float) -> None:
    policy.shipments = choice.shipments
    policy.payments = choice.payments
    policy.delayed_shipments = choice.delayed
    policy.shipment_size = choice.size
    policy.lead_time_days = days
    policy.crash_cost = crash_cost


@inlined
def _solve_lines(
    lines: Records,
    case: int,
    crash_cost: float,
    rules: Rules,
    choices: Floats,
    slot: int,
    block: Floats,
) -> float:
    """Keep each line's best choice at one lead time, and return the sum of their costs."""
    cost = 0.0
    for first in range(0, len(lines), LANES):
        count = len(lines) - first if len(lines) - first < LANES else LANES
        for lane in range(count):
            line = lines[first + lane]
            curve = cost_curve(line, case, crash_cost, 0.0)
            shortcut.load(block, lane, curve, line_bounds(line, case, rules))
        shortcut.try_block(block, count, float(rules.max_shipments), float(rules.max_payments))
        for lane in range(count):
            line = lines[first + lane]
            choice, verdict = shortcut.result(block, lane)
            bounds = line_bounds(line, case, rules)
            if line.pack_size > 0.0 or (bounds.max_delayed > 0.0 and not bounds.delay_all):
                verdict = UNPROVEN
            if verdict == UNPROVEN:
                choice = best_choice(cost_curve(line, case, crash_cost, 0.0), bounds)
            keep(choices, slot, first + lane, choice)
            choices[slot, first + lane, _VERDICT] = verdict
            cost += choice.cost
    return cost


@kernel
def _plan_lines(
    network: Network,
    case: int,
    rules: Rules,
    plan: Plan,
    choices: Floats,
    line_costs: Floats,
    block: Floats,
) -> None:
    """The last three are scratch; `line_costs` has the lines' summed cost at each breakpoint."""
    lines, days, crash_cost = network.lines, network.lead_times.days, network.lead_times.crash_cost
    for consignee in range(len(plan.outcomes)):
        first, stop = network.starts[consignee], network.starts[consignee + 1]
        longest = network.lead_times.starts[consignee]
        shortest = network.lead_times.starts[consignee + 1] - 1
        daily_cost = 0.0
        for index in range(first, stop):
            daily_cost += daily_transit_cost(lines[index])
        for corner in range(longest, shortest + 1):
            line_costs[corner] = math.nan

        best_total, best_corner, slot = math.inf, longest, 0
        corner = longest
        while corner >= 0:
            cost = _solve_lines(
                lines[first:stop], case, crash_cost[corner], rules, choices, slot, block
            )
            line_costs[corner] = cost
            total = cost + daily_cost * days[corner]
            if total < best_total or corner == longest:
                best_total, best_corner, slot = total, corner, 1 - slot
            if corner == longest and shortest > longest:
                corner = shortest
                continue

            # The lines' cost is concave in the crashing cost, so a chord between two solved
            # breakpoints bounds those between them. Solve the most promising one, if any can win.
            corner, lowest, left, right = -1, best_total, longest, longest
            for candidate in range(longest + 1, shortest):
                if not math.isnan(line_costs[candidate]):
                    left = candidate
                    continue
                while right < candidate or math.isnan(line_costs[right]):
                    right += 1
                width = crash_cost[right] - crash_cost[left]
                share = (crash_cost[candidate] - crash_cost[left]) / width if width > 0.0 else 0.0
                chord = line_costs[left] + share * (line_costs[right] - line_costs[left])
                if chord + daily_cost * days[candidate] < lowest:
                    corner, lowest = candidate, chord + daily_cost * days[candidate]

        plan.outcomes[consignee].feasible = True
        for index in range(first, stop):
            choice, policy = kept(choices, 1 - slot, index - first), plan.policies[index]
            adopt(policy, choice, days[best_corner], crash_cost[best_corner])
            policy.case, policy.limited_by = case, NO_LIMIT
            if choices[1 - slot, index - first, _VERDICT] != PROVEN_FREE:
                curve = cost_curve(lines[index], case, crash_cost[best_corner], 0.0)
                bounds = line_bounds(lines[index], case, rules)
                policy.limited_by = holding_limit(curve, bounds, choice)

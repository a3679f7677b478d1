"""The exact optimum of whole consignees: one lead time each, and the best policy of every line.

The best lead time is a breakpoint (a corner) of the crashing cost B(l). The longest and the
shortest are solved first, and one between them only if its lower bound could still win. At each, a
line goes through shortcut.py, and through search.py if that proves nothing. Storage capacity is
left to storage.py. Costs are in money a year.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.paper import shortcut
from consignflow.model.paper.curve import (
    Choice,
    cost_curve,
    daily_transit_cost,
    gross_margin,
    line_bounds,
)
from consignflow.model.paper.limits import binding_limit
from consignflow.model.paper.records import POLICY, PaperRules
from consignflow.model.paper.search import best_choice
from consignflow.model.paper.shortcut import LANES, PROVEN_FREE, UNPROVEN
from consignflow.model.records import (
    NO_LIMIT,
    OUTCOME,
    Floats,
    Integers,
    LeadTimes,
    Network,
    Optima,
    Record,
    Records,
)

_NO_CORNER = -1


class _Scratch(NamedTuple):
    """Working space for one consignee at a time, since kernels cannot allocate."""

    blocks: Records
    """The lines, with their choices at the lead time being tried."""
    kept: Records
    """Their choices at the best lead time so far."""
    line_costs: Floats
    """The lines' summed cost at each breakpoint; NaN until it is solved."""


def search_lines(
    network: Network, cases: Sequence[int], rules: PaperRules, with_policies: bool
) -> list[tuple[Records, Optima]]:
    """Find the optimum of each case, as if storage were unlimited.

    Gives each case's policies, which are empty unless asked for, and its consignees' profits.
    """
    policies = np.empty((len(cases), len(network.lines) * with_policies), POLICY)
    shape = (len(cases), len(network.capacity))
    optima = Optima(np.empty(shape), np.empty(shape, bool), np.zeros(shape, OUTCOME))
    blocks = math.ceil(np.diff(network.starts).max() / LANES)
    scratch = _Scratch(
        blocks=np.zeros(blocks, shortcut.BLOCK),
        kept=np.empty(blocks, shortcut.ANSWERS),
        line_costs=np.empty(len(network.lead_times.days)),
    )
    _plan_lines(network, np.array(cases), rules, policies, optima, scratch)
    return [(own, Optima(*found)) for own, *found in zip(policies, *optima, strict=True)]


@inlined
def write_policy(policy: Record, choice: Choice, days: float, crash_cost: float) -> None:
    """Write a choice and its lead time to a POLICY record."""
    policy.shipments = choice.shipments
    policy.payments = choice.payments
    policy.delayed_shipments = choice.delayed
    policy.shipment_size = choice.size
    policy.lead_time_days = days
    policy.crash_cost = crash_cost


@inlined
def _load_lines(lines: Records, rules: PaperRules, blocks: Records) -> tuple[float, float]:
    """Put the lines into blocks. Returns their gross margin, and the cost of a day of lead time."""
    margin = daily_cost = 0.0
    for first in range(0, len(lines), LANES):
        block, count = blocks[first // LANES], min(LANES, len(lines) - first)
        for lane in range(count):
            line = lines[first + lane]
            shortcut.load(block, lane, line, rules)
            margin += gross_margin(line)
            daily_cost += daily_transit_cost(line)
    return margin, daily_cost


@inlined
def _solve_lines(
    lines: Records, case: int, crash_cost: float, rules: PaperRules, blocks: Records
) -> float:
    """Find each loaded line's best choice at one lead time, and return their summed cost."""
    cost, max_shipments, max_payments = 0.0, float(rules.max_shipments), float(rules.max_payments)
    for first in range(0, len(lines), LANES):
        block, count = blocks[first // LANES], min(LANES, len(lines) - first)
        shortcut.try_block(block, count, crash_cost, max_shipments, max_payments)
        for lane in range(count):
            if block.verdict[lane] == UNPROVEN:
                line = lines[first + lane]
                curve = cost_curve(line, case, crash_cost, 0.0)
                choice = best_choice(curve, line_bounds(line, case, rules))
                shortcut.set_answer(block, lane, choice, UNPROVEN)
            cost += block.cost[lane]
    return cost


@inlined
def _copy_answers(source: Record, target: Record, count: int) -> None:
    for lane in range(count):
        choice, verdict = shortcut.answer(source, lane)
        shortcut.set_answer(target, lane, choice, verdict)


@inlined
def _keep_choices(scratch: _Scratch, lines: int) -> None:
    """Save the present choices of so many lines as the best so far."""
    for first in range(0, lines, LANES):
        at = first // LANES
        _copy_answers(scratch.blocks[at], scratch.kept[at], min(LANES, lines - first))


@inlined
def _write_kept(
    lines: Records,
    case: int,
    days: float,
    crash_cost: float,
    rules: PaperRules,
    scratch: _Scratch,
    policies: Records,
) -> bool:
    """Write the kept choices to the lines' policies, each with the limit that holds it.

    Returns whether any limit does. If `policies` is empty, that is all that is worked out.
    """
    is_limited = False
    for first in range(0, len(lines), LANES):
        block, count = scratch.blocks[first // LANES], min(LANES, len(lines) - first)
        _copy_answers(scratch.kept[first // LANES], block, count)
        shortcut.finish(block, count, crash_cost)
        for lane in range(count):
            choice, verdict = shortcut.answer(block, lane)
            limit = int(block.touched[lane])
            if (verdict != PROVEN_FREE) & (limit == NO_LIMIT):
                line = lines[first + lane]
                curve = cost_curve(line, case, crash_cost, 0.0)
                limit = binding_limit(curve, line_bounds(line, case, rules), choice)
            is_limited |= limit != NO_LIMIT
            if len(policies):
                policy = policies[first + lane]
                write_policy(policy, choice, days, crash_cost)
                policy.case, policy.limited_by = case, limit
            elif is_limited:
                return True
    return is_limited


@inlined
def _next_corner(
    lead_times: LeadTimes, consignee: int, line_costs: Floats, daily_cost: float, best_total: float
) -> int:
    """The unsolved breakpoint that promises most, or _NO_CORNER if none can beat `best_total`.

    The lines' cost is concave in the crashing cost, so a chord between two solved breakpoints is a
    lower bound on those between them. Both ends must be solved.
    """
    days, crash_cost = lead_times.days, lead_times.crash_cost
    longest, shortest = lead_times.starts[consignee], lead_times.starts[consignee + 1] - 1
    corner, lowest, left, right = _NO_CORNER, best_total, longest, longest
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
    return corner


@inlined
def _best_corner(
    network: Network,
    consignee: int,
    case: int,
    rules: PaperRules,
    daily_cost: float,
    scratch: _Scratch,
) -> tuple[int, float]:
    """Find a loaded consignee's best breakpoint in one case and its cost, and keep the choices."""
    lead_times, line_costs = network.lead_times, scratch.line_costs
    lines = network.lines[network.starts[consignee] : network.starts[consignee + 1]]
    longest, shortest = lead_times.starts[consignee], lead_times.starts[consignee + 1] - 1
    for first in range(0, len(lines), LANES):
        shortcut.prepare(scratch.blocks[first // LANES], min(LANES, len(lines) - first), case)
    for corner in range(longest, shortest + 1):
        line_costs[corner] = math.nan

    best_total, best_corner, corner = math.inf, longest, longest
    while corner != _NO_CORNER:
        cost = _solve_lines(lines, case, lead_times.crash_cost[corner], rules, scratch.blocks)
        line_costs[corner] = cost
        total = cost + daily_cost * lead_times.days[corner]
        if total < best_total or corner == longest:
            best_total, best_corner = total, corner
            _keep_choices(scratch, len(lines))
        if corner == longest and shortest > longest:
            corner = shortest
        else:
            corner = _next_corner(lead_times, consignee, line_costs, daily_cost, best_total)
    return best_corner, best_total


@kernel
def _plan_lines(
    network: Network,
    cases: Integers,
    rules: PaperRules,
    policies: Records,
    optima: Optima,
    scratch: _Scratch,
) -> None:
    """Fill in the optima and the policies, which have a row for each of `cases`."""
    days, crash_cost = network.lead_times.days, network.lead_times.crash_cost
    for consignee in range(len(network.capacity)):
        first, stop = network.starts[consignee], network.starts[consignee + 1]
        lines = network.lines[first:stop]
        margin, daily_cost = _load_lines(lines, rules, scratch.blocks)
        for row in range(len(cases)):
            case, own = cases[row], policies[row, first:stop]
            corner, cost = _best_corner(network, consignee, case, rules, daily_cost, scratch)
            optima.outcomes[row, consignee].feasible = True
            optima.profit[row, consignee] = margin - cost
            optima.is_limited[row, consignee] = _write_kept(
                lines, case, days[corner], crash_cost[corner], rules, scratch, own
            )

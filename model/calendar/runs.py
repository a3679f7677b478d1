"""Choose every item's production interval T, by dual decomposition inside branch and bound.

    minimise  Σ over items of setup_cost / T  +  Σ over consignees of cost(T of its items)

Given every T, consignees are independent. Dual decomposition (a Lagrangian relaxation) lets each
line pick a T of its own, and charges it a *multiplier* for each, `run_costs`. The items' and the
consignees' least costs then sum to a lower bound. Block coordinate ascent raises it, in rounds:

1. Each line sends its item a *message*: what each T would cost its consignee (sites.py).

2. An item's cost of each T is its setup cost plus its lines' messages.

3. The step averages that cost over the lines by demand, so it needs no step size:

    multiplier[line, T] = share[line]·(item_cost[T] − least item_cost) − message[line, T]

Each round also tries the items' cheapest T as a real plan; the best so far is the *incumbent*. When
the bound stalls, best-first branch and bound splits the range of T of an item whose lines disagree.
Costs are in money a year. For the method, see Sontag, Globerson and Jaakkola (2011), "Introduction
to dual decomposition for inference", in Optimization for Machine Learning.
"""

import heapq
import math
from concurrent.futures import Executor
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from consignflow.model.calendar.consignee import PROOF_TOLERANCE
from consignflow.model.calendar.sites import (
    Sites,
    Solutions,
    longest_runs,
    new_solutions,
    plan_sites,
)
from consignflow.model.compiled import kernel
from consignflow.model.records import ROUNDING, Floats, Integers

TARGET_GAP = 3e-4
"""Where a proof takes too long, the search ends at this share of the costs that it can change."""
_PROOF_EFFORT, _MOST_EFFORT, _LEAST_PASSES = 1_500_000, 6_000_000, 60
"""Effort counts lines times passes over them. It is no clock, so results are the same anywhere."""
_EFFORT_OF_A_PASS, _EFFORT_OF_STORAGE = 300, 8
"""In lines: the overhead of a pass, and the extra work for a line in a limited warehouse."""
_SLOW_PROGRESS = 0.1
"""A round that closes less of the gap than this has stalled."""
_LINES_AT_ONCE = 50_000
"""Lines in each part that a thread takes."""
_NO_SWITCHING = 1e12
"""A `switch_weight` so large that messages keep each consignee's lead time and D as they are."""


class ChosenRuns(NamedTuple):
    """The production intervals that were chosen."""

    slots: Integers
    """Each item's T, as an index into the calendar's `days`."""
    gap: float
    """The most money a year that another choice could save; 0 where this one is proven best."""


class KeptRuns(NamedTuple):
    """The production intervals to keep unless a change pays."""

    slots: Integers
    """Each item's previous T; for an item with none, any that its shelf life allows."""
    charges: Floats
    """Each item's switching cost for any other T, in money a year."""


class _Node(NamedTuple):
    """A node of branch and bound: a range of slots for each item's T.

    `bound` and `messages` are its parent's, to start from. `order` breaks ties in the heap.
    """

    bound: float
    order: int
    shortest: Integers
    longest: Integers
    messages: Floats | None


def choose_runs(
    sites: Sites, item_of: Integers, threads: Executor, kept: KeptRuns | None = None
) -> ChosenRuns:
    """Find the production intervals with which setups and all consignees together cost least.

    Args:
        sites: The whole network, from `sites_of`.
        item_of: Each line's item, numbered from 0.
        threads: Solves parts of a large network side by side. It cannot change the result.
        kept: Adds its switching costs to the setups, and is the first choice to be tried.

    Returns:
        Each item's T, and the optimality gap of that choice.
    """
    return _Search(sites, item_of, threads, kept).solve()


class _Search:
    """The state of one search: the incumbent, the multipliers and the effort spent."""

    def __init__(
        self, sites: Sites, item_of: Integers, threads: Executor, kept: KeptRuns | None
    ) -> None:
        network, years = sites.network, sites.years
        lines = network.lines
        self._sites, self._item_of, self._threads = sites, item_of, threads
        self._shares = lines["item_share"].copy()
        self._setups = np.bincount(item_of, lines["setup_cost"] * self._shares)[:, None] / years
        self._longest = longest_runs(sites, item_of)

        cuts = np.searchsorted(network.starts, np.arange(0, len(lines), _LINES_AT_ONCE))
        self._parts = [range(*ends) for ends in pairwise(np.unique([*cuts, len(sites.freedom)]))]
        stored = np.diff(network.starts)[np.isfinite(network.capacity)].sum()
        self._pass_effort = _EFFORT_OF_A_PASS + len(lines) + _EFFORT_OF_STORAGE * stored
        self._passes = 0
        self._run_costs = np.empty((len(lines), len(years)))
        self._tried: set[bytes] = set()
        self._incumbent, self._incumbent_cost = self._longest, math.inf
        if kept is not None:
            self._setups += kept.charges[:, None] * (np.arange(len(years)) != kept.slots[:, None])
            self._improve_incumbent(kept.slots)

    def solve(self) -> ChosenRuns:
        """Explore nodes, lowest bound first, until the incumbent is proven or good enough."""
        order = count()
        open_nodes = [_Node(-math.inf, next(order), 0 * self._longest, self._longest, None)]
        closed_bound = math.inf
        while open_nodes and not self._may_stop(min(open_nodes[0].bound, closed_bound)):
            node = heapq.heappop(open_nodes)
            others = min(closed_bound, open_nodes[0].bound if open_nodes else math.inf)
            bound, solutions = self._ascend_dual(node, others)
            ranges = [] if self._is_proof(bound) else self._branch(node, solutions)
            closed_bound = closed_bound if ranges else min(closed_bound, bound)
            for shortest, longest in ranges:
                heapq.heappush(
                    open_nodes, _Node(bound, next(order), shortest, longest, solutions.messages)
                )
        bound = min(closed_bound, open_nodes[0].bound if open_nodes else math.inf)
        return ChosenRuns(
            self._incumbent, 0.0 if self._is_proof(bound) else self._incumbent_cost - bound
        )

    def _is_proof(self, bound: float) -> bool:
        return bound >= self._incumbent_cost * (1 - PROOF_TOLERANCE)

    def _may_stop(self, bound: float) -> bool:
        effort = self._passes * self._pass_effort
        is_close = bound >= self._incumbent_cost * (1 - TARGET_GAP)
        is_spent = effort >= _MOST_EFFORT and self._passes >= _LEAST_PASSES
        return self._is_proof(bound) or (is_close and effort >= _PROOF_EFFORT) or is_spent

    def _ascend_dual(self, node: _Node, others: float) -> tuple[float, Solutions]:
        """Raise a node's lower bound, round by round, until it suffices or stalls.

        `others` is the least bound of all other nodes. Returns the bound and the last solutions.
        """
        slots = np.arange(len(self._sites.years))
        allowed = (slots >= node.shortest[:, None]) & (slots <= node.longest[:, None])
        setups = np.where(allowed, self._setups, math.inf)
        bound, stalls = node.bound, 0
        messages = np.zeros_like(self._run_costs) if node.messages is None else node.messages
        item_costs = self._item_costs(setups, messages)
        while True:
            least = item_costs.min(axis=1, keepdims=True)
            _update_multipliers(
                item_costs - least, messages, self._item_of, self._shares, self._run_costs
            )
            solutions = self._solve_subproblems(switch_weight=1.0)
            messages, found = (
                solutions.messages,
                math.fsum([*least[:, 0], *solutions.results["bound"]]),
            )
            stalls += found - bound < _SLOW_PROGRESS * (self._incumbent_cost - bound)
            bound, item_costs = max(bound, found), self._item_costs(setups, messages)
            self._improve_incumbent(item_costs.argmin(axis=1))
            is_large = self._pass_effort * _LEAST_PASSES > _MOST_EFFORT
            has_stalled = stalls >= (_LEAST_PASSES if is_large else 3)
            if self._is_proof(bound) or has_stalled or self._may_stop(min(bound, others)):
                return bound, solutions

    def _item_costs(self, setups: Floats, messages: Floats) -> Floats:
        """Give items × slots: each T's setup cost plus the messages of the item's lines."""
        item_costs = setups.copy()
        _add_messages(messages, self._item_of, item_costs)
        return item_costs

    def _improve_incumbent(self, slots: Integers) -> None:
        """Cost a choice of T, keep it if it is the best so far, and go on by local search.

        The local search alternates: consignees plan for the T, then items choose T for those plans.
        """
        every = np.arange(len(self._sites.years))
        while (key := slots.astype(np.int8).tobytes()) not in self._tried:
            self._tried.add(key)
            fixed = np.where(every == slots[:, None], 0.0, math.inf)
            np.take(fixed, self._item_of, axis=0, out=self._run_costs, mode="clip")
            solutions = self._solve_subproblems(switch_weight=_NO_SWITCHING)
            setups = np.take_along_axis(self._setups, slots[:, None], axis=1)[:, 0]
            cost = math.fsum([*setups, *solutions.results["cost"]])
            if cost >= self._incumbent_cost:
                return
            gain, self._incumbent, self._incumbent_cost = self._incumbent_cost - cost, slots, cost
            if gain < TARGET_GAP / 10 * cost:
                return
            allowed = np.where(every <= self._longest[:, None], self._setups, math.inf)
            slots = self._item_costs(allowed, solutions.messages).argmin(axis=1)

    def _solve_subproblems(self, switch_weight: float) -> Solutions:
        """Make one pass: solve every consignee's subproblem at the present multipliers."""
        solutions = new_solutions(self._sites, with_messages=True)

        def plan(part: range) -> None:
            plan_sites(self._sites, self._run_costs, solutions, part, switch_weight)

        list((self._threads.map if len(self._parts) > 1 else map)(plan, self._parts))
        self._passes += 1
        return solutions

    def _branch(self, node: _Node, solutions: Solutions) -> list[tuple[Integers, Integers]]:
        """Cut in two the range of the item whose lines disagree most; none if all are single."""
        run_slots, widths = (
            solutions.choices["run"].astype(np.float64),
            node.longest - node.shortest,
        )
        if not widths.any():
            return []
        mean = np.bincount(self._item_of, run_slots * self._shares)
        spread = np.bincount(self._item_of, np.abs(run_slots - mean[self._item_of]) * self._shares)
        disagreement = np.where(spread > ROUNDING, spread * (self._setups[:, 0] + 1), 0.0) * (
            widths > 0
        )
        item = disagreement.argmax() if disagreement.any() else widths.argmax()
        cut = np.clip(
            math.floor(mean[item] + ROUNDING), node.shortest[item], node.longest[item] - 1
        )
        below, above = node.longest.copy(), node.shortest.copy()
        below[item], above[item] = cut, cut + 1
        return [(node.shortest, below), (above, node.longest)]


@kernel
def _add_messages(messages: Floats, item_of: Integers, item_costs: Floats) -> None:
    """Add each line's message to its item's row of `item_costs`."""
    for line in range(len(item_of)):
        for slot in range(messages.shape[1]):
            item_costs[item_of[line], slot] += messages[line, slot]


@kernel
def _update_multipliers(
    regrets: Floats, messages: Floats, item_of: Integers, shares: Floats, run_costs: Floats
) -> None:
    """Take step 3 of the module's docstring. `regrets` is each item's cost above its least."""
    for line in range(len(item_of)):
        for slot in range(messages.shape[1]):
            regret = regrets[item_of[line], slot]
            share = shares[line] * regret - messages[line, slot]
            run_costs[line, slot] = share if regret < math.inf else math.inf

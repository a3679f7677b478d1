"""Choose every item's time between runs, T, and prove how good that choice is.

Given the T, consignees are independent. For a bound, each line picks a T of its own and pays its
share of the item's costs for it. Items and consignees take turns in improving those shares (dual
decomposition), and where lines still disagree, an item's range of T is split (branch and bound).
"""

import heapq
import math
from concurrent.futures import Executor
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from consignflow.model.calendar.consignee import PROOF_TOLERANCE
from consignflow.model.calendar.sites import Answers, Sites, new_answers, plan_sites
from consignflow.model.compiled import kernel
from consignflow.model.records import DAYS_PER_YEAR, ROUNDING, Floats, Integers

TARGET_GAP = 3e-4
"""Where a proof takes too long, the search ends at this share of the costs that it can change."""
_PROOF_EFFORT, _MOST_EFFORT, _LEAST_PASSES = 1_500_000, 6_000_000, 60
"""Effort counts lines times passes over them. It is no clock, so results are the same anywhere."""
_EFFORT_OF_A_PASS, _EFFORT_OF_STORAGE = 300, 8
_SLOW_PROGRESS = 0.1
"""A round that closes less of the gap than this has stalled."""
_LINES_AT_ONCE = 50_000
_UNBENDING = 1e12


class Runs(NamedTuple):
    slots: Integers
    """Each item's T."""
    gap: float
    """The most that any other choice could save; 0 where this one is proven the best."""


class _Node(NamedTuple):
    """A range of T for every item, and the lines' shares that gave its parent's bound."""

    bound: float
    order: int
    shortest: Integers
    longest: Integers
    wishes: Floats | None


def choose_runs(sites: Sites, item_of: Integers, threads: Executor) -> Runs:
    """Find the T with which the consignees together cost least. `item_of` has each line's item."""
    return _Search(sites, item_of, threads).run()


class _Search:
    def __init__(self, sites: Sites, item_of: Integers, threads: Executor) -> None:
        network, years = sites.network, sites.years
        lines, items = network.lines, item_of.max() + 1
        self._sites, self._item_of, self._threads = sites, item_of, threads
        self._shares = lines["item_share"].copy()
        self._setups = np.bincount(item_of, lines["setup_cost"] * self._shares)[:, None] / years
        shelf_life = np.full(items, math.inf)
        np.minimum.at(shelf_life, item_of, lines["max_cycle_days"] / DAYS_PER_YEAR * (1 + ROUNDING))
        self._longest = np.searchsorted(years, shelf_life, side="right") - 1

        cuts = np.searchsorted(network.starts, np.arange(0, len(lines), _LINES_AT_ONCE))
        self._parts = [range(*ends) for ends in pairwise(np.unique([*cuts, len(sites.freedom)]))]
        stored = np.diff(network.starts)[np.isfinite(network.capacity)].sum()
        self._pass_effort = _EFFORT_OF_A_PASS + len(lines) + _EFFORT_OF_STORAGE * stored
        self._passes = 0
        self._run_costs = np.empty((len(lines), len(years)))
        self._tried: set[bytes] = set()
        self._best, self._best_cost = self._longest, math.inf

    def run(self) -> Runs:
        order = count()
        waiting = [_Node(-math.inf, next(order), 0 * self._longest, self._longest, None)]
        closed = math.inf
        while waiting and not self._may_stop(min(waiting[0].bound, closed)):
            node = heapq.heappop(waiting)
            others = min(closed, waiting[0].bound if waiting else math.inf)
            bound, answers = self._raise_bound(node, others)
            ranges = [] if self._is_proof(bound) else self._split(node, answers)
            closed = closed if ranges else min(closed, bound)
            for shortest, longest in ranges:
                heapq.heappush(
                    waiting, _Node(bound, next(order), shortest, longest, answers.wishes)
                )
        bound = min(closed, waiting[0].bound if waiting else math.inf)
        return Runs(self._best, 0.0 if self._is_proof(bound) else self._best_cost - bound)

    def _is_proof(self, bound: float) -> bool:
        return bound >= self._best_cost * (1 - PROOF_TOLERANCE)

    def _may_stop(self, bound: float) -> bool:
        effort = self._passes * self._pass_effort
        is_close = bound >= self._best_cost * (1 - TARGET_GAP)
        is_spent = effort >= _MOST_EFFORT and self._passes >= _LEAST_PASSES
        return self._is_proof(bound) or (is_close and effort >= _PROOF_EFFORT) or is_spent

    def _raise_bound(self, node: _Node, others: float) -> tuple[float, Answers]:
        """Take turns until the node's bound suffices or stalls. `others` is that of all others."""
        slots = np.arange(len(self._sites.years))
        allowed = (slots >= node.shortest[:, None]) & (slots <= node.longest[:, None])
        setups = np.where(allowed, self._setups, math.inf)
        bound, stalls = node.bound, 0
        wishes = np.zeros_like(self._run_costs) if node.wishes is None else node.wishes
        beliefs = self._beliefs(setups, wishes)
        while True:
            least = beliefs.min(axis=1, keepdims=True)
            _share_out(beliefs - least, wishes, self._item_of, self._shares, self._run_costs)
            answers = self._ask(firmness=1.0)
            wishes, found = answers.wishes, math.fsum([*least[:, 0], *answers.results["bound"]])
            stalls += found - bound < _SLOW_PROGRESS * (self._best_cost - bound)
            bound, beliefs = max(bound, found), self._beliefs(setups, wishes)
            self._try(beliefs.argmin(axis=1))
            is_large = self._pass_effort * _LEAST_PASSES > _MOST_EFFORT
            has_stalled = stalls >= (_LEAST_PASSES if is_large else 3)
            if self._is_proof(bound) or has_stalled or self._may_stop(min(bound, others)):
                return bound, answers

    def _beliefs(self, setups: Floats, wishes: Floats) -> Floats:
        """Give what each T costs each item, with the wishes of all its lines."""
        beliefs = setups.copy()
        _add_wishes(wishes, self._item_of, beliefs)
        return beliefs

    def _try(self, slots: Integers) -> None:
        """Price a choice of T. While that helps, let the items answer the consignees' plans."""
        every = np.arange(len(self._sites.years))
        while (key := slots.astype(np.int8).tobytes()) not in self._tried:
            self._tried.add(key)
            fixed = np.where(every == slots[:, None], 0.0, math.inf)
            np.take(fixed, self._item_of, axis=0, out=self._run_costs, mode="clip")
            answers = self._ask(firmness=_UNBENDING)
            setups = np.take_along_axis(self._setups, slots[:, None], axis=1)[:, 0]
            cost = math.fsum([*setups, *answers.results["cost"]])
            if cost >= self._best_cost:
                return
            gain, self._best, self._best_cost = self._best_cost - cost, slots, cost
            if gain < TARGET_GAP / 10 * cost:
                return
            allowed = np.where(every <= self._longest[:, None], self._setups, math.inf)
            slots = self._beliefs(allowed, answers.wishes).argmin(axis=1)

    def _ask(self, firmness: float) -> Answers:
        """Let every consignee plan, at the present costs of each T."""
        answers = new_answers(self._sites, with_wishes=True)

        def plan(part: range) -> None:
            plan_sites(self._sites, self._run_costs, answers, part, firmness)

        list((self._threads.map if len(self._parts) > 1 else map)(plan, self._parts))
        self._passes += 1
        return answers

    def _split(self, node: _Node, answers: Answers) -> list[tuple[Integers, Integers]]:
        """Cut in two the range of the item whose lines disagree most; none if all are single."""
        runs, widths = answers.choices["run"].astype(np.float64), node.longest - node.shortest
        if not widths.any():
            return []
        mean = np.bincount(self._item_of, runs * self._shares)
        spread = np.bincount(self._item_of, np.abs(runs - mean[self._item_of]) * self._shares)
        doubt = np.where(spread > ROUNDING, spread * (self._setups[:, 0] + 1), 0.0) * (widths > 0)
        item = doubt.argmax() if doubt.any() else widths.argmax()
        cut = np.clip(
            math.floor(mean[item] + ROUNDING), node.shortest[item], node.longest[item] - 1
        )
        below, above = node.longest.copy(), node.shortest.copy()
        below[item], above[item] = cut, cut + 1
        return [(node.shortest, below), (above, node.longest)]


@kernel
def _add_wishes(wishes: Floats, item_of: Integers, beliefs: Floats) -> None:
    for line in range(len(item_of)):
        for slot in range(wishes.shape[1]):
            beliefs[item_of[line], slot] += wishes[line, slot]


@kernel
def _share_out(
    regrets: Floats, wishes: Floats, item_of: Integers, shares: Floats, run_costs: Floats
) -> None:
    """Give each line its share of what a T costs its item above the best, less its own wish."""
    for line in range(len(item_of)):
        for slot in range(wishes.shape[1]):
            regret = regrets[item_of[line], slot]
            share = shares[line] * regret - wishes[line, slot]
            run_costs[line, slot] = share if regret < math.inf else math.inf

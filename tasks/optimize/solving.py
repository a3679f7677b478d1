"""The best plan of a batch, in all four cases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consignflow.model.paper.pricing import totals
from consignflow.model.paper.records import Rules
from consignflow.model.paper.solve import solve
from consignflow.model.profit import FIGURES, Spreads
from consignflow.model.records import CASES, Floats, Integers, Network, Plan
from consignflow.schemas.errors import RunError
from consignflow.tasks.optimize.batches import Batch

_TIE = 1e-12


@dataclass(frozen=True)
class Solved:
    """One case of a batch."""

    plan: Plan
    totals: Floats
    """The first of FIGURES, or all of them, × consignees."""
    limited_by: Integers
    """Each consignee's highest limit code."""


def optimize_batch(batch: Batch) -> dict[int, Solved]:
    network, spreads = batch.network(), batch.spreads()
    solved: dict[int, Solved] = {}
    for case in CASES:
        plan = solve_case(network, case, batch.rules, solved)
        solved[case] = summed(network, spreads, plan, FIGURES)
    return solved


def solve_case(network: Network, case: int, rules: Rules, solved: dict[int, Solved]) -> Plan:
    """With no payment delay on any line, cases 2 and 4 are the cases 1 and 3 in `solved`."""
    lines = network.lines
    if case % 2 == 0 and not (lines["alpha"].any() or lines["beta"].any()):
        policies, outcomes = solved[case - 1].plan
        policies = policies.copy()
        policies["case"] = case
        return Plan(policies, outcomes)
    plan = solve(network, case, rules)
    if not plan.outcomes["feasible"].all():
        raise RunError(
            "No plan was found within a storage_capacity that is only a rounding error above "
            "the least possible. Raise that capacity a little."
        )
    return plan


def summed(network: Network, spreads: Spreads, plan: Plan, names: Sequence[str]) -> Solved:
    sums = totals(network.lines, spreads, plan.policies, network.starts, names)
    limited_by = np.maximum.reduceat(plan.policies["limited_by"], network.starts[:-1])
    return Solved(plan, sums, limited_by.astype(np.int64))


def recommend(profits: Floats) -> np.ndarray:
    """Marks the best along the last axis, the cases: the first of any that only rounding parts."""
    best = profits.max(axis=-1, keepdims=True)
    is_best = profits >= best - _TIE * np.abs(best)
    return is_best & (is_best.cumsum(axis=-1) == 1)

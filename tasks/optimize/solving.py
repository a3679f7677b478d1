"""Find the best plan of a batch in all four cases, and the case to recommend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consignflow.model.interface import Mathematics
from consignflow.model.profit import FIGURES, Spreads
from consignflow.model.records import CASES, Flags, Floats, Integers, Network, Plan, Records, copied
from consignflow.schemas.errors import RunError
from consignflow.tasks.optimize.batches import Batch

_TIE = 1e-12


@dataclass(frozen=True)
class Solved:
    """The best plan of a batch in one case, with its sums by consignee."""

    plan: Plan
    totals: Floats
    """Figures × consignees, in the order of FIGURES; profit is the first."""
    limited_by: Integers
    """Each consignee's highest limit code."""

    @property
    def profit(self) -> Floats:
        profit: Floats = self.totals[0]
        return profit


def optimize_batch(batch: Batch) -> dict[int, Solved]:
    """Solve every case of a batch. This is what a worker runs."""
    network, spreads = batch.network(), batch.spreads()
    solved: dict[int, Solved] = {}
    for case in CASES:
        plan = solve_case(network, case, batch.mathematics, solved)
        solved[case] = with_totals(batch.mathematics, network, spreads, plan, FIGURES)
    return solved


def solve_case(
    network: Network, case: int, mathematics: Mathematics, solved: dict[int, Solved]
) -> Plan:
    """Solve one case. Where payment delays cannot matter, 2 and 4 reuse 1 and 3 in `solved`."""
    if case % 2 == 0 and ("alpha" in mathematics.neutral or not _may_pay_late(network.lines)):
        policies, outcomes = solved[case - 1].plan
        policies = copied(policies)
        policies["case"] = case
        return Plan(policies, outcomes)
    plan = mathematics.solve(network, case)
    if not plan.outcomes["feasible"].all():
        raise RunError(
            "No plan was found within a storage_capacity that is only a rounding error above "
            "the least possible. Raise that capacity a little."
        )
    return plan


def _may_pay_late(lines: Records) -> bool:
    # The first line mostly settles it.
    return any(part["alpha"].any() or part["beta"].any() for part in (lines[:1], lines))


def with_totals(
    mathematics: Mathematics, network: Network, spreads: Spreads, plan: Plan, names: Sequence[str]
) -> Solved:
    """Price a plan, and sum the figures in `names` by consignee."""
    sums = mathematics.totals(network, spreads, plan.policies, names)
    limited_by = np.maximum.reduceat(plan.policies["limited_by"], network.starts[:-1])
    return Solved(plan, sums, limited_by.astype(np.int64))


def recommended_cases(batch: Batch, solved: dict[int, Solved]) -> Flags:
    """Mark each consignee's recommended case, as consignees × cases."""
    return recommend(batch, np.column_stack([solved[case].profit for case in CASES]))


def recommend(batch: Batch, profits: Floats) -> Flags:
    """Mark the agreed case in profits of consignees × … × cases, or else the most profitable.

    On a tie that is the lowest. None is marked where the profits are NaN.
    """
    if batch.agreed.any():
        agreed = batch.agreed.reshape(-1, *[1] * (profits.ndim - 1))
        profits = np.where((agreed == 0) | (agreed == CASES), profits, -np.inf)
    best = profits.max(axis=-1, keepdims=True)
    is_best: Flags = profits >= best - _TIE * np.abs(best)
    return is_best & (is_best.cumsum(axis=-1) == 1)

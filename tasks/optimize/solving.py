"""Find a batch's best plan in each of the four cases (contracts), and the case to recommend.

Case 1 has no delay, 2 delays payment, 3 delays shipments, and 4 delays both.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consignflow.model.interface import Mathematics
from consignflow.model.profit import FIGURES, Spreads
from consignflow.model.records import CASES, Flags, Floats, Integers, Network, Plan, Records, copied
from consignflow.schemas.errors import RunError
from consignflow.tasks.optimize.batches import Batch

_TIE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Solved:
    """The best plan of a batch in one case, with its sums by consignee."""

    plan: Plan
    totals: Floats
    """Figures × consignees, in the order of FIGURES; profit is the first."""
    limited_by: Integers
    """For each consignee, the highest index into LIMIT_NAMES among its lines' binding limits."""

    @property
    def profit(self) -> Floats:
        profit: Floats = self.totals[0]
        return profit


def optimize_batch(batch: Batch) -> dict[int, Solved]:
    """Solve all four cases of a batch. A worker runs this.

    Args:
        batch: Whole consignees, with the model that plans them.

    Returns:
        The best plan and its sums by consignee, for each case from 1 to 4.
    """
    network, spreads = batch.network(), batch.spreads()
    solved: dict[int, Solved] = {}
    for case in CASES:
        plan = solve_case(network, case, batch.mathematics, solved)
        solved[case] = with_totals(batch.mathematics, network, spreads, plan, FIGURES)
    return solved


def solve_case(
    network: Network, case: int, mathematics: Mathematics, solved: dict[int, Solved]
) -> Plan:
    """Find the best plan in one case.

    Args:
        network: The lines, lead times and storage capacities of some consignees.
        case: The contract, 1 to 4.
        mathematics: The model.
        solved: The earlier cases of this network. Where payment delays cannot change the best
            policy, cases 2 and 4 reuse the plans of 1 and 3.

    Returns:
        A policy for each line, and an outcome for each consignee.

    Raises:
        RunError: A consignee has no feasible plan.
    """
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
    # Testing the first line usually spares testing them all.
    return any(part["alpha"].any() or part["beta"].any() for part in (lines[:1], lines))


def with_totals(
    mathematics: Mathematics, network: Network, spreads: Spreads, plan: Plan, names: Sequence[str]
) -> Solved:
    """Price a plan, and sum its figures by consignee.

    Args:
        mathematics: The model.
        network: The lines that the plan is for.
        spreads: Their fuzzy spreads, or CRISP if the range of profit is not needed.
        plan: The plan to price.
        names: The figures to sum: a prefix of FIGURES, so profit comes first.

    Returns:
        The plan with its sums.
    """
    sums = mathematics.totals(network, spreads, plan.policies, names)
    limited_by = np.maximum.reduceat(plan.policies["limited_by"], network.starts[:-1])
    return Solved(plan, sums, limited_by.astype(np.int64))


def recommended_cases(batch: Batch, solved: dict[int, Solved]) -> Flags:
    """Choose each consignee's case, by the rule of `recommend`.

    Args:
        batch: The consignees.
        solved: Their best plans, by case.

    Returns:
        A mask of consignees × cases.
    """
    return recommend(batch, np.column_stack([solved[case].profit for case in CASES]))


def recommend(batch: Batch, profits: Floats) -> Flags:
    """Choose each consignee's agreed case or, if it has none, its most profitable one.

    Args:
        batch: The consignees, with their agreed cases.
        profits: Money a year, as consignees × … × cases.

    Returns:
        A mask in the shape of `profits`. A tie goes to the lowest case, and no case is marked where
            the profits are NaN.
    """
    if batch.agreed.any():
        agreed = batch.agreed.reshape(-1, *[1] * (profits.ndim - 1))
        profits = np.where((agreed == 0) | (agreed == CASES), profits, -np.inf)
    best = profits.max(axis=-1, keepdims=True)
    is_best: Flags = profits >= best - _TIE_TOLERANCE * np.abs(best)
    return is_best & (is_best.cumsum(axis=-1) == 1)

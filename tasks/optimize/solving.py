"""Find a batch's best plan in each of the four cases (contracts), and the case to recommend.

Case 1 has no delay, 2 delays payment, 3 delays shipments, and 4 delays both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from consignflow.model.calendar.switching import switching_costs
from consignflow.model.interface import Mathematics
from consignflow.model.profit import CRISP, FIGURES, Spreads
from consignflow.model.records import (
    CASES,
    Flags,
    Floats,
    Integers,
    Network,
    Optima,
    Records,
    Solution,
    copied,
)
from consignflow.schemas.errors import RunError
from consignflow.tasks.optimize.batches import Batch, Kept
from consignflow.tasks.optimize.gain_ranges import gain_offsets

_TIE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Solved:
    """The best plan of a batch in one case, with its sums by consignee."""

    plan: Solution
    totals: Floats
    """Figures × consignees, in the order of FIGURES; profit is the first."""
    limited_by: Integers
    """For each consignee, the highest index into LIMIT_NAMES among its lines' binding limits."""
    switching_cost: Floats | float = 0.0
    """For each consignee, the charges for what this plan changes in the previous run's."""
    keeping: "Solved | None" = None
    """The plan to publish in its place, which keeps the previous run's choices; see `published`."""
    gain_offsets: Floats | None = None
    """From `gain_offsets`, on a plan that is published and has a fuzzy parameter."""

    @property
    def profit(self) -> Floats:
        profit: Floats = self.totals[0]
        return profit

    @property
    def score(self) -> Floats:
        """Profit less switching costs: what the cases are compared by."""
        return self.profit - self.switching_cost


def optimize_batch(batch: Batch) -> dict[int, Solved]:
    """Solve all four cases of a batch. A worker runs this.

    Args:
        batch: Whole consignees, with the model that plans them.

    Returns:
        The best plan and its sums by consignee, for each case from 1 to 4.
    """
    network, spreads = batch.network(), batch.spreads()
    solved = {
        case: with_totals(batch.mathematics, network, spreads, plan, FIGURES)
        for case, plan in solve_cases(network, CASES, batch.mathematics).items()
    }
    if batch.kept is None:
        return _with_gain_offsets(batch, network, spreads, solved)
    keeping = _keeping(batch, batch.kept, network, spreads, solved)
    keeping = _with_gain_offsets(batch, network, spreads, keeping)
    return {case: replace(best, keeping=keeping[case]) for case, best in solved.items()}


def _with_gain_offsets(
    batch: Batch, network: Network, spreads: Spreads, solved: dict[int, Solved]
) -> dict[int, Solved]:
    if not batch.fuzzy:
        return solved
    policies = {case: own.plan.policies for case, own in solved.items()}
    offsets = gain_offsets(batch, network, spreads, policies)
    return {case: replace(own, gain_offsets=offsets[case]) for case, own in solved.items()}


def published(solved: dict[int, Solved]) -> dict[int, Solved]:
    """Give the plans to publish, by case: those that keep the previous run's choices, if any do."""
    return {case: best.keeping or best for case, best in solved.items()}


def solve_keeping(
    mathematics: Mathematics, network: Network, spreads: Spreads, kept: Kept, names: Sequence[str]
) -> dict[int, Solved]:
    """Find the plan of each case with the most profit less switching costs.

    Args:
        mathematics: The calendar model.
        network: The consignees, with the production intervals to plan under.
        spreads: Their fuzzy spreads, or CRISP.
        kept: Their previous choices.
        names: The figures to sum: a prefix of FIGURES.

    Returns:
        The plans by case. Their gaps bound the score, not the profit.
    """
    network = network._replace(switching=kept.switching)
    solved: dict[int, Solved] = {}
    for case, plan in solve_cases(network, CASES, mathematics).items():
        charges = switching_costs(network, plan.policies) + kept.case_charge * (kept.case != case)
        priced = with_totals(mathematics, network, spreads, plan, names)
        solved[case] = replace(priced, switching_cost=charges)
    return solved


def _keeping(
    batch: Batch, kept: Kept, network: Network, spreads: Spreads, best: dict[int, Solved]
) -> dict[int, Solved]:
    """Find for each case the plan that keeps the previous choices, with a true gap in profit."""
    mathematics, afresh = batch.mathematics, best
    # A consignee's bound holds for the published production intervals.
    if (network.lines["run_days"] != kept.run_days).any():
        network, afresh = network._replace(lines=copied(network.lines)), {}
        network.lines["run_days"] = kept.run_days
        for case, plan in solve_cases(network, CASES, mathematics).items():
            afresh[case] = with_totals(mathematics, network, CRISP, plan, ["profit"])
    keeping = {}
    for case, own in solve_keeping(mathematics, network, spreads, kept, FIGURES).items():
        (policies, outcomes), rival = own.plan, afresh[case]
        differs = mathematics.differs(policies, rival.plan.policies)
        lost = (rival.profit - own.profit) * np.logical_or.reduceat(differs, batch.starts[:-1])
        outcomes = outcomes.copy()
        outcomes["gap"] = np.maximum(lost + rival.plan.outcomes["gap"], 0.0)
        keeping[case] = replace(own, plan=Solution(policies, outcomes))
    return keeping


def solve_cases(
    network: Network,
    cases: Sequence[int],
    mathematics: Mathematics,
    known: Mapping[int, Solution] | None = None,
) -> dict[int, Solution]:
    """Find the best plan in each of some cases.

    Where payment delays cannot change the best policy, cases 2 and 4 reuse the plans of 1 and 3.

    Args:
        network: The lines, lead times and storage capacities of some consignees.
        cases: The contracts, 1 to 4.
        mathematics: The model.
        known: Best plans of this network in other cases, if there are any.

    Returns:
        By case, a policy for each line and an outcome for each consignee.

    Raises:
        RunError: A consignee has no feasible plan.
    """
    alike = _alike(cases, "alpha" not in mathematics.neutral and _may_pay_late(network.lines))
    plans = {case: plan for case, plan in (known or {}).items() if case not in cases}
    if unknown := sorted(set(alike.values()) - plans.keys()):
        plans.update(zip(unknown, mathematics.solve(network, unknown), strict=True))
    for case, other in alike.items():
        _check_feasible(plans[other].outcomes)
        if case != other:
            plans[case] = plans[other]._replace(policies=copied(plans[other].policies))
            plans[case].policies["case"] = case
    return {case: plans[case] for case in cases}


def find_optima(
    network: Network, cases: Sequence[int], mathematics: Mathematics
) -> dict[int, Optima]:
    """Find each consignee's best profit in some cases, without writing and pricing its policies.

    Args:
        network: The lines, lead times and storage capacities of some consignees.
        cases: The contracts, 1 to 4.
        mathematics: The model.

    Returns:
        The optima by case; none if this model needs `solve_cases` and `with_totals` for them.

    Raises:
        RunError: A consignee has no feasible plan.
    """
    alike = _alike(cases, _may_pay_late(network.lines))
    distinct = sorted(set(alike.values()))
    if not distinct or (found := mathematics.optima(network, distinct)) is None:
        return {}
    for optima in found:
        _check_feasible(optima.outcomes)
    return {case: found[distinct.index(other)] for case, other in alike.items()}


def _alike(cases: Sequence[int], delays_matter: bool) -> dict[int, int]:
    """Give each case the one to solve for it: itself, or the same without a payment delay."""
    return {case: case - (case % 2 == 0 and not delays_matter) for case in cases}


def _check_feasible(outcomes: Records) -> None:
    if not outcomes["feasible"].all():
        raise RunError(
            "No plan was found within a storage_capacity that is only a rounding error above "
            "the least possible. Raise that capacity a little."
        )


def _may_pay_late(lines: Records) -> bool:
    # Testing the first line usually spares testing them all.
    return any(part["alpha"].any() or part["beta"].any() for part in (lines[:1], lines))


def with_totals(
    mathematics: Mathematics,
    network: Network,
    spreads: Spreads,
    plan: Solution,
    names: Sequence[str],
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
    """Choose each consignee's case, by the rule of `recommend`, after any switching costs.

    Args:
        batch: The consignees.
        solved: Their best plans, by case.

    Returns:
        A mask of consignees × cases.
    """
    return recommend(batch, np.column_stack([solved[case].score for case in CASES]))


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

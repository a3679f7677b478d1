"""The best plan of a network in each case."""

from collections.abc import Sequence

import numpy as np

from consignflow.model.paper.consignee import search_lines
from consignflow.model.paper.feasibility import space_used
from consignflow.model.paper.pricing import price_kernel
from consignflow.model.paper.records import PaperRules
from consignflow.model.paper.storage import bounds_table, fit_storage
from consignflow.model.pricing import totals
from consignflow.model.profit import CRISP
from consignflow.model.records import NO_LIMIT, ROUNDING, Network, Optima, Records, Solution


def solve(network: Network, cases: Sequence[int], rules: PaperRules) -> list[Solution]:
    """Find the most profitable policy for every line in each of some cases, within all limits.

    Args:
        network: Whole consignees, each of which must be `plannable` (see feasibility.py).
        cases: The contracts, from 1 to 4. Several at once take less time than one by one.
        rules: The limits from the settings.

    Returns:
        For each case, a POLICY for each line and an OUTCOME for each consignee. A consignee's plan
        is proven optimal where its gap is zero.
    """
    found = search_lines(network, cases, rules, with_policies=True)
    plans = [Solution(policies, optima.outcomes) for policies, optima in found]
    if np.isfinite(network.capacity).any():
        for case, plan in zip(cases, plans, strict=True):
            _fit_crowded(network, case, rules, plan)
    return plans


def optima(network: Network, cases: Sequence[int], rules: PaperRules) -> list[Optima]:
    """Find each consignee's best profit in each case. The arguments are those of `solve`.

    The search knows the cost of its optimum, so policies are written out and priced only where
    they must be tried against a storage capacity.
    """
    is_shared = bool(np.isfinite(network.capacity).any())
    searched = search_lines(network, cases, rules, with_policies=is_shared)
    return [
        _within_capacity(network, case, rules, policies, found) if is_shared else found
        for case, (policies, found) in zip(cases, searched, strict=True)
    ]


def _within_capacity(
    network: Network, case: int, rules: PaperRules, policies: Records, free: Optima
) -> Optima:
    """Correct the optima that were found as if storage were unlimited."""
    _fit_crowded(network, case, rules, Solution(policies, free.outcomes))
    priced = totals(price_kernel, network.lines, CRISP, policies, network.starts, ["profit"])[0]
    is_limited = np.logical_or.reduceat(policies["limited_by"] != NO_LIMIT, network.starts[:-1])
    profit = np.where(np.isfinite(network.capacity), priced, free.profit)
    return Optima(profit, is_limited, free.outcomes)


def _fit_crowded(network: Network, case: int, rules: PaperRules, plan: Solution) -> None:
    """Plan again, in place, the consignees whose stock exceeds their storage capacity."""
    used = space_used(network.lines, network.starts, plan.policies)
    crowded = np.flatnonzero(used > network.capacity * (1 + ROUNDING))
    if len(crowded):
        fit_storage(network, case, bounds_table(network.lines, case, rules), crowded, plan)

"""The best plan of a network for one case."""

import numpy as np

from consignflow.model.paper.consignee import plan_lines, search_lines
from consignflow.model.paper.feasibility import space_used
from consignflow.model.paper.pricing import price_kernel
from consignflow.model.paper.records import Rules
from consignflow.model.paper.storage import bounds_table, fit_storage
from consignflow.model.pricing import totals
from consignflow.model.profit import CRISP
from consignflow.model.records import NO_LIMIT, ROUNDING, Network, Optima, Plan


def solve(network: Network, case: int, rules: Rules) -> Plan:
    """Find the most profitable policy for every line in one case, within all limits.

    Args:
        network: Whole consignees, each of which must be `plannable` (see feasibility.py).
        case: The contract, from 1 to 4.
        rules: The limits from the settings.

    Returns:
        A POLICY for each line and an OUTCOME for each consignee. A consignee's plan is proven
        optimal where its gap is zero.
    """
    plan = plan_lines(network, case, rules)
    if np.isfinite(network.capacity).any():
        _fit_crowded(network, case, rules, plan)
    return plan


def optima(network: Network, case: int, rules: Rules) -> Optima:
    """Find each consignee's best profit in one case. The arguments are those of `solve`.

    The search knows the cost of its optimum, so policies are written out and priced only where
    they must be tried against a storage capacity.
    """
    has_capacity = np.isfinite(network.capacity)
    policies, found = search_lines(network, case, rules, with_policies=bool(has_capacity.any()))
    if not has_capacity.any():
        return found
    _fit_crowded(network, case, rules, Plan(policies, found.outcomes))
    priced = totals(price_kernel, network.lines, CRISP, policies, network.starts, ["profit"])[0]
    is_limited = np.logical_or.reduceat(policies["limited_by"] != NO_LIMIT, network.starts[:-1])
    return Optima(np.where(has_capacity, priced, found.profit), is_limited, found.outcomes)


def _fit_crowded(network: Network, case: int, rules: Rules, plan: Plan) -> None:
    """Plan again, in place, the consignees whose stock exceeds their storage capacity."""
    used = space_used(network.lines, network.starts, plan.policies)
    crowded = np.flatnonzero(used > network.capacity * (1 + ROUNDING))
    if len(crowded):
        fit_storage(network, case, bounds_table(network.lines, case, rules), crowded, plan)

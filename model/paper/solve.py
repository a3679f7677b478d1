"""The best plan of a network for one case."""

import numpy as np

from consignflow.model.paper.consignee import plan_lines
from consignflow.model.paper.feasibility import space_used
from consignflow.model.paper.records import Rules
from consignflow.model.paper.storage import bounds_table, fit_storage
from consignflow.model.records import ROUNDING, Network, Plan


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
        used = space_used(network.lines, network.starts, plan.policies)
        crowded = np.flatnonzero(used > network.capacity * (1 + ROUNDING))
        if len(crowded):
            fit_storage(network, case, bounds_table(network.lines, case, rules), crowded, plan)
    return plan

"""The best shipment sizes for policies whose counts and lead times are given."""

import numpy as np

from consignflow.model.compiled import kernel
from consignflow.model.paper.curve import BOUNDS, Bounds, cost_curve
from consignflow.model.paper.feasibility import max_batch, space_used
from consignflow.model.paper.search import best_size_for
from consignflow.model.paper.storage import fit_storage
from consignflow.model.records import (
    OUTCOME,
    ROUNDING,
    Floats,
    LeadTimes,
    Network,
    Records,
    Solution,
)


def fill_sizes(network: Network, case: int, policies: Records) -> None:
    """Replace each NaN shipment_size by the best size, in place; by one pack where none fits."""
    missing = np.isnan(policies["shipment_size"])
    _fill_sizes(network.lines, case, max_batch(network.lines), policies)
    used = space_used(network.lines, network.starts, policies)
    crowded = (used > network.capacity * (1 + ROUNDING)) & np.logical_or.reduceat(
        missing, network.starts[:-1]
    )
    if not crowded.any():
        return

    # Each row has its own lead time, so its crashing cost joins its order cost.
    lines = network.lines.copy()
    lines["order_cost"] += policies["crash_cost"]
    lines["pack_size"][~missing] = 0.0
    count = len(network.capacity)
    no_lead_time = LeadTimes(np.arange(count + 1), np.zeros(count), np.zeros(count))
    size, bounds = policies["shipment_size"], np.zeros(len(lines), BOUNDS)
    bounds["min_shipments"] = bounds["max_shipments"] = policies["shipments"]
    bounds["min_payments"] = bounds["max_payments"] = policies["payments"]
    bounds["min_delayed"] = bounds["max_delayed"] = policies["delayed_shipments"]
    # A size that is given stays, even where it breaks a limit.
    bounds["min_size"] = np.where(missing, lines["pack_size"], size)
    bounds["max_size"] = np.where(missing, np.inf, size)
    bounds["max_stock"] = np.where(missing, lines["max_stock"], np.inf)
    bounds["max_batch"] = np.where(missing, max_batch(lines), np.inf)
    fitted = Solution(policies.copy(), np.zeros(count, OUTCOME))
    shared = network._replace(lines=lines, lead_times=no_lead_time)
    fit_storage(shared, case, bounds, np.flatnonzero(crowded), fitted)
    policies["shipment_size"] = fitted.policies["shipment_size"]


@kernel
def _fill_sizes(lines: Records, case: int, max_batches: Floats, policies: Records) -> None:
    """Give each policy without a size its best one, as if storage were unlimited."""
    for index in range(len(lines)):
        line, policy = lines[index], policies[index]
        if np.isnan(policy.shipment_size):
            n, m = float(policy.shipments), float(policy.payments)
            k = float(policy.delayed_shipments)
            bounds = Bounds(
                min_shipments=n,
                max_shipments=n,
                min_payments=m,
                max_payments=m,
                min_delayed=k,
                max_delayed=k,
                min_size=line.pack_size,
                max_size=np.inf,
                max_stock=line.max_stock,
                max_batch=max_batches[index],
                delay_all=False,
            )
            curve = cost_curve(line, case, policy.crash_cost, 0.0)
            policy.shipment_size = best_size_for(curve, bounds, n, m, k)

"""Compile or load the kernels that the pipeline always needs, while it waits for other work."""

import numpy as np

from consignflow.model.lead_time import breakpoints
from consignflow.model.paper.pricing import price_kernel
from consignflow.model.paper.records import PaperRules
from consignflow.model.paper.sizing import fill_sizes
from consignflow.model.paper.solve import solve
from consignflow.model.pricing import price
from consignflow.model.profit import CRISP
from consignflow.model.records import LINE, Network


def warm_up() -> None:
    """Solve, size and price a network of one line, which makes numba ready those kernels."""
    lines, starts, days = np.ones(1, LINE), np.arange(2), np.ones(1)
    lines["production_rate"] = 2.0
    network = Network(lines, starts, breakpoints(starts, days, days, days), np.full(1, np.inf))
    rules = PaperRules(max_cycle_days=730.0, max_shipments=1, max_payments=1, choose_delay=False)
    policies = solve(network, [1], rules)[0].policies
    fill_sizes(network, 1, policies)
    price(price_kernel, lines, CRISP, policies)

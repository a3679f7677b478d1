"""The work of a search on absurd costs, counted with the kernels run as plain Python."""

import os
import subprocess
import sys

import pytest
from support import ROOT

COUNT = """
import sys
import numpy as np
from solver import PaperRules, batches_of, network
from consignflow.model.paper import curve, search

(batch,) = batches_of(network(1, 10, 0))
lines, rules = batch.network().lines.view(np.recarray), PaperRules(730.0, 100_000, 365, True)
lines.order_cost, lines.consignor_holding_cost = 0.0, 2 * lines.consignee_holding_cost
lines.max_stock = lines.demand / 50
lines.pack_size = float(sys.argv[1])
at_delay, tried = search._at_delay, 0

def counted(*arguments):
    global tried
    tried += 1
    assert tried < 5 * 100_000, "the work grows faster than the limit on shipments"
    return at_delay(*arguments)

search._at_delay = counted
for line in lines[:3]:
    tried = 0
    bounds = curve.line_bounds(line, 4, rules)
    best = search.best_choice(curve.cost_curve(line, 4, 0.0, 0.0), bounds)
    print(int(best.shipments), tried)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("pack_size", "fewest"), [("0", 50_000), ("0.005", 20_000)])
def test_free_shipments_take_work_in_proportion_to_their_limit(pack_size, fewest):
    """Of the five thousand million pairs of n and k, it may try five for each n."""
    done = subprocess.run(
        [sys.executable, "-c", COUNT, pack_size],
        cwd=ROOT / "benchmarks",
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert all(int(line.split()[0]) > fewest for line in done.stdout.splitlines()), done.stdout

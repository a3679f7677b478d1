"""The stock formulas against a simulation that knows only the rules of the warehouse."""

import numpy as np
import pytest
from random_lines import as_tables, random_line

from consignflow import optimize
from consignflow.model.paper.stock import stock_curves

SIZE, STEPS_TO_MAKE, STEPS_TO_SELL, STEPS_IN_TRANSIT = 60.0, 200, 700, 350
DEMAND = 1000.0
STEP_DAYS = 365 * SIZE / DEMAND / STEPS_TO_SELL
PRODUCTION_RATE = DEMAND * STEPS_TO_SELL / STEPS_TO_MAKE
POLICIES = [(1, 0), (4, 0), (5, 4), (6, 2), (3, 1)]


def simulate(n, k):
    """Stock at the consignor, in transit and at the consignee, mid-step through the third cycle."""
    cycle, consignor, consignee, arrivals, levels = n * STEPS_TO_SELL, 0.0, 0.0, [], []
    sent, last_sent, selling = 0, 0, False
    for step in range(3 * cycle):
        is_delayed = sent % n >= n - k
        if consignor > SIZE - 1e-6 and (not is_delayed or step - last_sent >= STEPS_TO_SELL):
            consignor, sent, last_sent = consignor - SIZE, sent + 1, step
            arrivals.append(step + STEPS_IN_TRANSIT)
        if arrivals and arrivals[0] == step:
            consignee, selling, _ = consignee + SIZE, True, arrivals.pop(0)
        made = SIZE / STEPS_TO_MAKE if step % cycle < n * STEPS_TO_MAKE else 0.0
        sold = SIZE / STEPS_TO_SELL if selling else 0.0
        levels.append((consignor + made / 2, SIZE * len(arrivals), consignee - sold / 2))
        consignor, consignee = consignor + made, consignee - sold
        assert consignee > -1e-6, "the consignee never runs out"
    return np.array(levels[2 * cycle :]).T


@pytest.mark.parametrize(("n", "k"), POLICIES)
def test_average_and_peak_stock(n, k):
    costs = ("consignor_holding_cost", "transit_holding_cost", "consignee_holding_cost")
    line = random_line(np.random.default_rng(0), "ordinary") | dict.fromkeys(costs, 1.0)
    line |= {"demand": DEMAND, "production_rate": PRODUCTION_RATE}
    days = STEPS_IN_TRANSIT * STEP_DAYS
    tables = as_tables([([line], [(days, days, 0.0)])])
    policy = {"case": 3, "shipments": n, "payments": 1, "delayed_shipments": k}
    policy |= {"shipment_size": SIZE, "lead_time_days": days}
    policy |= tables["lines"].select("item_id", "consignee_id").row(0, named=True)
    row = optimize(**tables, current_policies=[policy]).evaluations.row(0, named=True)

    levels = simulate(n, k)
    assert [row[f"annual_{cost}"] for cost in costs] == pytest.approx(levels.mean(axis=1))
    assert row["peak_stock"] == pytest.approx(levels[2].max() + SIZE / STEPS_TO_SELL / 2)


@pytest.mark.parametrize(("n", "k"), POLICIES)
def test_the_curves_of_the_report(n, k):
    days, *curves = stock_curves(DEMAND, PRODUCTION_RATE, n, k, SIZE, STEPS_IN_TRANSIT * STEP_DAYS)
    middles = (np.arange(n * STEPS_TO_SELL) + 0.5) * STEP_DAYS
    for curve, simulated in zip(curves, simulate(n, k), strict=True):
        np.testing.assert_allclose(np.interp(middles, days, curve), simulated, 0, 1e-3)

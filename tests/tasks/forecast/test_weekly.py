"""The table forecast. Its ranges are tried on sales drawn by NumPy."""

from datetime import date, timedelta

import numpy as np
import pytest
from histories import DEFAULTS

from consignflow import optimize
from consignflow.model.inventory.ranges import likely_range


@pytest.mark.parametrize("is_whole, error", [(True, 0.03), (False, 0.005)])
def test_the_range_leaves_a_tenth_of_the_sales_on_each_side(is_whole, error):
    rng = np.random.default_rng(0)
    mean, dispersion = rng.uniform(4, 150, 50_000), rng.uniform(1.1, 6, 50_000)
    sales = rng.gamma(mean / dispersion, dispersion)
    if is_whole:
        sales = rng.negative_binomial(mean / (dispersion - 1), 1 / dispersion)
    low, high = likely_range(mean, mean * dispersion, np.full(len(mean), is_whole))
    assert [(sales < low).mean(), (sales > high).mean()] == pytest.approx([0.1, 0.1], abs=error)


def test_the_weeks_begin_on_as_of():
    as_of = date(2026, 3, 4)
    lines = {"item_id": ["a", "b"], "consignee_id": "x", "weekly_demand_sd": [0, 70]}
    settings = {"planning": {"as_of": as_of}, "calendar": {}, "schedule": {"weeks": 2}}
    result = optimize(lines=lines | {"demand": 3650}, settings=settings | {"defaults": DEFAULTS})
    assert result.forecast["date"].to_list() == [as_of, as_of + timedelta(7)] * 2
    # Demand whose deviation equals its mean is exponential, with the quantiles −mean × ln(1 − p).
    expected = [[70, 70, 70]] * 2 + [[70, -70 * np.log(0.9), -70 * np.log(0.1)]] * 2
    found = result.forecast.select("quantity", "low", "high").to_numpy()
    assert found == pytest.approx(np.array(expected), rel=1e-3)

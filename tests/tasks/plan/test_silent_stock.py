"""The exception count_needed. What each line should raise follows from how its sales were made."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import optimize
from consignflow.model.demand.observations import Observations
from consignflow.model.demand.season import Season
from consignflow.tasks.estimate.sudden_silences import sudden_silences

TODAY = date(2026, 3, 2)


@pytest.mark.slow
def test_only_stock_that_should_have_sold_needs_a_count():
    sold = np.full((18, 140), 20.0)  # three consignees with six items each
    sold[1:5, -14:] = 0  # a phantom; a closure in events; a marked stock-out; an empty shelf
    sold[5] = np.arange(140) % 17 == 0
    sold[5, -21:] = 0  # a slow mover
    sold[6:12, -14:] = 0  # the second consignee has not reported
    sold[12:, -6:] = 0  # the third has reported one day of the last week,
    sold[13, -7] = 0  # on which one line did not sell
    rows = history(sold + 1e-9, 1, 6, TODAY - timedelta(1)).with_columns(pl.col("quantity").round())
    is_marked = (pl.col("item_id") == "00003") & (pl.col("consignee_id") == "C00000")
    rows = rows.with_columns(in_stock=~is_marked | (pl.col("quantity") > 0))
    stock = rows.select("item_id", "consignee_id").unique(maintain_order=True)
    on_hand = pl.Series([300.0] * 4 + [0.0] + [300.0] * 13)
    closure = {"item_id": "00002", "consignee_id": "C00000", "factor": 0.0}
    result = optimize(
        demand_history=rows.filter((pl.col("quantity") > 0) | ~pl.col("in_stock")),
        stock=stock.with_columns(date=TODAY, on_hand=on_hand),
        events=[closure | {"first_date": TODAY - timedelta(14), "last_date": TODAY - timedelta(1)}],
        settings={"calendar": {"days": [7]}, "defaults": DEFAULTS, "planning": {"as_of": TODAY}},
    )
    found = result.exceptions.filter(kind="count_needed")
    assert found.select("consignee_id", "item_id", "units").rows() == [("C00000", "00001", 300)]
    assert "nothing in 14 days that should have sold about 280" in found["message"][0]


def test_chance_alone_raises_next_to_no_alarms():
    rng, shape, each = np.random.default_rng(0), (10_000, 40), (10_000, 1)
    rate = rng.lognormal(1, 1.5, each)
    sold = np.vstack(
        [
            rng.poisson(rate, shape),
            rng.poisson(rate * rng.gamma(1, 1, shape)),
            12 * rng.poisson(rate / 4, shape),
            50 * rng.binomial(1, rng.uniform(0.1, 0.9, each), shape),
        ]
    ).astype(float)
    sold[0] = [100] * 38 + [0] * 2
    line = np.arange(len(sold))
    exposure, edges = np.full(sold.shape, 7, np.float32), 7 * np.arange(41)
    observed = Observations(sold, exposure, edges, line % 100, line // 100)
    days, _ = sudden_silences(observed, Season(np.ones((1, 52)), 0))
    assert days[0] == 14
    assert np.count_nonzero(days[1:]) <= 2  # 0.4 are allowed for, at one in 100,000

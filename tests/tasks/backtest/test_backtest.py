"""The replay by hand, and whether estimates hold on weeks that they have not seen."""

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import optimize

LEVELS = ("item_id", "consignee_id", "delivery_days", "order_up_to", "planned_demand")


def backtested(rows, weeks, **defaults):
    settings = {"calendar": {"days": [14]}, "backtest": {"weeks": weeks}}
    defaults = DEFAULTS | {"fill_rate": 0.95} | defaults
    return optimize(demand_history=rows, settings=settings | {"defaults": defaults})


def test_a_replay_by_hand():
    # 10 a day gives a level of 210, which leaves 140 on arrival. The last fortnight sells 20 a day.
    result = backtested(history([10] * 140 + [20] * 14, step=1), 2)
    row = result.backtest.row(0, named=True)
    assert (row["order_up_to"], row["demand"], row["short"]) == pytest.approx((210, 280, 140))
    assert (row["fill_rate"], row["average_stock"]) == pytest.approx((0.5, 35))
    assert row["cover_days"] == pytest.approx(0, abs=0.01)
    (warning,) = result.data_issues.filter(code="backtest_shortfall")["message"]
    assert "50.0% of demand" in warning
    assert "2.00 times" in warning
    assert result.parameters["demand"].item() == pytest.approx(365 * 1680 / 154)


def test_nothing_from_the_replayed_weeks_reaches_the_levels():
    rng = np.random.default_rng(0)
    sold = rng.poisson(3, (60, 40)).astype(float)
    other = sold.copy()
    other[:, -13:] = rng.poisson(30, (60, 13))
    first, second = (
        backtested(
            history(s, per_consignee=6).with_columns(wholesale_price=5 + pl.col("quantity") // 20),
            13,
        )
        for s in (sold, other)
    )
    assert first.backtest.height == 60
    assert second.backtest["demand"].sum() == other[:, -13:].sum()
    assert first.backtest.select(LEVELS).equals(second.backtest.select(LEVELS))
    assert (second.policies["order_up_to"] > first.policies["order_up_to"]).all()


@pytest.mark.parametrize("kind", ["fast", "intermittent"])
def test_levels_from_26_weeks_hold_on_later_ones(kind):
    rng, shape = np.random.default_rng(5), (1500, 78)
    if kind == "fast":
        variation = rng.uniform(0.2, 0.8, (1500, 1))
        sold = rng.gamma(variation**-2, rng.lognormal(3, 0.8, (1500, 1)) * variation**2, shape)
    else:
        sizes = 1 + rng.poisson(rng.uniform(0, 6, (1500, 1)), shape)
        sold = rng.binomial(1, rng.uniform(0.05, 0.5, (1500, 1)), shape) * sizes
    rows = backtested(history(sold, per_consignee=30), 52).backtest
    assert 1 - rows["short"].sum() / rows["demand"].sum() == pytest.approx(0.95, abs=0.01)
    assert rows["average_stock"].sum() < rows["cover_stock"].sum()


def test_too_little_history_gives_a_plan_and_a_warning():
    result = backtested(history([5, 7, 6] * 5), 13)
    assert (result.backtest.height, result.policies.height) == (0, 4)
    assert "no_backtest" in result.data_issues["code"]

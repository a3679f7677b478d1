"""The policy allows only intervals whose oldest unit sells within shelf_life_days."""

from functools import cache, partial

import calendar_reference as reference
import numpy as np
import polars as pl
import pytest
from calendar_inputs import DAYS, LINE, enumerated, random_input
from histories import DEFAULTS

from consignflow import optimize


def planned(sections=None, **parameters):
    """Setups and orders are so dear that it wants the longest intervals. It sells 10 a day."""
    defaults = DEFAULTS | {"demand": 3650, "setup_cost": 900, "order_cost": 900} | parameters
    settings = {"calendar": {"days": DAYS}, "defaults": defaults} | (sections or {})
    return optimize(lines=LINE, settings=settings, sensitivity=False)


@pytest.mark.parametrize(
    ("life", "pack", "days"),
    [(35, None, 28), (34, None, 14), (35, 21, 14), (36, 21, 28), (9, 21, 7)],
)
def test_the_lead_time_and_the_safety_stock_count(life, pack, days):
    """By hand: 7 days in transit, and packs of 21 leave 10 units, a day's sales."""
    result = planned(shelf_life_days=life, **({"pack_size": pack} if pack else {}))
    policy = result.policies.filter("recommended").select("run_days", "delivery_days", "limited_by")
    assert policy.row(0) == (days, days, "shelf_life_days")
    assert ("shelf_life_not_met" in result.data_issues["code"]) == (life == 9)


@pytest.mark.parametrize(("life", "days"), [(63, 28), (62, 14)])
def test_in_a_schedule_goods_also_wait_for_their_delivery_day(life, days):
    """By hand: 28 days at the consignor, 7 in transit and 28 on the shelf."""
    result = planned({"schedule": {}}, shelf_life_days=life)
    assert result.production["run_days"].item() == days
    assert "sold_too_late" not in result.data_issues["code"]


@pytest.mark.parametrize("seed", range(8))
def test_plan_and_bound_equal_the_enumerated_optimum(seed):
    tables, rng = random_input(seed, items=2), np.random.default_rng(seed)
    lives = rng.choice([12, 45, 55, 65, 75, 140], 6, p=[0.05, 0.15, 0.2, 0.2, 0.2, 0.2])
    tables["lines"] = tables["lines"].with_columns(shelf_life_days=lives)
    tables["consignees"] = tables["consignees"].with_columns(pl.col("storage_capacity") * 2.5)
    if seed % 2:
        tables["lines"] = tables["lines"].with_columns(
            fill_rate=0.95, weekly_demand_sd=pl.col("demand") / 150, max_stock=None, pack_size=None
        )
        tables["consignees"] = tables["consignees"].with_columns(storage_capacity=None)
    result = optimize(**tables, settings={"calendar": {"days": DAYS}}, sensitivity=False)
    lines = result.parameters.to_dicts()
    for line in lines if seed % 2 else ():
        levels = partial(reference.scipy_level, line["demand"], line["weekly_demand_sd"], 0.95)
        line["level"] = cache(levels)
    best = pytest.approx(enumerated(tables, lines, cases=(3, 4)), rel=1e-6)
    assert result.run.select("profit", "profit_bound").row(0) == (best, best)


@pytest.mark.parametrize("name", ["min_delivery", "min_run"])
@pytest.mark.parametrize("least", [800, 900])
def test_a_minimum_far_above_an_intervals_sales_is_warned_of(name, least):
    """28 days sell 280."""
    codes = planned(max_cycle_days=40, **{name: least}).data_issues["code"]
    assert (f"large_{name}" in codes) == (least > 3 * 280)

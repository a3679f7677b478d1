"""The table sales, against sums by hand and the normal distribution's quantiles."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import consignflow
from consignflow.tasks.forecast import sales as sales_module

AS_OF = date(2025, 3, 3)
Z_90 = 1.2816
DEFAULTS = {
    "setup_cost": 200,
    "production_cost": 1,
    "material_cost": 1,
    "wholesale_price": 4,
    "retail_price": 6,
    "order_cost": 10,
    "transaction_cost": 2,
    "consignor_holding_rate": 0.1,
    "consignee_holding_rate": 0.2,
    "transit_holding_rate": 0.1,
    "consignor_interest_rate": 0.08,
    "consignee_interest_rate": 0.03,
    "lead_time_days": 3,
    "fill_rate": 0.95,
}


def planned(**tables):
    settings = {"defaults": DEFAULTS, "calendar": {}, "schedule": {}, "planning": {"as_of": AS_OF}}
    return consignflow.optimize(**tables, settings=settings)


def history(units, step):
    """One item's sales from an array of consignees × periods, ending just before AS_OF."""
    return pl.DataFrame(
        {
            "item_id": "tea",
            "consignee_id": f"shop-{shop}",
            "date": AS_OF - timedelta(step * (len(row) - at)),
            "quantity": float(quantity),
        }
        for shop, row in enumerate(units)
        for at, quantity in enumerate(row)
    )


@pytest.mark.parametrize("step", [1, 7])
def test_past_weeks_have_all_sales_even_of_lines_that_are_not_listed(step, monkeypatch):
    monkeypatch.setattr(sales_module, "MOST_LINES", 1)
    units = np.random.default_rng(0).poisson([[20], [90], [40]], (3, 60 * 7 // step))
    promotion = [{"first_date": AS_OF - timedelta(70), "last_date": AS_OF - timedelta(64)}]
    past = planned(demand_history=history(units, step), events=promotion).sales.drop_nulls("sold")
    weekly = units.reshape(3, 60, -1).sum(axis=2)[:, -52:]
    for scope, expected in (("all", weekly.sum(0)), ("item", weekly.sum(0)), ("line", weekly[1])):
        assert past.filter(scope=scope)["sold"].to_list() == expected.tolist()
    assert past["date"].max() == AS_OF - timedelta(7)


def test_the_range_of_independent_lines_grows_with_the_root_of_their_number():
    lines = [
        {"item_id": "tea", "consignee_id": f"shop-{n}", "demand": 36_500, "weekly_demand_sd": 30}
        for n in range(16)
    ]
    week = planned(lines=lines).sales.filter(scope="all").row(0, named=True)
    assert week["forecast"] == pytest.approx(16 * 700)
    assert week["high"] - week["low"] == pytest.approx(2 * Z_90 * 30 * 4, rel=0.01)


def test_lines_that_move_together_keep_a_wide_range_in_all():
    common = np.random.default_rng(1).normal(1, 0.1, 52)
    sales = planned(demand_history=history(np.tile(1000 * common, (16, 1)), 7)).sales
    week = sales.filter(scope="all", date=AS_OF).row(0, named=True)
    # Independent lines would give a quarter of this.
    width = (week["high"] - week["low"]) / week["forecast"]
    assert width == pytest.approx(2 * Z_90 * common.std(), rel=0.25)

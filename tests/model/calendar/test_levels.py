"""Order-up-to levels for a fill rate, against methods that share no code with the model.

Expected values come from SciPy's incomplete gamma function and root finder (`scipy_fill`,
`scipy_level`), a simulation, the enumeration in calendar_reference.py, or arithmetic by hand. A
test that has fixed numbers says where they are from.
"""

from functools import cache, partial

import calendar_reference as reference
import numpy as np
import polars as pl
import pytest
from calendar_inputs import LINE, planned_line
from calendar_reference import scipy_fill, scipy_level
from histories import DEFAULTS

from consignflow import InputError, optimize
from consignflow.model.calendar.covers import bare_lines, service_at


@pytest.mark.parametrize(
    ("demand", "sd", "fill_rate", "interval", "lead", "level"),
    [
        (5200, 30, 0.98, 14, 7, 358.287),
        (5200, 130, 0.95, 7, 4, 540.263),
        (26, 1, 0.95, 56, 7, 9.039),
    ],
)
def test_tabulated_levels(demand, sd, fill_rate, interval, lead, level):
    """The levels were worked out apart from this code, and each confirmed by a daily simulation."""
    result = planned_line(interval, lead, demand=demand, weekly_demand_sd=sd, fill_rate=fill_rate)
    found = result.policies.select("order_up_to", "expected_fill_rate").row(0)
    assert found == pytest.approx((level, fill_rate), rel=1e-4)


def test_levels_agree_with_scipy_from_steady_demand_to_one_sale_in_years():
    rng, count = np.random.default_rng(0), 1500
    demand = 10 ** rng.uniform(-1, 7, count)
    sd = demand / 52 * 10 ** rng.uniform(-4, 1.7, count)
    fill = 1 - 10 ** rng.uniform(-5, -0.3, count)
    interval, lead = rng.choice([1.0, 7, 28, 224], count), rng.choice([0.0, 0.5, 7, 90], count)
    lines = bare_lines(count, demand=demand, weekly_demand_sd=sd, fill_rate=fill)
    found = service_at(lines, interval, lead, 1, lead)["cover"] + demand * (interval + lead) / 365
    expected = list(map(scipy_level, demand, sd, fill, interval, lead))
    np.testing.assert_allclose(found, expected, rtol=2e-5)


@pytest.mark.parametrize(("demand", "sd", "pack"), [(5200, 130, 0), (26, 1, 0), (5200, 30, 96)])
def test_a_simulation_confirms_the_expected_fill_rate(demand, sd, pack):
    packs = {"pack_size": pack} if pack else {}
    result = planned_line(14, 7, demand=demand, weekly_demand_sd=sd, fill_rate=0.9, **packs)
    level, expected = result.policies.select("order_up_to", "expected_fill_rate").row(0)
    mean = demand * 7 / 365
    weeks = np.random.default_rng(1).gamma((mean / sd) ** 2, sd**2 / mean, 200_000).tolist()
    on_hand, on_its_way, short = level, 0, 0
    for week, sold in enumerate(weeks):
        on_hand, on_its_way = on_hand + on_its_way, 0
        if week % 2 == 0:
            wanted = max(level - on_hand, 0)
            on_its_way = pack * -(-wanted // pack) if pack else wanted
        short += max(sold - max(on_hand, 0), 0)
        on_hand -= sold
    assert 1 - short / sum(weeks) == pytest.approx(expected, abs=0.004)


def test_the_papers_example_with_safety_stock(tables):
    """21,125.322 was found apart from this code: every option tabulated, then a MILP solver."""
    settings = {"calendar": {}, "defaults": {"weekly_demand_sd": 7, "fill_rate": 0.98}}
    result = optimize(**tables, settings=settings, sensitivity=True)
    assert result.run["profit"].item() == pytest.approx(21125.322, abs=2e-3)
    scenarios = result.sensitivity.filter("recommended").join(result.scenarios, on="scenario_id")
    service = scenarios.filter(grid="service").group_by("fill_rate").agg(pl.sum("profit", "regret"))
    _, profits, regrets = service.sort("fill_rate").get_columns()
    assert profits.is_sorted(descending=True)
    assert (profits[3], regrets[3]) == pytest.approx((21125.322, 0), abs=2e-3)


@pytest.mark.parametrize("pack", [None, 12])
def test_safety_stock_is_inside_the_optimisation(tables, pack):
    days, defaults = [7, 28, 112], {"weekly_demand_sd": 15, "fill_rate": 0.97, "pack_size": pack}
    capacities = {"consignee-1": 700, "consignee-2": None, "consignee-3": None}
    consignees = {"consignee_id": list(capacities), "storage_capacity": list(capacities.values())}
    settings = {"calendar": {"days": days}, "defaults": defaults}
    result = optimize(**tables, consignees=consignees, settings=settings)
    lines = [
        line | {"level": cache(partial(scipy_level, line["demand"], 15, 0.97))}
        for line in result.parameters.to_dicts()
    ]
    parts = {
        name: rows.drop("consignee_id", "component").rows()
        for (name,), rows in tables["lead_times"].group_by("consignee_id")
    }
    best = reference.best_profit(lines, parts, capacities, days, cases=(4,))
    assert result.run["profit"].item() == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("pack", [{}, {"pack_size": 1}])
def test_a_fill_rate_that_does_not_fit_is_lowered(pack):
    """By hand: the level is max_stock plus the lead time's demand, 200 + 7 days × 10 = 270."""
    result = planned_line(
        14, 7, demand=3650, weekly_demand_sd=70, fill_rate=0.99, max_stock=200, **pack
    )
    policy = result.policies.row(0, named=True)
    assert (policy["order_up_to"], policy["peak_stock"]) == pytest.approx((270, 200))
    assert policy["expected_fill_rate"] == pytest.approx(scipy_fill(3650, 70, 14, 7, 270))
    assert "fill_rate_lowered" in result.data_issues["code"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"fill_rate": 1, "weekly_demand_sd": 1}, "such as 0.99"),
        ({"fill_rate": 0.9}, "demand_history"),
    ],
)
def test_a_fill_rate_that_cannot_be_planned_for(parameters, message):
    with pytest.raises(InputError, match=message):
        planned_line(14, 7, demand=100, **parameters)


def test_a_warehouse_too_small_for_the_safety_stock():
    settings = {"calendar": {}, "defaults": DEFAULTS | {"fill_rate": 0.99, "weekly_demand_sd": 70}}
    consignees = {"consignee_id": ["x"], "storage_capacity": [100]}
    with pytest.raises(InputError, match="lower fill_rate"):
        optimize(lines=LINE | {"demand": [3650]}, consignees=consignees, settings=settings)

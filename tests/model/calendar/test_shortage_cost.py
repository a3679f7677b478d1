"""Levels and plans under a shortage cost, against methods that share no code with the model.

Expected levels come from a search over a grid with SciPy's incomplete gamma function, which assumes
nothing of the cost's shape. Expected plans come from the enumeration in calendar_reference.py.
"""

import math
from functools import cache, partial

import numpy as np
import polars as pl
import pytest
from calendar_inputs import DAYS, LINE, enumerated, planned_line, random_input
from calendar_reference import scipy_fill, scipy_level
from histories import DEFAULTS
from scipy.optimize import brentq
from scipy.special import gammaincc

from consignflow import InputError, optimize
from consignflow.model.calendar.covers import bare_lines, service_at

STEADY = {"demand": 5200, "weekly_demand_sd": 30, "shortage_cost": 4}
HOLDING = 6 * (0.2 + 0.08)
"""consignee_holding_cost + financial_holding_cost under DEFAULTS."""


def units_short(demand, sd, interval, lead, level):
    """Units a year that find no stock. Times are in days."""
    return demand * (1 - scipy_fill(demand, sd, interval, lead, level))


def cheapest_level(demand, sd, holding, cost, interval, lead):
    """The level from mean demand on that costs least: the best of a grid, then polished."""
    mean, scale = demand * (interval + lead) / 365, sd**2 * 365 / 7 / demand
    reach = 12 * math.sqrt(mean * scale) + 40 * scale
    grid = mean + np.append(0, np.geomspace(1e-10 * reach, reach, 600))
    best = np.argmin(holding * grid + cost * units_short(demand, sd, interval, lead, grid))

    def slope(level):
        whole, early = (
            gammaincc(demand * days / 365 / scale, level / scale) if days else 0
            for days in (interval + lead, lead)
        )
        return holding - cost * (whole - early) * 365 / interval

    low, high = grid[max(best - 1, 0)], grid[best + 1]
    return brentq(slope, low, high, rtol=1e-13) if slope(low) < 0 < slope(high) else grid[best]


def line_level(line, interval, lead):
    """The cheapest level, lowered to fit max_stock, and not below its floors."""
    demand, sd, pack = line["demand"], line["weekly_demand_sd"], line["pack_size"]
    floor = scipy_level(demand, sd, line["fill_rate"] or 0, interval, lead)
    if not line["shortage_cost"]:
        return floor
    holding = line["consignee_holding_cost"] + line["financial_holding_cost"]
    level = cheapest_level(demand, sd, holding, line["shortage_cost"], interval, lead)
    if line["max_stock"]:
        highest = line["max_stock"] + demand * lead / 365
        level = min(level, math.floor(highest - max(pack - 1, 0) + 1e-9) if pack else highest)
    return max(level, floor)


def with_levels(lines):
    def short(line, interval, lead):
        level = line["level"](interval, lead)
        level = math.ceil(level - 1e-9) if line["pack_size"] else level
        return units_short(line["demand"], line["weekly_demand_sd"], interval, lead, level)

    lines = [line | {"level": cache(partial(line_level, line))} for line in lines]
    return [line | {"short": cache(partial(short, line))} for line in lines]


def test_levels_against_a_search_of_the_whole_range():
    rng, count = np.random.default_rng(1), 400
    demand, holding = 10 ** rng.uniform(0, 6, count), 10 ** rng.uniform(-1, 1, count)
    sd = demand / 52 * 10 ** rng.uniform(-1.7, 1.3, count)
    cost = holding * 10 ** rng.uniform(-2, 3, count)
    interval, lead = rng.choice([1, 7, 28, 224], count), rng.choice([0, 0.5, 7, 90], count)
    given = {"demand": demand, "weekly_demand_sd": sd, "consignee_holding_cost": holding}
    found = service_at(bare_lines(count, shortage_cost=cost, **given), interval, lead, 1, lead)
    levels = list(map(cheapest_level, demand, sd, holding, cost, interval, lead))
    assert 0.1 < np.mean(found["cover"] == 0) < 0.5
    assert found["cover"] + demand * (interval + lead) / 365 == pytest.approx(levels, rel=1e-5)
    short = list(map(units_short, demand, sd, interval, lead, levels))
    assert found["shortage"] == pytest.approx(short, rel=1e-3)


@pytest.mark.parametrize(
    ("more", "limit"),
    [
        ({}, None),
        ({"pack_size": 12}, None),
        ({"fill_rate": 0.9}, None),
        ({"fill_rate": 0.9999}, None),
        ({"shortage_cost": 0.01}, None),
        ({"max_stock": 250}, "max_stock"),
        ({"max_stock": 250, "pack_size": 12, "fill_rate": 0.9}, "max_stock"),
    ],
)
def test_the_level_and_what_the_consignor_pays_for_it(more, limit):
    result = planned_line(14, 7, **STEADY | more)
    (line,), policy = with_levels(result.parameters.to_dicts()), result.policies.row(0, named=True)
    level = math.ceil(line["level"](14, 7)) if line["pack_size"] else line["level"](14, 7)
    assert policy["order_up_to"] == pytest.approx(level, rel=1e-6)
    paid = line["shortage_cost"] * line["short"](14, 7)
    assert policy["annual_shortage_cost"] == pytest.approx(paid, rel=1e-4)
    assert result.consignee_summary["annual_shortage_cost"][0] == policy["annual_shortage_cost"]
    assert policy["limited_by"] == limit


def costed_input(seed, items=3, consignees=3):
    """test_optimum's inputs, with shortage costs on most lines and fill rates on some."""
    rng, tables = np.random.default_rng([seed, 1]), random_input(seed, items, consignees)
    count = tables["lines"].height
    tables["lines"] = tables["lines"].with_columns(
        weekly_demand_sd=pl.col("demand") / 52 * 10 ** rng.uniform(-0.8, 0.4, count),
        shortage_cost=pl.when(rng.random(count) < 0.8).then(10 ** rng.uniform(-0.5, 1.7, count)),
        fill_rate=pl.when(pl.col("max_stock").is_null(), rng.random(count) < 0.3).then(0.9),
    )
    return tables


def planned_in_enough_room(tables):
    """Plan, raising each warehouse that is too small to a little above what its error asks for."""
    settings = {"calendar": {"days": DAYS}}
    try:
        return optimize(**tables, settings=settings)
    except InputError as error:
        errors = error.data_issues.filter(severity="error")
    assert set(errors["code"]) == {"capacity_too_small"}
    needs = errors["message"].str.extract(r"need ([\d,.]*\d)").str.replace_all(",", "")
    capacity = tables["consignees"]["storage_capacity"].clone()
    capacity[errors["row"] - 1] = 1.15 * needs.cast(float)
    tables["consignees"] = tables["consignees"].with_columns(capacity)
    return optimize(**tables, settings=settings)


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(s, marks=pytest.mark.slow) for s in range(6, 30))]
)
def test_plan_and_bound_equal_the_enumerated_optimum(seed):
    tables = costed_input(seed)
    result = planned_in_enough_room(tables)
    lines = with_levels(result.parameters.to_dicts())
    best = pytest.approx(enumerated(tables, lines, cases=(3, 4)), rel=1e-6)
    assert result.run.select("profit", "profit_bound").row(0) == (best, best)
    baseline = result.consignee_summary.filter("recommended")["baseline_profit"].sum()
    assert baseline == pytest.approx(enumerated(tables, lines, cases=(1,)), rel=1e-6)


@pytest.mark.parametrize(
    ("demand", "sd", "cost", "best"), [(5200, 100, 0.17, (7, 60)), (52, 30, 12, (84, 60))]
)
def test_the_least_storage_need_not_be_at_the_shortest_times(demand, sd, cost, best):
    peaks = {
        (interval, lead): cheapest_level(demand, sd, HOLDING, cost, interval, lead)
        - demand * lead / 365
        for interval in DAYS
        for lead in (1, 60)
    }
    assert min(peaks, key=peaks.get) == best
    assert peaks[7, 1] > 1.01 * peaks[best]
    defaults = DEFAULTS | {"demand": demand, "weekly_demand_sd": sd, "shortage_cost": cost}
    del defaults["lead_time_days"]
    part = {"component": ["road"], "normal_days": [60], "minimum_days": [1]}

    def planned(capacity):
        return optimize(
            lines=LINE,
            consignees={"consignee_id": ["x"], "storage_capacity": [capacity]},
            lead_times={"consignee_id": ["x"], **part, "crash_cost_per_day": [0.01]},
            settings={"calendar": {"days": DAYS}, "defaults": defaults},
        )

    policies = planned(1.0001 * peaks[best]).policies
    assert set(policies.select("delivery_days", "lead_time_days").rows()) == {best}
    with pytest.raises(InputError, match="lower shortage_cost"):
        planned(0.9999 * peaks[best])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"weekly_demand_sd": None}, "a shortage_cost needs to know how demand varies"),
        ({"consignee_holding_rate": 0, "financial_holding_cost": 0}, "or give a max_stock"),
    ],
)
def test_a_shortage_cost_that_cannot_be_planned_for(given, message):
    with pytest.raises(InputError, match=message):
        planned_line(14, 7, **STEADY | given)


def test_free_holding_fills_max_stock():
    free = {"consignee_holding_rate": 0, "financial_holding_cost": 0, "max_stock": 400}
    assert planned_line(14, 7, **STEADY | free).policies["peak_stock"][0] == pytest.approx(400)


def two_lines(cost, *, more=None, **arguments):
    """Plan one line with a shortage cost and one without."""
    lines = {"item_id": ["a", "b"], "consignee_id": ["x", "x"], "shortage_cost": [cost, None]}
    defaults = DEFAULTS | {"demand": 5200, "weekly_demand_sd": 30} | (more or {})
    settings = {"calendar": {"days": [14]}, "defaults": defaults}
    return optimize(lines=lines, settings=settings, **arguments)


def profit_of(result):
    return result.consignee_summary.filter(case=1)["profit"].item()


@pytest.mark.parametrize(("relative", "unit"), [(False, 1), (True, 4)])
def test_a_spread_moves_the_range_and_the_drivers(relative, unit):
    """The trapezoid is (1, 3, 5, 7) around 4, so each corner is 3 or 1 per unit short away."""
    phis = {f"phi{at}": [phi / unit] for at, phi in enumerate((3, 1, 1, 3), 1)}
    spreads = {"parameter": ["shortage_cost"], **phis, "relative": [relative]}
    result = two_lines(4, spreads=spreads, sensitivity=True)
    short = units_short(5200, 30, 14, 7, cheapest_level(5200, 30, HOLDING, 4, 14, 7))
    corners = pl.col("profit_min", "profit_low", "profit_high", "profit_max") - pl.col("profit")
    costed, other = result.policies.filter(case=1).select(corners).rows()
    assert costed == pytest.approx([-3 * short, -short, short, 3 * short], rel=1e-5)
    assert other == (0, 0, 0, 0)
    driver = result.drivers.filter(parameter="shortage_cost", case=1)
    ends = [profit_of(two_lines(cost)) for cost in (1, 7)]
    assert driver.select("profit_at_low", "profit_at_high").row(0) == pytest.approx(ends, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "cost", "more"),
    [("shortage_cost", 12, {}), ("consignee_holding_cost", 4, {"consignee_holding_rate": 0.6})],
)
def test_a_scenario_equals_a_run_on_the_changed_input(name, cost, more):
    result = two_lines(4, grids=[{"name": "g", "scale": {name: [3]}}])
    row = result.sensitivity.filter(pl.col("scenario_id") > 0, case=1)
    assert row["profit"].item() == pytest.approx(profit_of(two_lines(cost, more=more)), rel=1e-10)
    assert row["regret"].item() == pytest.approx(0, abs=1e-6)


def test_a_current_policy_pays_for_its_shortages():
    current = LINE | {"case": [3], "run_days": [28], "delivery_days": [10], "lead_time_days": [7]}
    paid = two_lines(4, current_policies=current).evaluations["annual_shortage_cost"].item()
    short = units_short(5200, 30, 10, 7, cheapest_level(5200, 30, HOLDING, 4, 10, 7))
    assert paid == pytest.approx(4 * short, rel=1e-5)


def test_without_a_shortage_cost_there_is_no_such_cost_or_driver(tables):
    result = optimize(**tables, settings={"calendar": {}}, sensitivity=True)
    assert set(result.policies["annual_shortage_cost"]) == {0}
    assert set(result.parameters["shortage_cost"]) == {None}
    assert "shortage_cost" not in result.drivers["parameter"]
    assert set(optimize(**tables).policies["annual_shortage_cost"]) == {None}

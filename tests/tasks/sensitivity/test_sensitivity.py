"""Grids and drivers: against enumerated values, and against planning the changed input afresh."""

import numpy as np
import polars as pl
import pytest
import reference
from random_lines import as_tables, random_line
from support import OPTIMA, paper_tables, totals

from consignflow import SettingsError, optimize
from consignflow.tasks.sensitivity import baseline as baselines

PROFITS = ["profit", "consignor_profit", "consignee_profit", "profit_min", "profit_max"]
NO_DRIVERS = {"sensitivity": {"drivers": False, "break_evens": []}}


def scenario(tables, settings=None, **axes):
    """The result, and the rows of its one scenario."""
    result = optimize(
        **tables, grids=[{"name": "g", **axes}], settings=NO_DRIVERS | (settings or {})
    )
    return result, result.sensitivity.filter(pl.col("scenario_id") != 0)


@pytest.fixture(scope="module")
def default():
    return optimize(**paper_tables(), sensitivity=True)


@pytest.mark.parametrize(
    ("axes", "expected"),
    [
        ({"alpha": 0.5, "beta": 0.3}, [19356.415, 21444.808, 17092.540, 18561.411]),
        ({"alpha": 1, "beta": 1}, [19356.415, 29940.930, 17092.540, 22354.335]),
        ({"lower_spread": 0.5, "upper_spread": 1.5}, [17286.587, 17986.298, 14495.396, 15004.764]),
        ({"lower_spread": 1.5, "upper_spread": 1}, [17286.685, 17885.707, 15328.510, 15760.316]),
        ({"lower_spread": 0, "upper_spread": 0}, [21595.572, 22311.742, 19202.043, 19726.572]),
    ],
)
def test_enumerated_totals(tables, axes, expected):
    assert totals(scenario(tables, **axes)[1]) == pytest.approx(expected, abs=1e-3)


def test_scenario_0_is_the_summary(default):
    baseline = default.sensitivity.filter(scenario_id=0)
    assert totals(baseline) == pytest.approx(OPTIMA, abs=1e-3)
    shared = [name for name in baseline.columns if name in default.consignee_summary.columns]
    assert baseline.select(shared).equals(default.consignee_summary.select(shared))
    assert baseline["regret"].sum() == baseline["lines_changed"].sum() == 0


def test_the_default_is_two_grids_and_seventeen_drivers(default):
    sizes = dict(default.scenarios["grid"].value_counts().rows())
    assert sizes == {"baseline": 1, "payment_terms": 20, "spreads": 9}
    assert default.drivers["parameter"].n_unique() == 17
    assert default.sensitivity_lines.is_empty()


def test_a_limit_keeps_its_figures_and_says_so(tables):
    rows = scenario(tables, alpha=1, beta=1)[1].filter(case=2)
    assert ("limited", "max_cycle_days") in rows.select("status", "limited_by").rows()
    assert not rows["profit"].has_nulls()


def test_an_infeasible_consignee_gets_a_status_and_the_rest_go_on(tables):
    # Demand 900 of 3,200 reaches the production rate first.
    tables["items"] = tables["items"].with_columns(production_rate=3200.0)
    settings = {"sensitivity": {"drivers": False, "line_results": True}}
    result, rows = scenario(tables, settings, scale={"demand": 3200 / 900})
    lost = rows.filter(status="infeasible")
    assert lost["consignee_id"].to_list() == ["consignee-1"] * 4
    assert lost["profit"].null_count() == 4
    assert not lost["recommended"].any()
    assert rows["profit"].is_finite().sum() == 8
    assert result.sensitivity_lines.height == 36 + 24


def test_even_widening_shows_in_the_range_alone(tables):
    even = {"parameter": "retail_price", "phi1": 2, "phi2": 1, "phi3": 1, "phi4": 2}
    result, wider = scenario(tables | {"spreads": [even]}, lower_spread=2, upper_spread=2)
    before = result.consignee_summary
    assert wider["profit"].equals(before["profit"])
    widths = [rows["profit_max"] - rows["profit_min"] for rows in (before, wider)]
    np.testing.assert_allclose(widths[1], 2 * widths[0])


def test_corners_below_zero_are_raised_and_counted(tables):
    spread = {"parameter": "order_cost", "phi1": 0.6, "phi2": 0.3, "phi3": 0, "phi4": 0}
    tables["spreads"] = [spread | {"relative": True}]
    result, _ = scenario(tables, lower_spread=[1.5, 2, 4])
    assert result.scenarios["corners_raised"].to_list() == [0, 0, 9, 18]


SCALABLE = [
    "demand", "production_rate", "setup_cost", "material_cost", "material_units", "order_cost",
    "wholesale_price", "retail_price", "consignee_holding_cost", "consignor_interest_rate",
    "consignee_interest_rate", "alpha", "beta", "max_stock", "pack_size", "unit_space",
    "storage_capacity",
]  # fmt: skip


@pytest.mark.parametrize("name", SCALABLE)
def test_scaling_equals_planning_the_scaled_input(tables, name):
    tables["lines"] = tables["lines"].drop("financial_holding_cost")
    tables["lines"] = tables["lines"].with_columns(max_stock=300.0, pack_size=6.0, unit_space=2.0)
    tables["spreads"] = tables["spreads"].filter(pl.col("parameter") != "financial_holding_cost")
    tables["consignees"] = tables["lines"].select("consignee_id", storage_capacity=900.0).unique()
    planning = {"planning": {"delayed_shipments": "best"}}
    rows = scenario(tables, planning, scale={name: 0.7})[1]

    scaled = {
        table: frame.with_columns(pl.col(f"^{name}$") * 0.7) for table, frame in tables.items()
    }
    factor = pl.when(parameter=name).then(0.7).otherwise(1.0)
    scaled["spreads"] = tables["spreads"].with_columns(pl.col("^phi.$") * factor)
    afresh = optimize(**scaled, settings=planning).consignee_summary
    np.testing.assert_allclose(rows.select(PROFITS), afresh.select(PROFITS), 1e-9)
    assert rows["lead_time_days"].equals(afresh["lead_time_days"])


def test_one_parameters_spread_equals_planning_with_that_spread(tables):
    rows = scenario(tables, upper_spread=3, spread_parameter=["setup_cost"])[1]
    factor = pl.when(parameter="setup_cost").then(3.0).otherwise(1.0)
    tables["spreads"] = tables["spreads"].with_columns(pl.col("phi3", "phi4") * factor)
    afresh = optimize(**tables).consignee_summary
    np.testing.assert_allclose(rows.select(PROFITS), afresh.select(PROFITS), 1e-12)


def test_regret_is_the_loss_from_keeping_the_baselines_policy():
    line = random_line(np.random.default_rng(0), "ordinary") | {"max_stock": None}
    result, rows = scenario(as_tables([([line], [(9.0, 9.0, 0.0)])]), scale={"setup_cost": 4})
    dearer = line | {"setup_cost": 4 * line["setup_cost"]}
    decisions = ("case", "shipments", "payments", "delayed_shipments", "shipment_size")
    kept = [
        reference.profit(dearer, *row, 9, 0) for row in result.policies.select(decisions).rows()
    ]
    np.testing.assert_allclose(rows["regret"], rows["profit"].to_numpy() - kept)
    assert rows["regret"].min() > 1
    assert rows["lines_changed"].to_list() == [1, 1, 1, 1]


def test_regret_is_null_where_the_baselines_policy_no_longer_fits(tables):
    tables["lines"] = tables["lines"].with_columns(max_stock=50.0)
    rows = scenario(tables, scale={"max_stock": 0.5})[1]
    assert rows["regret"].null_count() == rows["profit"].count() == 12


def test_line_results_sum_to_the_consignees(tables):
    result, _ = scenario(tables, {"sensitivity": {"line_results": True}}, alpha=[0, 1], beta=[0, 1])
    key = ["scenario_id", "consignee_id", "case"]
    sums = result.sensitivity_lines.group_by(key).agg(pl.sum(*PROFITS)).sort(key)
    np.testing.assert_allclose(sums.select(PROFITS), result.sensitivity.sort(key).select(PROFITS))


@pytest.mark.parametrize("end", ["low", "high"])
def test_drivers_equal_planning_with_the_parameter_at_that_end(default, tables, end):
    spreads = tables["spreads"].filter(parameter="setup_cost")
    reach = -spreads["phi1"] if end == "low" else spreads["phi4"]
    at_end = tables | {
        "items": tables["items"].with_columns(pl.col("setup_cost") + reach),
        "spreads": tables["spreads"].filter(pl.col("parameter") != "setup_cost"),
    }
    step = 0.9 if end == "low" else 1.1
    stepped = tables | {"lines": tables["lines"].with_columns(pl.col("demand") * step)}
    for name, basis, changed in (("setup_cost", "spread", at_end), ("demand", "step", stepped)):
        rows = default.drivers.filter(parameter=name)
        expected = optimize(**changed).consignee_summary["profit"]
        np.testing.assert_allclose(rows[f"profit_at_{end}"], expected, 1e-12)
        assert set(rows["basis"]) == {basis}


def test_a_scenario_keeps_its_id_when_the_grids_around_it_change(tables):
    def ids(*grids):
        rows = optimize(**tables, grids=grids, settings=NO_DRIVERS).scenarios
        return {(a, b): id_ for a, b, id_ in rows.select("alpha", "beta", "scenario_id").rows()}

    before = ids({"name": "terms", "alpha": [0.2], "beta": [0.1, 0.3]})
    beta = {"start": 0, "stop": 0.3, "steps": 4}
    after = ids({"name": "new", "alpha": [9]}, {"name": "renamed", "beta": beta, "alpha": [0, 0.2]})
    assert before.items() <= after.items()
    # The first 12 digits of: printf '[{"alpha": 0.2, "beta": 0.1}]' | sha256sum
    assert before[0.2, 0.1] == 0x6E85DA668738 + 1


def test_cases_1_and_3_are_not_solved_again_for_alpha_and_beta(tables, monkeypatch):
    solved, solve_cases = [], baselines.solve_cases

    def counted(network, cases, *rest):
        solved.extend(cases)
        return solve_cases(network, cases, *rest)

    monkeypatch.setattr(baselines, "solve_cases", counted)
    scenario(tables, alpha=[0.3, 0.4, 0.5], upper_spread=[2, 3])
    assert [solved.count(case) for case in (1, 2, 3, 4)] == [2, 6, 2, 6]


def test_a_grid_beyond_the_limit_is_refused_with_its_count(tables):
    axis = {"start": 0, "stop": 1, "steps": 10**6}
    with pytest.raises(SettingsError, match=r"1,000,000,000,000 scenarios.*10,000.*max_scenarios"):
        scenario(tables, alpha=axis, beta=axis)
    with pytest.raises(SettingsError, match="3 scenarios, above the limit of 2"):
        scenario(tables, {"sensitivity": {"max_scenarios": 2}}, alpha=[1, 2, 3])

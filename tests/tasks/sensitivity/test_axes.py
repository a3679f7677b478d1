"""Each axis of a grid, against a plain run on the input changed in that way, under both models."""

import calendar_reference
import numpy as np
import polars as pl
import pytest
import reference
from calendar_inputs import DAYS, random_input
from make_network import network
from support import invoke, paper_tables, run, write_tables

from consignflow import SettingsError, optimize

FIGURES = ["profit", "consignor_profit", "profit_min", "profit_low", "profit_high", "profit_max"]
FIGURES += ["lead_time_days", "space_used"]
GRIDS_ONLY = {"sensitivity": {"drivers": False, "break_evens": []}}
PAPER, CALENDAR = {}, {"calendar": {"days": DAYS}, "defaults": {"weekly_demand_sd": 6}}
SECOND, ITEM = pl.col("consignee_id") == "consignee-2", pl.col("item_id") == "item-1"
PHIS = ["phi1", "phi2", "phi3", "phi4"]


def example():
    """The paper's, with its items' costs on the lines, a derived cost and a relative spread."""
    tables = paper_tables()
    lines = tables["lines"].join(tables["items"], on="item_id").drop("financial_holding_cost")
    is_replaced = pl.col("parameter").is_in(["financial_holding_cost", "order_cost"])
    spreads = tables["spreads"].filter(~is_replaced).with_columns(relative=False)
    relative = pl.select(
        parameter=pl.lit("order_cost"), phi1=0.3, phi2=0.2, phi3=0.1, phi4=0.5, relative=True
    )
    return {
        "lines": lines.with_columns(pl.col("production_rate") * 2),
        "spreads": pl.concat([spreads, relative], how="diagonal"),
        "lead_times": tables["lead_times"],
    }


def cells(name, value, where=True):
    def change(tables):
        new = pl.when(where).then(value).otherwise(name).alias(name)
        return tables | {"lines": tables["lines"].with_columns(new)}

    return change


def spread(name, factor, parameter=None):
    def change(tables):
        is_named = pl.col("parameter") == parameter if parameter else pl.lit(True)
        wider = tables["spreads"].with_columns(
            pl.col(name) * pl.when(is_named).then(factor).otherwise(1)
        )
        in_order = wider.with_columns(
            phi1=pl.max_horizontal(PHIS[:2]),
            phi2=pl.min_horizontal(PHIS[:2]),
            phi3=pl.min_horizontal(PHIS[2:]),
            phi4=pl.max_horizontal(PHIS[2:]),
        )
        return tables | {"spreads": in_order}

    return change


def fixed_lead_time(days, where=True):
    def change(tables):
        new = {
            name: pl.when(where).then(pl.when(component=1).then(days).otherwise(0)).otherwise(name)
            for name in ("normal_days", "minimum_days")
        }
        return tables | {"lead_times": tables["lead_times"].with_columns(**new)}

    return change


def shifted(name, amount, where=True):
    return cells(name, pl.col(name) + amount, where)


AXES = [
    ({"phi1": 0.2}, spread("phi1", 0.2)),
    ({"phi2": 3, "spread_parameter": "order_cost"}, spread("phi2", 3, "order_cost")),
    ({"phi3": 4, "spread_parameter": "wholesale_price"}, spread("phi3", 4, "wholesale_price")),
    ({"phi4": 2}, spread("phi4", 2)),
    *(
        ({"shift": {name: amount}}, shifted(name, amount))
        for name, amount in [
            ("consignee_interest_rate", -0.08),
            ("consignor_interest_rate", 0.2),
            ("wholesale_price", 4),
            ("setup_cost", 900),
            ("order_cost", 50),
            ("demand", 100),
            ("beta", 0.5),
        ]
    ),
    ({"lead_time_days": 3}, fixed_lead_time(3)),
    ({"lead_time_days": 90, "consignees": ["consignee-2"]}, fixed_lead_time(90, SECOND)),
    ({"alpha": 2, "items": ["item-1"]}, cells("alpha", 2, ITEM)),
    (
        {"scale": {"demand": 3}, "consignees": "consignee-2", "items": "item-1"},
        cells("demand", pl.col("demand") * 3, SECOND & ITEM),
    ),
    (
        {"shift": {"consignor_interest_rate": 0.3}, "consignees": ["consignee-2"]},
        shifted("consignor_interest_rate", 0.3, SECOND),
    ),
]


def scenario(tables, settings, axes):
    result = optimize(**tables, grids=[{"name": "g", **axes}], settings=GRIDS_ONLY | settings)
    return result, result.sensitivity.filter(pl.col("scenario_id") != 0)


def assert_equals_plain_run(rows, tables, settings):
    plain = optimize(**tables, settings=settings).consignee_summary
    np.testing.assert_allclose(rows.select(FIGURES), plain.select(FIGURES), 1e-9)
    assert rows["recommended"].equals(plain["recommended"])


@pytest.mark.parametrize("on_calendar", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("axes", "change"), AXES, ids=[str(axes) for axes, _ in AXES])
def test_a_scenario_equals_a_plain_run(axes, change, on_calendar):
    tables, settings = example(), CALENDAR if on_calendar else PAPER
    if on_calendar:
        tables["lines"] = tables["lines"].with_columns(fill_rate=0.95)
    result, rows = scenario(tables, settings, axes)
    assert_equals_plain_run(rows, change(tables), settings)
    keeps_runs = not axes.keys() & {"scale", "shift", "lead_time_days"}
    assert result.scenarios["runs_kept"][1] is (keeps_runs if on_calendar else None)


def test_spreads_are_widened_only_for_the_named_consignee():
    result, rows = scenario(example(), PAPER, {"phi4": 2, "consignees": ["consignee-2"]})
    wider = optimize(**spread("phi4", 2)(example())).consignee_summary
    expected = pl.concat([result.consignee_summary[:4], wider[4:8], result.consignee_summary[8:]])
    np.testing.assert_allclose(rows.select(FIGURES), expected.select(FIGURES), 1e-9)
    assert result.scenarios.select("phi4", "consignees").row(1) == (2, '["consignee-2"]')


def test_scenarios_with_alpha_and_beta_swapped_each_equal_a_plain_run():
    result, rows = scenario(example(), PAPER, {"alpha": [0, 1], "beta": [0, 1]})
    for key, alpha, beta in result.scenarios.select("scenario_id", "alpha", "beta").rows()[1:]:
        tables = cells("alpha", alpha)(cells("beta", beta)(example()))
        assert_equals_plain_run(rows.filter(scenario_id=key), tables, PAPER)


def test_a_rate_of_zero_can_be_shifted():
    tables = cells("consignor_interest_rate", 0.0)(example())
    rows = scenario(tables, PAPER, {"shift": {"consignor_interest_rate": 0.1}})[1]
    assert_equals_plain_run(rows, example(), PAPER)


@pytest.mark.parametrize("name", ["free_days", "late_days"])
def test_days_to_pay_can_be_shifted(name):
    tables = example()
    tables["lines"] = tables["lines"].drop("alpha", "beta").with_columns(free_days=30, late_days=5)
    rows = scenario(tables, CALENDAR, {"shift": {name: 12}})[1]
    assert_equals_plain_run(rows, shifted(name, 12)(tables), CALENDAR)


@pytest.mark.parametrize("seed", range(3))
def test_a_calendars_scenario_chooses_its_own_runs_within_every_limit(seed):
    tables, settings = random_input(seed), {"calendar": {"days": DAYS}}
    settings["execution"] = {"batch_lines": 3}
    rows = scenario(tables, settings, {"shift": {"setup_cost": 3000}})[1]
    tables["items"] = tables["items"].with_columns(pl.col("setup_cost") + 3000)
    assert_equals_plain_run(rows, tables, settings)


@pytest.mark.parametrize("agreed", [None, 3])
def test_plan_regret_is_the_best_allowed_profit_less_that_of_todays_plan(agreed):
    """By enumeration, and by the reference's profit of today's policies."""
    tables, limits = paper_tables(), {"max_cycle_days": 730, "max_shipments": 9, "max_payments": 9}
    settings = {"limits": limits, "defaults": {"agreed_case": agreed} if agreed else {}}
    result, rows = scenario(tables, settings, {"scale": {"consignee_interest_rate": 0.2}})
    lines = result.parameters.filter(SECOND).with_columns(pl.col("consignee_interest_rate") * 0.2)
    parts = tables["lead_times"].filter(SECOND).drop("consignee_id", "component").rows()
    best = [reference.best_profit(lines.to_dicts(), parts, case, limits) for case in (1, 2, 3, 4)]
    decisions = ("case", "shipments", "payments", "delayed_shipments", "shipment_size")
    today = result.policies.filter(SECOND, "recommended").select(decisions).rows()
    lead = result.consignee_summary.filter(SECOND, "recommended")
    days, crash = lead["lead_time_days"][0], lead["crash_cost"][0]
    kept = sum(
        reference.profit(line, *policy, days, crash)
        for line, policy in zip(lines.to_dicts(), today, strict=True)
    )
    rows, (first, second) = rows.filter(SECOND), sorted(best, reverse=True)[:2]
    assert rows["plan_regret"].to_list() == pytest.approx(
        [(best[2] if agreed else first) - kept] * 4
    )
    assert rows["best"].to_list() == [True, False, False, False]
    assert rows["margin"].to_list() == pytest.approx([first - second] * 4)
    assert result.sensitivity.filter(scenario_id=0)["plan_regret"].to_list() == [0] * 12


def test_a_calendars_plan_regrets_add_up_to_the_loss_by_enumeration():
    tables, settings = network(3, 3, 1), {"calendar": {"days": DAYS}}
    result, rows = scenario(tables, settings, {"scale": {"setup_cost": 0.02}})
    lines = result.parameters.with_columns(pl.col("setup_cost") * 0.02).to_dicts()
    parts = {
        name: own.drop("consignee_id", "component").rows()
        for (name,), own in tables["lead_times"].group_by("consignee_id")
    }
    best = calendar_reference.best_profit(lines, parts, dict.fromkeys(parts), DAYS)
    today = result.consignee_summary.filter("recommended")
    kept = today["profit"].sum() + 0.98 * today["annual_setup_cost"].sum()
    assert rows.filter("recommended")["plan_regret"].sum() == pytest.approx(best - kept)
    assert best - kept > 1


def test_a_tie_is_no_margin():
    rows = scenario(paper_tables(), PAPER, {"alpha": 0, "beta": 0})[1].filter(SECOND)
    assert rows["best"].to_list() == [True, False, False, False]
    assert rows["margin"][0] == pytest.approx(rows["profit"][0] - rows["profit"][2])


def test_a_calendars_default_grids_and_drivers_lie_around_terms_in_days():
    tables = example()
    days = pl.when(SECOND).then(75).otherwise(20)
    tables["lines"] = tables["lines"].drop("alpha", "beta").with_columns(free_days=days)
    result = optimize(**tables, settings=CALENDAR, sensitivity=True)
    grid = result.scenarios.filter(grid="payment_days")
    assert set(grid["free_days"]) == {0, 14, 20, 30, 60, 75, 112.5}
    assert 75 / 30 in result.scenarios.filter(grid="payment_terms")["alpha"]
    assert not result.drivers["parameter"].is_in(["alpha", "beta"]).any()
    for name, basis, value in [("free_days", "step", days * 1.1), ("late_days", "absolute", 7)]:
        rows = result.drivers.filter(parameter=name)
        lines = tables["lines"].with_columns(**{name: value})
        plain = optimize(**tables | {"lines": lines}, settings=CALENDAR).consignee_summary
        np.testing.assert_allclose(rows["profit_at_high"], plain["profit"], 1e-12)
        assert set(rows["basis"]) == {basis}


@pytest.mark.parametrize(
    ("name", "rise"),
    [
        ("beta", 0.1),
        ("consignor_interest_rate", 0.01),
        ("transaction_cost", 1),
        ("transit_holding_cost", pl.col("wholesale_price") / 100),
    ],
)
def test_a_driver_of_zero_rises_by_the_documented_amount(name, rise):
    tables = cells(name, 0.0, SECOND)(example() | {"spreads": None})
    rows = optimize(**tables, grids=[]).drivers.filter(parameter=name)
    plain = optimize(**cells(name, rise, SECOND)(tables)).consignee_summary.filter(SECOND)
    np.testing.assert_allclose(rows.filter(SECOND)["profit_at_high"], plain["profit"], 1e-12)
    assert rows["basis"].to_list() == ["step"] * 4 + ["absolute"] * 4 + ["step"] * 4


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"phi1": 2, "lower_spread": 2}, "both multiply"),
        ({"scale": {"demand": 2}, "shift": {"demand": 2}}, "change the same"),
        ({"alpha": 1, "shift": {"alpha": 1}}, "change the same"),
        ({"lead_time_days": 3, "items": ["item-1"]}, "shared by all of a consignee's items"),
        ({"shift": {"lead_time_days": 3}}, r"as lead_time_days = \["),
        ({"consignees": ["consignee-1"]}, "needs an axis"),
        ({"alpha": 1, "consignees": ["consigne-1"]}, "Did you mean 'consignee-1'"),
        ({"alpha": 1, "items": [7]}, "the item '7', which no line has"),
        ({"shift": {"consignee_interest_rate": [-0.2, 0]}}, "below zero.*by at least -0.1,"),
        ({"shift": {"consignee_interest_rate": 2}}, "two points are 0.02"),
        ({"shift": {"demand": -900}, "consignees": "consignee-1"}, "to zero or below"),
        ({"shift": {"storage_capacity": 5}}, "none of its lines has"),
    ],
)
def test_a_wrong_grid_is_refused_by_name(axes, message):
    with pytest.raises(SettingsError, match=message) as error:
        scenario(example(), PAPER, axes)
    assert "grid 'g'" in str(error.value)


def test_validate_and_run_refuse_an_unknown_id_before_planning(tmp_path):
    grid = '[[grids]]\nname = "mine"\nalpha = 1\nitems = ["x"]'
    source = write_tables(tmp_path / "in", example(), settings=grid)
    checked, planned = invoke("validate", "--input", source), run(source, tmp_path, "--sensitivity")
    for result in (checked, planned):
        assert result.exit_code == 2
        assert "The grid 'mine' names the item 'x'" in result.output
    assert "Optimising" not in planned.output

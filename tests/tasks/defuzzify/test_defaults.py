"""Defaults, rates and shared lead times give what the same values in tables would."""

import tomllib

import polars as pl
import pytest
import reference
from histories import DEFAULTS, history
from polars.testing import assert_frame_equal
from support import invoke, totals, with_cell, write_tables

from consignflow import InputError, SettingsError, optimize

LINES = {"item_id": ["a", "b", "a"], "consignee_id": ["x", "x", "y"], "demand": [900, 500, 700]}
PARTS = {
    "component": ["ship"],
    "normal_days": [10],
    "minimum_days": [10],
    "crash_cost_per_day": [0],
}


def plan(defaults=None, **tables):
    return optimize(**{"lines": LINES} | tables, settings={"defaults": DEFAULTS | (defaults or {})})


def test_the_more_specific_of_a_cost_and_its_rate_wins():
    items = {
        "item_id": ["a", "b"],
        "consignee_holding_cost": [5, None],
        "consignee_holding_rate": [None, 0.5],
    }
    found = plan(items=items).parameters
    assert found["consignee_holding_cost"].to_list() == [5, 3, 5]
    assert found["consignor_holding_cost"].to_list() == pytest.approx([0.6] * 3)
    with pytest.raises(InputError, match="keep one of the two"):
        plan(items=items | {"consignee_holding_rate": [0.5, 0.5]})
    with pytest.raises(SettingsError, match="keep one of the two"):
        plan({"consignee_holding_cost": 1})


def test_spreads_apply_to_defaults_and_to_derived_costs():
    names = ["setup_cost", "transit_holding_cost", "wholesale_price"]
    spreads = {"parameter": names, "phi1": 0, "phi2": 0, "phi3": 0, "phi4": 1, "relative": True}
    found = plan(spreads=spreads).parameters.row(0, named=True)
    # Each mean is a quarter above its value, and the consignor's cost follows the price.
    expected = {"setup_cost": 25, "transit_holding_cost": 0.375, "consignor_holding_cost": 0.75}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_scaling_a_price_or_a_rate_is_as_changing_it():
    grid = {"name": "g", "scale": {"wholesale_price": 2, "consignee_holding_rate": 3}}
    scaled = optimize(lines=LINES, settings={"defaults": DEFAULTS}, grids=[grid]).sensitivity
    changed = plan({"wholesale_price": 12, "consignee_holding_rate": 0.6}).consignee_summary
    assert totals(scaled.filter(pl.col("scenario_id") != 0)) == pytest.approx(totals(changed))


def test_the_most_specific_lead_time_wins():
    def days(**tables):
        return plan(**tables).consignee_summary.filter(case=1)["lead_time_days"].to_list()

    own = {"consignee_id": ["x", "y"], "lead_time_days": [2, None]}
    assert days() == [7, 7]
    assert days(consignees=own) == [2, 7]
    assert days(lead_times=PARTS) == [10, 10]
    assert days(lead_times=PARTS, consignees=own) == [2, 10]
    assert days(lead_times=PARTS | {"consignee_id": ["x"]}, consignees=own) == [10, 7]


def test_no_production_rate_and_a_shelf_life_agree_with_enumeration():
    result = plan(items={"item_id": ["a", "b"], "max_cycle_days": [20, None]})
    assert result.policies.filter(item_id="a")["cycle_days"].max() == pytest.approx(20)
    assert result.policies.filter(item_id="b")["cycle_days"].min() > 20
    (line,) = (
        result.parameters.filter(consignee_id="y").with_columns(production_rate=1e30).to_dicts()
    )
    limits = {"max_cycle_days": 20, "max_shipments": 12, "max_payments": 4}
    expected = [reference.best_profit([line], [(7, 7, 0)], case, limits, False) for case in (1, 4)]
    found = result.consignee_summary.filter(pl.col("case").is_in([1, 4]), consignee_id="y")
    assert found["profit"].to_list() == pytest.approx(expected)


def test_no_smaller_pack_is_advised_where_not_one_unit_sells():
    with pytest.raises(InputError, match="not even one unit") as caught:
        plan({"pack_size": 1, "max_cycle_days": 0.1})
    assert "smaller pack" not in str(caught.value)


def test_what_is_missing_comes_as_one_block_that_works_once_filled_in(tmp_path):
    write_tables(tmp_path, {"demand_history": history([100] * 20)})
    refusal = invoke("validate", "--input", tmp_path).stderr
    assert "1 error, 0 warnings" in refusal
    (block,) = (part for part in refusal.split("\n\n") if part.startswith("[defaults]"))
    assert tomllib.loads(block.replace("?", "0.1"))["defaults"].keys() == DEFAULTS.keys()
    write_tables(tmp_path, {}, settings=block.replace("?", "0.1"))
    assert invoke("validate", "--input", tmp_path).exit_code == 0


def test_a_default_changes_nothing_that_a_table_gives(tables):
    with_defaults = optimize(**tables, settings={"defaults": DEFAULTS}).policies
    assert_frame_equal(with_defaults.drop("run_id"), optimize(**tables).policies.drop("run_id"))


def test_a_lead_time_that_lost_its_consignee_is_not_taken_for_all(tables):
    tables["lead_times"] = with_cell(tables["lead_times"], 1, "consignee_id", None)
    with pytest.raises(InputError, match="fill it in"):
        optimize(**tables)

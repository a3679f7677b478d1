"""Why profit changed. Expected amounts are by hand, or from the two reference implementations."""

from dataclasses import replace
from functools import partial

import calendar_reference
import polars as pl
import pytest
import reference
from support import with_cell

from consignflow import optimize
from consignflow.model.calendar.records import LINE
from consignflow.schemas.parameters import PARAMETERS
from consignflow.tasks.changes.causes import PRICED

COSTS = {"setup_cost": 300.0, "production_cost": 2.0, "material_cost": 1.0, "order_cost": 20.0}
COSTS |= {"transaction_cost": 5.0, "wholesale_price": 6.0, "retail_price": 9.0}
COSTS |= {"consignor_holding_cost": 1.0, "consignee_holding_rate": 0.3, "transit_holding_cost": 1.0}
COSTS |= {"consignor_interest_rate": 0.1, "consignee_interest_rate": 0.05, "production_rate": 9e3}
LINES = pl.DataFrame(
    {"consignee_id": list("xxyy"), "item_id": list("abab"), "demand": [900.0, 500, 1400, 200]}
)
LEAD_TIMES = pl.DataFrame(
    {"consignee_id": list("xy"), "component": "road", "normal_days": 9.0}
    | {"minimum_days": 4.0, "crash_cost_per_day": 0.01}
)
CALENDAR = {"calendar": {}}
MODELS = pytest.mark.parametrize("model", [{}, CALENDAR], ids=["paper", "calendar"])


def night(model, previous=None, lines=LINES, lead_times=LEAD_TIMES, spreads=None, **defaults):
    settings = model | {"defaults": COSTS | defaults, "execution": {"batch_lines": 2}}
    return optimize(
        lines=lines, lead_times=lead_times, spreads=spreads, settings=settings, previous=previous
    )


def profits(result):
    rows = result.consignee_summary.filter("recommended")
    return dict(rows.select("consignee_id", "profit").rows())


def causes(before, after):
    """Each consignee's amounts by cause, once it is seen that they add up and are no dust."""
    old, new = profits(before), profits(after)
    found = {key: {} for key in old | new}
    for key, cause, amount in after.profit_changes.select("consignee_id", "cause", "amount").rows():
        found[key][cause] = amount
        assert abs(amount) > 1e-7
    for key, amounts in found.items():
        assert sum(amounts.values()) == pytest.approx(new.get(key, 0) - old.get(key, 0), abs=1e-9)
    return found


def priced(before, parameters, model):
    """The reference's profit of each consignee's earlier policies, on other parameters."""
    lines = parameters.with_columns(pl.col("max_stock").fill_null(float("inf"))).to_dicts()
    if model:
        for line in filter(lambda line: line["fill_rate"], lines):
            service = (line["demand"], line["weekly_demand_sd"], line["fill_rate"])
            line["level"] = partial(calendar_reference.scipy_level, *service)
        lines = calendar_reference.with_shares(lines)
    summary = before.consignee_summary.filter("recommended")
    crash = dict(summary.select("consignee_id", "crash_cost").rows())
    sums = dict.fromkeys(crash, 0.0)
    for line, policy in zip(lines, before.policies.filter("recommended").to_dicts(), strict=True):
        key = line["consignee_id"]
        if model:
            names = ("case", "run_days", "delivery_days", "lead_time_days")
            price = calendar_reference.line_profit
        else:
            names = ("case", "shipments", "payments", "delayed_shipments", "shipment_size")
            names, price = (*names, "lead_time_days"), reference.profit
        sums[key] += price(line, *(policy[name] for name in names), crash[key])
    return sums


def test_every_parameter_that_a_model_prices_is_a_cause():
    only_limits = {"unit_space", "max_cycle_days", "shelf_life_days"}
    assert set(LINE.names) & set(PARAMETERS) - only_limits <= set(PRICED)


@MODELS
def test_each_parameter_is_priced_on_the_earlier_policies_in_order(model):
    before = night(model)
    assert night(model, before).profit_changes.is_empty()
    lines = with_cell(LINES, 0, "demand", 2500.0)
    after = night(model, before, lines, production_rate=7e3, retail_price=10.0, setup_cost=900.0)
    found, parameters = causes(before, after), before.parameters
    for name in ("demand", "production_rate", "retail_price", "setup_cost"):
        old = priced(before, parameters, model)
        parameters = parameters.with_columns(after.parameters[name])
        new = priced(before, parameters, model)
        for key in "xy":
            assert found[key].pop(name, 0.0) == pytest.approx(new[key] - old[key], abs=1e-7)
    assert all(list(rest) == ["policy"] for rest in found.values())


@MODELS
def test_a_spread_counts_for_its_parameter(model):
    """By hand: an outer corner 2 higher raises the mean of the four by 0.5, on each unit sold."""
    before = night(model)
    spreads = [{"parameter": "production_cost", "phi1": 0.0, "phi2": 0.0, "phi3": 0.0, "phi4": 2.0}]
    found = causes(before, night(model, before, spreads=spreads))
    assert found["x"] == pytest.approx({"production_cost": -700.0})
    assert found["y"] == pytest.approx({"production_cost": -800.0})


@pytest.mark.parametrize(
    ("model", "old", "new"),
    [
        ({}, {}, {"consignor_interest_rate": 0.2}),
        ({}, {"consignor_interest_rate": 0.0}, {"consignor_interest_rate": 0.2}),
        ({}, {}, {"wholesale_price": 7.0, "consignee_holding_rate": 0.4}),
        ({}, {}, {"financial_holding_cost": 0.9}),
        (CALENDAR, {"free_days": 30, "late_days": 10, "agreed_case": 4}, {"free_days": 45}),
        (CALENDAR, {"free_days": 30, "late_days": 10, "agreed_case": 4}, {"invoice_days": 14}),
        (CALENDAR, {"fill_rate": 0.9, "weekly_demand_sd": 9.0}, {"fill_rate": 0.98}),
    ],
)
def test_the_cause_is_what_the_user_changed(model, old, new):
    before = night(model, **old)
    after = night(model, before, **old | new)
    reached = priced(before, after.parameters, model)
    for key, amounts in causes(before, after).items():
        amounts.pop("policy", None)
        assert set(amounts) == set(new)
        assert sum(amounts.values()) == pytest.approx(reached[key] - profits(before)[key], rel=1e-3)


def test_a_new_safety_stock_is_no_change_of_policy():
    service = {"fill_rate": 0.95, "weekly_demand_sd": 9.0}
    before = night(CALENDAR, **service)
    after = night(CALENDAR, before, LINES.with_columns(pl.col("demand") * 1.001), **service)
    assert [list(amounts) for amounts in causes(before, after).values()] == [["demand"]] * 2


@MODELS
def test_a_dearer_crashing_cost_counts_for_the_lead_time(model):
    """By hand: twice the cost a day doubles what the earlier policies paid for crashing."""
    before = night(model)
    after = night(model, before, lead_times=with_cell(LEAD_TIMES, 0, "crash_cost_per_day", 0.02))
    paid = before.consignee_summary.filter("recommended")["annual_crash_cost"][0]
    found = causes(before, after)
    assert found["x"]["lead_time_days"] == pytest.approx(-paid)
    assert found["y"] == {}


@MODELS
def test_lines_and_consignees_come_and_go(model):
    before = night(model | {"output": {"policy_rows": "recommended"}})
    lines = LINES.with_columns(
        consignee_id=pl.Series(list("xxww")), item_id=pl.Series(list("acab"))
    )
    lead_times = with_cell(LEAD_TIMES, 1, "consignee_id", "w")
    after = night(model, before, lines, lead_times)
    found = causes(before, after)
    assert found["y"] == pytest.approx({"lines_removed": -profits(before)["y"]})
    assert found["w"] == pytest.approx({"lines_added": profits(after)["w"]})
    # On a calendar the line that stays then bears all of its item's setups.
    alone = replace(before, policies=before.policies[:1])
    left = priced(alone, before.parameters[:1], model)["x"]
    assert found["x"]["lines_removed"] == pytest.approx(left - profits(before)["x"])
    assert set(found["x"]) - {"policy"} == {"lines_removed", "lines_added"}


def test_another_contract_or_model_is_policy():
    before = night({})
    for model, change in (({}, {"agreed_case": 1}), (CALENDAR, {"delivery_cost": 9.0}), ({}, {})):
        after = night(model, before, **change)
        assert [list(amounts) for amounts in causes(before, after).values()] == [["policy"]] * 2
        before = after


def test_damage_anywhere_leaves_both_tables_empty():
    before = night({})

    def spoiled(table, column, value):
        rows = getattr(before, table)
        cells = pl.when(pl.col("consignee_id") == "y").then(value).otherwise(column)
        return {table: rows.with_columns(cells.alias(column))}

    for damage in (
        spoiled("policies", "profit", float("inf")),
        spoiled("policies", "shipment_size", 0.0),
        spoiled("parameters", "setup_cost", None),
        {"policies": before.policies[:-1]},
        {"policies": before.policies.reverse()},
        {"consignee_summary": before.consignee_summary.clear()},
        {"run": before.run.with_columns(settings=pl.lit("{"))},
    ):
        after = night({}, replace(before, **damage), setup_cost=900.0)
        assert after.changes.is_empty() and after.profit_changes.is_empty()
        assert after.run["previous_run_id"].item() is None


def test_a_kept_plan_has_no_change_of_policy():
    """By hand: the earlier runs stay, so setups at a quarter of the cost save three quarters."""
    scheduled = CALENDAR | {"schedule": {"min_gain": 0.9}, "planning": {"as_of": "2026-03-02"}}
    before = night(scheduled)
    after = night(scheduled, before, setup_cost=75.0)
    assert after.run["cost_of_keeping"].item() > 0
    paid = before.consignee_summary.filter("recommended")["annual_setup_cost"]
    found = list(causes(before, after).values())
    assert found == [pytest.approx({"setup_cost": 0.75 * amount}) for amount in paid]

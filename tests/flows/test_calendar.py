"""A calendar through the whole pipeline: its settings, findings, scenarios and determinism."""

import polars as pl
import pytest
from support import (
    ALL_TABLES,
    assert_same_tables,
    latest,
    mixed_network,
    planned,
    run,
    totals,
    with_cell,
    write_tables,
)

from consignflow import InputError, SettingsError, optimize

CALENDAR = {"calendar": {}}


@pytest.fixture
def tables(tables):
    return {name: frame for name, frame in tables.items() if name != "current_policies"}


def test_a_run_with_its_summary_and_changes(tmp_path, tables, out):
    practice = tables["lines"].select(
        "item_id", "consignee_id", case=1, run_days=30, delivery_days=30, lead_time_days=49
    )
    source = write_tables(tmp_path / "in", tables)
    planned(source, out)
    write_tables(source, {"current_policies": practice}, settings="[calendar]")
    summary = run(source, out, "--sensitivity").stdout
    terms = latest(out, "terms").filter("recommended")
    assert terms["gain"].sum() == pytest.approx(23320.542 - 19810.850, abs=0.002)
    assert f"no delay): {23320.542 - latest(out, 'evaluations')['profit'].sum():+,.2f}" in summary
    assert latest(out, "data_issues").is_empty()
    assert latest(out, "changes")["run_days_after"].to_list() == [112, 224, 112] * 3
    assert "Production runs" in (out / "latest" / "report.html").read_text("utf-8")
    production = latest(out, "production").row(0, named=True)
    assert (production["run_size"], production["load"]) == pytest.approx(
        (2150 * 112 / 365, 2150 / 3200)
    )


@pytest.mark.parametrize("options", [(), pytest.param(("--dask", "local"), marks=pytest.mark.slow)])
def test_batches_workers_and_row_order_do_not_matter(tmp_path, options):
    settings = "[calendar]\n[defaults]\ndelivery_cost = 20\n[sensitivity]\nline_results = true\n"
    settings += "[[grids]]\nname = 'g'\nfree_days = [0, 45]\nscale = { demand = [0.5, 1.05] }"
    tables = mixed_network()
    tables["lines"] = tables["lines"].with_columns(pl.col("max_stock") * 2)
    planned(
        write_tables(tmp_path / "a", tables, settings=settings), tmp_path / "x", "--sensitivity"
    )
    shuffled = {
        name: rows.sample(fraction=1, shuffle=True, seed=1) for name, rows in tables.items()
    }
    source = write_tables(tmp_path / "b", shuffled, settings=settings)
    planned(source, tmp_path / "y", "--sensitivity", "--batch-lines", 60, "--workers", 1, *options)
    assert_same_tables(tmp_path / "x", tmp_path / "y", (*ALL_TABLES, "production"))


def test_days_state_the_same_terms_as_fractions(tables):
    lines = tables["lines"].drop("alpha", "beta")

    def profits(**terms):
        settings = CALENDAR | {"defaults": {"invoice_days": 40, **terms}}
        grids = [{"name": "g", "free_days": [40]}]
        result = optimize(**tables | {"lines": lines}, settings=settings, grids=grids)
        scenario = result.sensitivity.filter(pl.col("scenario_id") != 0)
        return totals(result.consignee_summary), totals(scenario)

    in_days, at_40_free_days = profits(free_days=10, late_days=20)
    assert in_days == pytest.approx(profits(alpha=0.25, beta=0.4)[0])
    assert at_40_free_days == pytest.approx(profits(alpha=1, beta=0.25)[0])


def test_a_scenario_keeps_the_runs_and_may_overload_an_item(tables):
    grids = [{"name": "g", "scale": {"demand": [1.01, 2]}}]
    result = optimize(**tables, settings=CALENDAR, grids=grids)
    rows = result.sensitivity.join(result.scenarios, on="scenario_id")
    assert set(rows.filter(scale_factor=2)["status"]) == {"infeasible"}
    tables["lines"] = tables["lines"].with_columns(pl.col("demand") * 1.01)
    changed = optimize(**tables, settings=CALENDAR).consignee_summary
    assert totals(rows.filter(scale_factor=1.01)) == pytest.approx(totals(changed))


@pytest.mark.parametrize(("settings", "profit"), [({}, 19356.415), (CALENDAR, 19810.850)])
def test_the_agreed_case_is_recommended(tables, settings, profit):
    result = optimize(
        **tables, settings=settings | {"defaults": {"agreed_case": 1}}, sensitivity=True
    )
    for table in (result.policies, result.sensitivity, result.drivers):
        assert set(table.filter("recommended")["case"]) == {1}
        assert set(table["case"]) == {1, 2, 3, 4}
    assert result.run.select("profit", "profit_bound").row(0) == pytest.approx(
        [profit] * 2, abs=1e-3
    )


def test_what_only_a_calendar_uses_has_no_effect_without_one(tables):
    tables["lines"] = tables["lines"].with_columns(free_days=90)
    tables["current_policies"] = tables["lines"].select(
        "item_id", "consignee_id", case=1, run_days=30, delivery_days=30, lead_time_days=49
    )
    result = optimize(**tables, settings={"defaults": {"delivery_cost": 50}})
    assert result.run["profit"].item() == pytest.approx(20018.673, abs=1e-3)
    assert sorted(result.data_issues["code"]) == ["no_effect", "no_effect", "other_model"]


@pytest.mark.parametrize(
    ("column", "value", "code", "left"),
    [
        ("demand", 2500.0, "item_overloaded", 6),
        ("max_cycle_days", 5.0, "shelf_life_too_short", 8),
        ("max_stock", 11.0, "top_up_too_large", 8),  # a week's sales are 11.5
    ],
)
def test_what_no_calendar_can_meet_is_an_error_that_can_be_skipped(
    tables, column, value, code, left
):
    tables["lines"] = with_cell(tables["lines"], 1, column, value)
    with pytest.raises(InputError) as caught:
        optimize(**tables, settings=CALENDAR)
    assert caught.value.data_issues["code"].to_list() == [code]
    skipping = CALENDAR | {"validation": {"on_invalid": "skip", "max_bad_share": 0.5}}
    assert optimize(**tables, settings=skipping).parameters.height == left


def test_goods_that_outlast_their_shelf_life_in_transit(tables):
    tables["items"] = with_cell(tables["items"], 0, "max_cycle_days", 30.0)
    result = optimize(**tables, settings=CALENDAR)
    assert result.production["run_days"][0] == 28
    assert result.data_issues["code"].to_list() == ["outlasts_shelf_life"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"calendar": {"days": [7, 10]}}, "7 does not divide 10"),
        ({"calendar": {"days": []}}, "calendar.days"),
        (CALENDAR | {"limits": {"max_cycle_days": 5}}, "shortest interval"),
        ({"grids": [{"name": "g", "free_days": [30]}]}, r"needs \[calendar\]"),
    ],
)
def test_bad_settings(tables, settings, message):
    with pytest.raises(SettingsError, match=message):
        optimize(**tables, settings=settings)

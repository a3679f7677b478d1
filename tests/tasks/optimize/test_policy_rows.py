"""policy_rows = "recommended" leaves rows out of policies, and changes nothing else.

The expected tables are those of the same input with all rows.
"""

import json
from dataclasses import fields
from datetime import date

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS, history
from polars.testing import assert_frame_equal
from support import invoke, latest, mixed_network, planned, write_tables

from consignflow import Result, SettingsError, optimize
from consignflow.schemas.errors import RunError
from consignflow.tasks.optimize import results

AS_OF = date(2026, 3, 2)
ON_CALENDAR = {"defaults": DEFAULTS | {"fill_rate": 0.95}, "planning": {"as_of": AS_OF}}
ON_CALENDAR |= {"calendar": {}, "schedule": {"weeks": 4}, "backtest": {"weeks": 4}}


def paper_night(growth):
    tables = mixed_network()
    lines = tables["lines"].with_columns(pl.col("demand") * growth)
    tables["consignees"] = tables["consignees"].with_columns(
        agreed_case=pl.Series([1, 2, 3, 4] + [None] * 8)
    )
    return tables | {"lines": lines}, {"execution": {"batch_lines": 100}}


def calendar_night(growth):
    sold = np.random.default_rng(0).poisson(np.arange(10, 130, 10)[:, None], (12, 40))
    sales = history(np.round(sold * growth), per_consignee=3, last=date(2026, 2, 23))
    stock = sales.select("item_id", "consignee_id").unique().with_columns(on_hand=100.0)
    return {"demand_history": sales, "stock": stock}, ON_CALENDAR


def plan(night, policy_rows, previous=None):
    tables, settings = night
    settings = settings | {"output": {"policy_rows": policy_rows}}
    return optimize(**tables, settings=settings, previous=previous)


def comparable(frame):
    return frame.select(pl.exclude("run_id", "previous_run_id", "^.*(_at|_since)$"))


def assert_same_but_for_other_cases(result, with_all, policy_rows):
    for name in (table.name for table in fields(Result)):
        expected = getattr(with_all, name)
        if (name, policy_rows) == ("policies", "recommended"):
            expected = expected.filter("recommended")
        if name == "run":
            counts = json.loads(expected["stored_tables"].item())
            counts["policies"] = result.policies.height
            expected = expected.with_columns(stored_tables=pl.lit(json.dumps(counts)))
        assert_frame_equal(
            comparable(getattr(result, name)), comparable(expected), check_exact=True
        )


@pytest.mark.slow
@pytest.mark.parametrize("night", [paper_night, calendar_night])
def test_only_policies_differs_also_on_the_night_when_the_setting_changes(night):
    first = {rows: plan(night(1.0), rows) for rows in ("all", "recommended")}
    assert_same_but_for_other_cases(first["recommended"], first["all"], "recommended")
    assert first["recommended"].policies.height == first["all"].parameters.height

    second = plan(night(0.4), "all", first["all"])
    assert second.changes.height
    assert "shrunk" in second.data_issues["code"]
    if night is calendar_night:
        assert second.backtest.height
        assert second.run["cost_of_keeping"].item() is not None
    for before, now in [("all", "recommended"), ("recommended", "all"), ("recommended",) * 2]:
        assert_same_but_for_other_cases(plan(night(0.4), now, first[before]), second, now)


def test_another_value_is_refused_with_the_choices(tables):
    with pytest.raises(SettingsError, match=r"(?s)policy_rows.*recommended"):
        plan((tables, {}), "best")


@pytest.mark.parametrize(
    ("spoil", "claim"),
    [
        (lambda rows: rows.filter("recommended")[1:], "it has 8 rows, not 9"),
        (lambda rows: rows, "it has 36 rows, not 9"),
        (lambda rows: rows.filter(case=3), "its profit is not that of the policies"),
        (
            lambda rows: rows.filter(case=3).with_columns(recommended=True),
            "its profit is not that of the policies",
        ),
    ],
)
def test_the_audit_still_checks_the_totals(tables, monkeypatch, spoil, claim):
    def spoiled(problem, batch, solved, _all_cases):
        return map(spoil, results.policy_rows(problem, batch, solved))

    monkeypatch.setattr("consignflow.flows.fan_outs.policy_rows", spoiled)
    with pytest.raises(RunError, match=claim):
        plan((tables, {}), "recommended")


@pytest.mark.slow
def test_a_run_is_published_and_exported_with_the_recommended_rows_alone(tmp_path):
    exported = []
    for rows in ("all", "recommended"):
        settings, out = f'output.policy_rows = "{rows}"', tmp_path / rows
        planned(write_tables(tmp_path / "in", mixed_network(), settings=settings), out)
        assert invoke("export", out / "plan.csv", "--output", out).exit_code == 0
        exported.append((out / "plan.csv").read_text("utf-8"))
    assert exported[0] == exported[1]
    assert latest(out, "policies")["recommended"].to_list() == [True] * 300
    assert latest(out, "consignee_summary").height == latest(out, "terms").height == 4 * 12

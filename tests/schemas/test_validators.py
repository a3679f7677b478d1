"""The public Pandera schemas, as a user would apply them to an export or a published table."""

from dataclasses import replace
from datetime import date, datetime

import polars as pl
import pytest
from pandera.config import config_context
from pandera.errors import SchemaErrors, SchemaWarning
from support import ROOT, code_blocks, with_cell

from consignflow import InputError, input_schema, optimize, result_schema
from consignflow.schemas.columns import Column, Table
from consignflow.schemas.errors import RunError
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.schemas.rules import Rule
from consignflow.tasks.publish import Tables

STORED = ROOT / "tests" / "data" / "format-1"


def stored(name):
    return pl.read_parquet(next(STORED.glob(f"out/runs/*/{name}.parquet")))


def failed(schema, frame):
    with pytest.raises(SchemaErrors) as caught:
        schema.validate(frame, lazy=True)
    return caught.value.failure_cases


def test_a_rule_names_the_columns_that_it_reads():
    for table in (*INPUT_TABLES.values(), *OUTPUT_TABLES.values()):
        for rule in table.rules:
            assert set(rule.broken.meta.root_names()) == set(rule.columns) <= set(table.by_name)


def test_ordinary_exports_pass(tables):
    for name, frame in tables.items():
        assert input_schema(name).validate(frame).shape == frame.shape
    export = pl.DataFrame({"item_id": [7], "consignee_id": ["a"], "demand": [5], "alpha": [None]})
    assert input_schema("lines").validate(export).rows() == [("7", "a", 5.0, None)]


@pytest.mark.parametrize(
    ("table", "column", "value", "check"),
    [
        ("current_policies", "shipments", 1.7, "whole_number"),
        ("current_policies", "shipments", -1, "in_range"),
        ("lines", "demand", float("inf"), "in_range"),
        ("lines", "item_id", None, "not_nullable"),
        ("lines", "production_rate", 1.0, "demand_reaches_production"),
        ("lead_times", "minimum_days", 21.0, "minimum_above_normal"),
        ("spreads", "parameter", "setup_cots", "unknown_parameter"),
    ],
)
def test_a_bad_export_fails_once_even_as_a_lazy_frame(tables, table, column, value, check):
    cases = failed(input_schema(table), with_cell(tables[table], 1, column, value).lazy())
    assert cases["index"].to_list() == [1]
    assert cases["check"].item().startswith(check)


def test_repeated_keys_missing_keys_and_text_for_numbers_fail(tables):
    schema, items = input_schema("items"), tables["items"]
    assert failed(schema, pl.concat([items, items[1]]))["index"].to_list() == [1, 3]
    assert failed(schema, items.drop("item_id"))["failure_case"].to_list() == ["item_id"]
    assert "dtype('Float64')" in failed(schema, items.with_columns(setup_cost=pl.lit("x")))["check"]


def test_what_a_run_warns_of_is_a_warning(tables):
    with pytest.warns(SchemaWarning, match="unusual_value in alpha"):
        input_schema("lines").validate(with_cell(tables["lines"], 1, "alpha", 20.0))


def test_an_unknown_table():
    with pytest.raises(ValueError, match="Did you mean policies"):
        result_schema("polices")


def test_a_new_table_with_dates_is_one_declaration(monkeypatch):
    columns = (Column("first", "date", ""), Column("last", "date", ""))
    rule = Rule("backwards", ("first", "last"), pl.col("first") > pl.col("last"), "swap them")
    monkeypatch.setitem(INPUT_TABLES, "stops", Table("stops", "", (), columns, rules=(rule,)))
    stops = pl.DataFrame(
        {"first": [date(2026, 1, 2)] * 2, "last": [datetime(2026, 1, d) for d in (3, 1)]}
    )
    assert failed(input_schema("stops"), stops)["index"].to_list() == [1]


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("out/runs/*/*.parquet")), ids=lambda path: path.stem
)
def test_released_results_pass_also_as_a_history(path):
    one = pl.read_parquet(path)
    history = pl.concat([one, one.with_columns(run_id=pl.lit("later"))])
    assert result_schema(path.stem).validate(history).equals(history)


def test_a_column_added_later_is_not_required(monkeypatch):
    table = OUTPUT_TABLES["scenarios"]
    new = Column("new", "date", "", nullable=True, added_later=True)
    monkeypatch.setitem(OUTPUT_TABLES, table.name, replace(table, columns=(*table.columns, new)))
    old = stored("scenarios")
    assert result_schema("scenarios").validate(old).equals(old)
    assert failed(result_schema("scenarios"), old.drop("grid"))["failure_case"].item() == "grid"
    results = Tables("run")
    results.write("scenarios", old)
    assert results.frame("scenarios")["new"].to_list() == [None] * old.height


@pytest.mark.parametrize(
    ("change", "check"),
    [
        ({"annual_setup_cost": pl.col("annual_setup_cost") + 1}, "terms_do_not_sum"),
        ({"crash_cost": float("nan")}, "not_nullable"),
        ({"crash_cost": float("inf")}, "finite"),
        ({"crash_cost": 1}, "Float64"),
        ({"status": pl.lit(None, pl.String)}, "not_nullable"),
        ({"case": pl.lit(1, pl.Int64)}, "uniqueness"),
        ({"recommended": True}, "not_one_recommended"),
        ({"profit_bound": pl.col("profit") - 1}, "above_bound"),
        ({"storage_capacity": 1.0}, "over_capacity"),
    ],
)
def test_the_schema_and_the_audit_refuse_the_same_results(change, check):
    wrong = stored("consignee_summary").with_columns(**change)
    assert check in failed(result_schema("consignee_summary"), wrong.lazy())["check"][0]
    with pytest.raises(RunError, match=check):
        Tables("run").write("consignee_summary", wrong)


def test_the_audit_holds_policies_to_the_models_limits():
    results = Tables("run")
    results.audit.policy_limits = [Rule("x", ("shipments",), pl.col("shipments") > 1, "too many")]
    with pytest.raises(RunError, match="too many"):
        results.write("policies", stored("policies"))


def test_a_run_checks_its_input_even_where_pandera_is_switched_off(tables):
    tables["lines"] = with_cell(tables["lines"], 1, "order_cost", -1.0)
    with config_context(validation_enabled=False), pytest.raises(InputError, match="negative"):
        optimize(**tables)


def test_the_manuals_examples(monkeypatch, clean_output):
    names = {}
    monkeypatch.chdir(ROOT)
    exec(code_blocks("loading-data.md", "python")[1], names)
    assert names["export"].collect().height == 9
    monkeypatch.chdir(clean_output)
    exec(code_blocks("dashboards.md", "python")[0], names)
    assert names["policies"].collect().height == 36

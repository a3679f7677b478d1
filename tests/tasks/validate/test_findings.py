"""Bad input: every problem at once, each with its place and its remedy."""

import polars as pl
import pytest
from support import invoke, latest, planned, refused, run, with_cell, write_tables

from consignflow import InputError, optimize

LINE = "consignee_id=consignee-2, item_id=item-1"
BAD_CELLS = [
    ("lines", "demand", float("nan"), "not_finite", "finite"),
    ("lines", "retail_price", float("inf"), "not_finite", "finite"),
    ("lines", "order_cost", -1.0, "negative", "negative"),
    ("lines", "order_cost", 1e200, "out_of_range", "larger unit"),
    ("lines", "order_cost", None, "missing_value", "give one"),
    ("lines", "demand", 3200.0, "demand_reaches_production", "production_rate is 3200"),
    ("lines", "consignor_interest_rate", 10.0, "out_of_range", "0.10 for 10%"),
    ("lines", "item_id", "item-9", "unknown_id", "not in items"),
    ("lines", "item_id", "ITEM-1", "unknown_id", "the other is item-1"),
    ("lines", "item_id", None, "empty_cell", "fill it in"),
    ("lines", "consignee_id", "stranger", "no_lead_times", "add its rows to lead_times"),
    ("lines", "max_stock", 0.0, "out_of_range", "leave the cell empty"),
    ("lines", "pack_size", 1300.0, "pack_too_large", "max_cycle_days"),
    ("lines", "order_cost", 1.0, "spread_below_zero", "lower phi1"),
    ("items", "setup_cost", None, "missing_value", "give one"),
    ("items", "production_rate", 0.0, "out_of_range", "above zero"),
    ("lead_times", "minimum_days", 21.0, "minimum_above_normal", "normal_days is 20"),
    ("lead_times", "crash_cost_per_day", None, "empty_cell", "fill it in"),
    ("spreads", "phi2", 301.0, "disordered_spread", "phi1 is 300"),
    ("spreads", "phi3", 999.0, "disordered_spread", "phi4 is 270"),
    ("spreads", "parameter", "setup_cots", "unknown_parameter", "Did you mean setup_cost?"),
    ("current_policies", "shipments", 1.7, "out_of_range", "whole number"),
    ("current_policies", "case", 5, "out_of_range", "from 1 to 4"),
    ("current_policies", "delayed_shipments", 3, "too_many_delayed", "shipments − 1"),
    ("current_policies", "item_id", "item-9", "unknown_id", "no such line"),
]


@pytest.mark.parametrize(("table", "column", "value", "code", "remedy"), BAD_CELLS)
def test_a_bad_cell(tmp_path, out, tables, table, column, value, code, remedy):
    tables[table] = with_cell(tables[table], 1, column, value)
    errors = refused(write_tables(tmp_path / "in", tables), out).filter(table=table)
    finding = errors.row(0, named=True)
    assert errors.height == 1
    assert (finding["code"], finding["row"], finding["column"]) == (code, 2, column)
    assert finding["file"].endswith(f"{table}.parquet")
    assert finding["key"]
    assert (finding["value"] is None) == (value is None)
    assert remedy in finding["message"]


@pytest.mark.parametrize("command", ["run", "validate"])
def test_all_problems_show_at_once_with_rows_as_an_editor_numbers_them(tmp_path, tables, command):
    lines = with_cell(tables["lines"], 1, "order_cost", -4.0)
    tables["lines"] = with_cell(lines.cast({"demand": pl.String}), 8, "demand", "many")
    tables["items"] = pl.concat([tables["items"], tables["items"][2]])
    del tables["lead_times"]
    source = write_tables(tmp_path / "in", tables, "csv")
    result = run(source, tmp_path / "o") if command == "run" else invoke(command, "--input", source)
    assert (result.exit_code, result.stdout) == (2, "")
    for expected in (
        f'lines.csv, row 3, {LINE}, value "-4"',
        'lines.csv, row 10, consignee_id=consignee-3, item_id=item-3, value "many"',
        "items.csv, row 4, item_id=item-3",
        "items.csv, row 5, item_id=item-3",
        "lead_times: the table is missing",
        "5 errors, 0 warnings",
    ):
        assert expected in result.stderr


def test_validate_accepts_the_example_and_can_write_its_findings(example, tmp_path):
    result = invoke("validate", "--input", example, "--issues", tmp_path / "found")
    assert result.exit_code == 0
    assert "Ready to plan 9 lines for 3 consignees" in result.stdout
    assert pl.read_parquet(tmp_path / "found" / "data_issues.parquet").is_empty()


@pytest.mark.parametrize(
    ("table", "column"),
    [("lines", "demand"), ("lines", "item_id"), ("lead_times", "normal_days"), ("spreads", "phi4")],
)
def test_a_missing_column(tmp_path, out, tables, table, column):
    tables[table] = tables[table].drop(column)
    errors = refused(write_tables(tmp_path / "in", tables), out)
    assert errors.select("code", "table", "column").rows() == [("missing_column", table, column)]


@pytest.mark.parametrize("header", ["max_stok", "max_stcok", "maxstocks"])
def test_a_misspelt_optional_column_is_not_ignored(tmp_path, out, tables, header):
    tables["lines"] = tables["lines"].with_columns(pl.lit(100).alias(header))
    errors = refused(write_tables(tmp_path / "in", tables), out)
    assert "did you mean max_stock?" in errors["message"].item()
    settings = f'[sources.lines]\nignore_columns = ["{header}"]'
    assert planned(write_tables(tmp_path / "in", tables, settings=settings), out).is_empty()


def test_two_files_for_one_table(example, out, tables):
    tables["items"].write_csv(example / "Items.CSV")
    message = refused(example, out)["message"].item()
    assert "Items.CSV" in message
    assert "items.parquet" in message


def test_no_fixed_cost_at_all(tables):
    tables["lines"] = tables["lines"].with_columns(order_cost=0, transaction_cost=0)
    tables["items"] = with_cell(tables["items"], 0, "setup_cost", 0.0)
    with pytest.raises(InputError) as caught:
        optimize(**tables | {"spreads": None})
    assert caught.value.data_issues.select("code", "row").rows() == [
        ("no_fixed_cost", row) for row in (1, 2, 3)
    ]


def test_a_pack_or_a_capacity_that_no_plan_can_meet(tables):
    tables["lines"] = with_cell(tables["lines"], 1, "max_stock", 20.0).with_columns(pack_size=24)
    ids = ["consignee-1", "consignee-2", "consignee-3"]
    consignees = {"consignee_id": ids, "storage_capacity": [72, None, 71]}
    with pytest.raises(InputError) as caught:
        optimize(**tables, consignees=consignees)
    assert caught.value.data_issues.select("code", "key").rows() == [
        ("pack_too_large", LINE),
        ("capacity_too_small", "consignee_id=consignee-3"),
    ]


@pytest.mark.parametrize(
    ("table", "column", "value", "code"),
    [
        ("lines", "demand", 2500.0, "item_overloaded"),
        ("lines", "wholesale_price", 20.0, "retail_below_wholesale"),
        ("lines", "alpha", 20.0, "unusual_value"),
        ("lines", "comment", "text", "unknown_column"),
        ("spreads", "item_id", "item-9", "unused_spread"),
    ],
)
def test_what_is_legal_but_suspicious_is_a_warning(
    tmp_path, out, tables, table, column, value, code
):
    tables[table] = with_cell(tables[table], 1, column, value)
    findings = planned(write_tables(tmp_path / "in", tables), out)
    assert findings.select("severity", "code").rows() == [("warning", code)]


def test_a_line_without_demand_is_left_out_with_a_warning(tmp_path, out, tables):
    tables["lines"] = with_cell(tables["lines"], 1, "demand", 0.0)
    findings = planned(write_tables(tmp_path / "in", tables), out)
    assert findings.filter(table="lines").select("code", "key").rows() == [("zero_demand", LINE)]
    assert latest(out, "run").select("lines", "lines_left_out").row(0) == (8, 1)


@pytest.mark.slow
def test_many_bad_rows_are_counted_and_not_printed(tmp_path, out, tables):
    many = pl.select(item_id=pl.int_range(250_000).cast(pl.String))
    tables["lines"] = tables["lines"][0].drop("item_id").join(many, how="cross")
    result = run(write_tables(tmp_path / "in", tables), out)
    assert "(250,000 times)" in result.stderr
    assert len(result.stderr) < 4000
    assert refused(tmp_path / "in", out).filter(table="lines", code="unknown_id").height == 250_000


def test_control_characters_in_an_id_do_not_reach_the_terminal(tmp_path, out, tables):
    tables["lines"] = with_cell(tables["lines"], 1, "item_id", "a\x07b\nc")
    assert r"item_id=a\x07b\nc" in run(write_tables(tmp_path / "in", tables), out).stderr


def test_no_input_at_all(tmp_path, out):
    result = run(tmp_path / "nowhere", out)
    assert result.exit_code == 2
    assert "consignflow example" in result.stderr

"""--on-invalid skip."""

import polars as pl
import pytest
from support import assert_same_tables, latest, planned, refused, run, with_cell, write_tables

SKIP = ("--on-invalid", "skip", "--max-bad-share", "0.4")


@pytest.mark.parametrize(
    ("table", "row", "column", "lost"),
    [
        (
            "lines",
            4,
            "order_cost",
            (pl.col("item_id") == "item-2") & (pl.col("consignee_id") == "consignee-2"),
        ),
        ("items", 0, "setup_cost", pl.col("item_id") == "item-1"),
        ("lead_times", 8, "normal_days", pl.col("consignee_id") == "consignee-3"),
        ("spreads", 2, "phi4", pl.col("item_id") == "item-3"),
    ],
)
def test_a_bad_row_takes_its_dependants_and_no_more(
    tmp_path, out, tables, table, row, column, lost
):
    broken = tables | {table: with_cell(tables[table], row, column, -1.0)}
    findings = planned(write_tables(tmp_path / "broken", broken), out, *SKIP)
    left_out = findings.filter(code="left_out", table="lines")
    assert left_out.height == tables["lines"].filter(lost).height
    assert left_out["message"].str.contains(f"see the errors in {table}").all()
    assert latest(out, "run")["errors"].item() == 1

    sound = tables | {name: tables[name].filter(~lost) for name in ("lines", "current_policies")}
    planned(write_tables(tmp_path / "sound", sound), tmp_path / "expected")
    assert_same_tables(out, tmp_path / "expected", ("policies", "evaluations"))


def test_both_of_two_duplicates_go(tmp_path, out, tables):
    tables["lines"] = pl.concat([tables["lines"], tables["lines"][0]])
    planned(write_tables(tmp_path / "in", tables), out, *SKIP)
    assert latest(out, "run").select("lines", "lines_left_out").row(0) == (8, 2)


def test_a_broken_export_never_replaces_a_good_plan(example, out, tables):
    planned(example, out)
    good = (out / "latest").resolve()
    write_tables(example, {"items": with_cell(tables["items"], 0, "setup_cost", -1.0)})
    result = run(example, out, "--on-invalid", "skip")
    assert result.exit_code == 2
    assert "3 of 9 lines would be left out, and max_bad_share allows 20%" in result.stderr
    assert [(out / "latest").resolve()] == list((out / "runs").iterdir()) == [good]


@pytest.mark.parametrize("form", ["parquet", "csv"])
@pytest.mark.parametrize("table", ["lines", "items", "lead_times"])
def test_an_empty_export_fails(tmp_path, out, tables, table, form):
    source = write_tables(tmp_path / "in", tables | {table: tables[table].clear()}, form)
    errors = refused(source, out, "--on-invalid", "skip", "--max-bad-share", "1")
    assert errors.select("code", "table").rows() == [("empty", table)]

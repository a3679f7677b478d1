"""Input that is valid and still wrong: it has shrunk, jumped or gone stale."""

import os
import shutil
import time
from datetime import timedelta

import polars as pl
import pytest
from support import ROOT, latest, planned, run, write_tables


@pytest.fixture
def tables(tables):
    return {name: tables[name] for name in ("items", "lines", "lead_times")}


@pytest.fixture
def first_night(example, out):
    planned(example, out)
    return (out / "latest").resolve()


def test_half_an_export_warns_and_prunes_nothing(first_night, example, out, tables, monkeypatch):
    monkeypatch.setattr("consignflow.tasks.previous.stored._LINES_AT_ONCE", 2)
    write_tables(example, {"lines": tables["lines"].filter(item_id="item-1")})
    result = run(example, out, "--keep-runs", 1)
    assert result.exit_code == 0
    assert "6 of the previous run's 9 lines (67%)" in result.stderr
    assert "changed policy, 6 removed.\nProfit moved by -" in result.stdout
    assert latest(out, "data_issues")["code"].to_list() == ["unused_row", "unused_row", "shrunk"]
    assert first_night.exists()


def test_a_small_loss_is_no_warning(first_night, example, out, tables):
    write_tables(example, {"lines": tables["lines"].sort("demand")[1:]})
    assert planned(example, out, "--keep-runs", 1).is_empty()
    assert not first_night.exists()


def test_a_guard_keeps_the_plan_until_the_change_is_accepted(first_night, example, out, tables):
    lines = tables["lines"].with_columns(pl.col("demand") * 0.85)
    write_tables(example, {"lines": lines}, settings="[guards]\nmax_shrink = 0.1")
    result = run(example, out)
    assert result.exit_code == 2
    assert "15% of its demand" in result.stderr
    assert "--accept-input" in result.stderr
    assert (out / "latest").resolve() == first_night
    assert planned(example, out, "--accept-input")["code"].to_list() == ["shrunk"]
    assert planned(example, out).is_empty()


def test_a_change_of_unit_and_a_lost_table(example, out, tables):
    consignees = tables["lines"].select("consignee_id").unique()
    planned(write_tables(example, {"consignees": consignees}), out)
    (example / "consignees.parquet").unlink()
    write_tables(example, {"lines": tables["lines"].with_columns(pl.col("retail_price") * 100)})
    found = planned(example, out).filter(pl.col("table") != "plan")
    assert found.select("code", "table", "column").rows() == [
        ("jumped", "lines", "retail_price"),
        ("table_gone", "consignees", None),
    ]
    assert "about 100 times" in found["message"][0]


def test_identical_input_is_as_old_as_its_first_run(first_night, example, out):
    record = latest(out, "run").with_columns(pl.col("started_at") - timedelta(days=5))
    record.write_parquet(first_night / "run.parquet")
    for _ in range(2):
        assert "identical to the previous run's, and 5.0 days old" in run(example, out).stdout
    write_tables(example, {}, settings="[guards]\nmax_input_age_days = 3")
    result = run(example, out)
    assert (result.exit_code, "have not changed for 5 days" in result.stderr) == (2, True)


def test_old_files_fail_even_the_first_run(example, out):
    write_tables(example, {}, settings="[guards]\nmax_input_age_days = 3")
    os.utime(example / "lines.parquet", (time.time() - 4 * 86400,) * 2)
    result = run(example, out)
    assert (result.exit_code, "files are as old as 4 days" in result.stderr) == (2, True)


def test_a_released_run_is_compared_too(example, out, tables):
    shutil.copytree(ROOT / "tests" / "data" / "format-1" / "out", out)
    write_tables(example, {"lines": tables["lines"].filter(item_id="item-1")})
    assert {"shrunk", "table_gone"} <= set(planned(example, out)["code"])

"""The stored format: what BI tools can read, and what released versions have written.

tests/data/format-N is never regenerated. A new format version gets a new folder beside it.
Nor is a folder in tests/data/releases: `out` is what that release made of `in`, less the report.
"""

import json
import shutil

import duckdb
import openpyxl
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal, assert_series_equal
from support import ROOT, invoke, latest, paper_tables, planned, write_tables

from consignflow import result_schema
from consignflow.schemas.outputs import FORMAT_VERSION, OUTPUT_TABLES

PORTABLE = {
    ("BYTE_ARRAY", "UTF8"),
    ("INT64", "NONE"),
    ("DOUBLE", "NONE"),
    ("BOOLEAN", "NONE"),
    ("INT32", "DATE"),
    ("FIXED_LEN_BYTE_ARRAY", "DECIMAL"),
    ("INT64", "TIMESTAMP_MICROS"),
}


@pytest.mark.parametrize("table", OUTPUT_TABLES)
def test_portable_types_that_are_the_same_with_and_without_rows(mixed_output, sparse_output, table):
    full, sparse = (
        pq.ParquetFile(output / "latest" / f"{table}.parquet")
        for output in (mixed_output, sparse_output)
    )
    assert full.schema.equals(sparse.schema)
    assert {(column.physical_type, column.converted_type) for column in full.schema} <= PORTABLE
    numbers = latest(mixed_output, table).select(pl.selectors.float())
    assert all(column.is_finite().all() for column in numbers)


@pytest.fixture(scope="module")
def sparse_output(tmp_path_factory):
    """A run with many empty tables and columns."""
    folder = tmp_path_factory.mktemp("sparse")
    tables = {name: paper_tables()[name] for name in ("items", "lines", "lead_times")}
    planned(write_tables(folder / "in", tables), folder / "out")
    assert latest(folder / "out", "evaluations").is_empty()
    return folder / "out"


def test_descriptions_units_and_the_version_reach_other_readers(clean_output):
    query = "select decode(key), decode(value) from parquet_kv_metadata(?)"
    path = str(clean_output / "latest" / "policies.parquet")
    metadata = dict(duckdb.connect().execute(query, [path]).fetchall())
    assert metadata["consignflow.format_version"] == str(FORMAT_VERSION)
    assert json.loads(metadata["consignflow.columns"])["cycle_days"] == {
        "description": "Length of a production cycle",
        "unit": "days",
    }


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_input_and_run_still_open(tmp_path, out, version):
    shutil.copytree(ROOT / "tests" / "data" / f"format-{version}", tmp_path, dirs_exist_ok=True)
    (stored,) = (out / "runs").iterdir()
    planned(tmp_path / "in", out, "--sensitivity")
    assert latest(out, "run")["previous_run_id"].item() == stored.name
    assert latest(out, "changes").is_empty()
    assert latest(out, "scenarios")["scenario_id"].equals(
        pl.read_parquet(stored / "scenarios.parquet")["scenario_id"]
    )
    for path in stored.iterdir():
        old, new = pl.read_parquet(path), latest(out, path.stem)
        assert not old.is_empty()
        assert old.schema.items() <= new.schema.items()
        history = "select count(*) from read_parquet(?, union_by_name = true)"
        rows = duckdb.connect().execute(history, [str(out / "runs" / "*" / path.name)]).fetchone()
        assert rows == (old.height + new.height,)


CALENDAR_RELEASE = ROOT / "tests" / "data" / "releases" / "a378bb6"
(CALENDAR_RUN,) = (CALENDAR_RELEASE / "out" / "runs").iterdir()
SCHEDULE_RELEASE = ROOT / "tests" / "data" / "releases" / "7fea052"
(SCHEDULE_RUN,) = (SCHEDULE_RELEASE / "out" / "runs").iterdir()


def released(table, run=CALENDAR_RUN):
    """A table of a release's run: two items at two stores, from 26 weeks of sales and a count."""
    return pl.read_parquet(run / f"{table}.parquet")


@pytest.fixture(scope="module")
def replanned(tmp_path_factory):
    """The release's output folder, after today's code has planned the same input into it."""
    output = shutil.copytree(CALENDAR_RELEASE / "out", tmp_path_factory.mktemp("release") / "out")
    planned(CALENDAR_RELEASE / "in", output)
    return output


@pytest.mark.parametrize(
    "table", ["parameters", "policies", "production", "consignee_summary", "evaluations"]
)
def test_the_released_estimates_give_the_released_plan(tmp_path, out, table):
    # A better estimate from a history is no break, so the release's own are stated here.
    source = shutil.copytree(CALENDAR_RELEASE / "in", tmp_path / "in")
    estimates = released("parameters").select(
        "item_id", "consignee_id", "demand", "weekly_demand_sd"
    )
    estimates.write_parquet(source / "lines.parquet")
    planned(source, out)
    old = released(table).drop("run_id", "from_history", strict=False)
    assert not old.is_empty()
    assert_frame_equal(latest(out, table).select(old.columns), old)


def test_a_released_history_gives_much_the_same_estimates(replanned):
    for table, column in (
        ("parameters", "demand"),
        ("backtest", "demand"),
        ("policies", "order_up_to"),
    ):
        assert_series_equal(latest(replanned, table)[column], released(table)[column], rel_tol=0.02)


def test_a_released_stock_count_still_gives_top_ups(replanned):
    # Their dates, levels and quantities depend on the day of planning.
    timeless = ("consignee_id", "item_id", "on_hand", "on_order")
    new, old = latest(replanned, "top_ups"), released("top_ups")
    assert_frame_equal(new.select(timeless), old.select(timeless), check_row_order=False)


def test_a_released_calendar_run_serves_as_the_previous_run(replanned):
    assert latest(replanned, "run")["previous_run_id"].item() == CALENDAR_RUN.name
    changes = latest(replanned, "changes")
    assert changes["delivery_days_after"].equals(changes["delivery_days_before"])
    assert set(changes["change"]) <= {"changed"}


def test_changes_are_measured_from_a_released_calendar_run(tmp_path, out):
    shutil.copytree(CALENDAR_RELEASE, tmp_path, dirs_exist_ok=True)
    settings = tmp_path / "in" / "consignflow.toml"
    settings.write_text(settings.read_text().replace("[7, 14, 28, 56]", "[7]"))
    planned(tmp_path / "in", out)
    before = released("policies").filter("recommended")
    changes = latest(out, "changes").join(before, on=["consignee_id", "item_id"])
    assert changes["run_days_after"].to_list() == [7] * 4
    for column in ("run_days", "delivery_days", "order_up_to"):
        assert changes[f"{column}_before"].to_list() == changes[column].to_list()


@pytest.mark.parametrize("run", [CALENDAR_RUN, SCHEDULE_RUN], ids=["a378bb6", "7fea052"])
def test_the_tables_of_a_released_run_pass_todays_schemas(run):
    for path in run.iterdir():
        stored = pl.read_parquet(path)
        assert result_schema(path.stem).validate(stored).equals(stored)


def test_a_released_calendar_run_is_exported(tmp_path):
    result = invoke("export", "--output", CALENDAR_RELEASE / "out", tmp_path / "plan.xlsx")
    assert result.exit_code == 0, result.output
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    sizes = {sheet.title: sheet.max_row - 1 for sheet in book}
    assert sizes == {"Plan": 4, "Production": 2, "Top-ups": 4, "Terms": 2, "Load list": 4}
    plan = {header: values for header, *values in book["Plan"].iter_cols(values_only=True)}
    levels = released("policies").filter("recommended")["order_up_to"]
    assert plan["Top up to (units)"] == levels.to_list()


def test_a_released_schedule_is_kept_when_its_day_is_planned_again(tmp_path, out):
    shutil.copytree(SCHEDULE_RELEASE, tmp_path, dirs_exist_ok=True)
    planned(tmp_path / "in", out, "--as-of", "2025-06-30")
    run = latest(out, "run").row(0, named=True)
    assert (run["previous_run_id"], run["cost_of_keeping"]) == (SCHEDULE_RUN.name, 0)
    assert latest(out, "changes").is_empty()
    for table in ("policies", "terms", "deliveries", "production_runs"):
        old = released(table, SCHEDULE_RUN).drop("run_id")
        assert not old.is_empty()
        new = latest(out, table).select(old.columns)
        if table == "production_runs":  # that release's reserve was larger than its goal needs
            assert (new["quantity"] < old["quantity"]).all()
            old, new = old.drop("quantity"), new.drop("quantity")
        # A better estimate from a history is no break.
        assert_frame_equal(new, old, rel_tol=0.02)


def test_a_released_schedule_is_exported(tmp_path):
    result = invoke("export", "--output", SCHEDULE_RELEASE / "out", tmp_path / "plan.xlsx")
    assert result.exit_code == 0, result.output
    sizes = {
        sheet.title: sheet.max_row - 1 for sheet in openpyxl.load_workbook(tmp_path / "plan.xlsx")
    }
    assert sizes.items() >= {"Plan": 4, "Production runs": 1, "Terms": 2}.items()

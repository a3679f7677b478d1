"""Columns that the previous run read, and settings that it had."""

import tomllib

import polars as pl
import pytest
from support import ROOT, latest, planned, run, validated_input, write_tables

from consignflow.schemas.recorded_settings import are_same_settings, recorded_settings
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.defuzzify import defuzzify
from consignflow.tasks.guard.gone import columns_gone
from consignflow.tasks.ingest import ingest
from consignflow.tasks.previous import PreviousRun, read_input

RELEASES = ROOT / "tests/data/releases"


def gone(found):
    return found.filter(code="column_gone").select("table", "column", "message").rows()


@pytest.mark.parametrize(
    ("edit", "settings", "in_its_place"),
    [
        (lambda lines: lines.drop("alpha"), None, "falls back on alpha = 0;"),
        (
            lambda lines: lines.with_columns(alpha=pl.lit(None, pl.Float64)),
            "[defaults]\nalpha = 0.1",
            "falls back on alpha in [defaults];",
        ),
    ],
)
def test_a_lost_column_warns_once(example, out, tables, edit, settings, in_its_place):
    planned(example, out)
    first = (out / "latest").resolve()
    write_tables(example, {"lines": edit(tables["lines"])}, settings=settings)
    ((table, column, message),) = gone(planned(example, out, "--keep-runs", 1))
    assert (table, column) == ("lines", "alpha")
    assert in_its_place in message
    assert first.exists()
    assert gone(planned(example, out)) == []


def test_a_released_run_tells_its_columns_by_the_parameters_sources(example, tables):
    write_tables(example, {"lines": tables["lines"].drop("beta")})
    problem = defuzzify(validated_input(ingest(str(example), {})))
    sources = pl.LazyFrame({"parameter": ["alpha", "beta"], "source": "lines", "lines": 9})
    stored = {"run": pl.scan_parquet(RELEASES / "a378bb6/out/runs/*/run.parquet")}
    earlier = read_input(PreviousRun("then", stored | {"parameter_sources": sources}))
    (found,) = columns_gone(earlier.columns, problem)
    assert (found.table, found.column) == ("lines", "beta")
    assert read_input(PreviousRun("before that table", stored)).columns == {}


def test_other_settings_make_the_input_new_and_leave_its_age(example, out):
    planned(example, out, "--as-of", "2025-01-01")
    started = latest(out, "run")["started_at"].item()
    assert "identical" in run(example, out, "--as-of", "2025-01-02", "--keep-runs", 9).stdout
    write_tables(example, {}, settings="[limits]\nmax_shipments = 2")
    assert "identical" not in run(example, out).stdout
    assert latest(out, "run")["demand_unchanged_since"].item() == started


@pytest.mark.parametrize(
    "release", [RELEASES / "a378bb6", RELEASES / "7fea052", RELEASES.parent / "format-1"]
)
def test_keys_that_came_later_are_no_change_of_settings(release):
    stored = pl.read_parquet(release / "out/runs/*/run.parquet")["settings"].item()
    given = tomllib.loads((release / "in/consignflow.toml").read_text("utf-8"))
    if release.name == "a378bb6":  # it was run with --no-sensitivity
        given["sensitivity"] = {"enabled": False}
    assert are_same_settings(stored, recorded_settings(parse_settings(given, "the test")))
    other = parse_settings(given, "the test", {"limits.max_payments": 3})
    assert not are_same_settings(stored, recorded_settings(other))

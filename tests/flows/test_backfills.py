"""Backfills, mistyped dates and damage leave the live plan as it would be without them."""

import json
import shutil
from datetime import date, timedelta

import polars as pl
import pytest
from support import assert_same_tables, invoke, latest, planned, run

from consignflow import optimize
from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.pipeline import run_pipeline
from consignflow.schemas.errors import UsageError
from consignflow.tasks.ingest import load_settings

pytestmark = pytest.mark.slow

NIGHT, EARLIER, NEXT, TYPO = "2021-03-08", "2021-02-01", "2021-03-09", "2199-03-08"


def latest_id(out):
    return (out / "latest.txt").read_text().strip()


def newest(out):
    return max((out / "runs").iterdir())


def test_a_backfill_is_stored_and_never_the_latest(example, out, tables):
    result = run(example, out, "--backfill")
    assert (result.exit_code, "--as-of" in result.stderr, out.exists()) == (2, True, False)

    result = run(example, out, "--as-of", EARLIER, "--backfill")
    assert f"backfill for {EARLIER}" in result.stdout
    assert not list(out.glob("latest*"))
    first = newest(out)
    record = pl.read_parquet(first / "run.parquet").row(0, named=True)
    assert (record["backfill"], json.loads(record["stored_tables"])["policies"]) == (True, 36)
    assert "demand" in json.loads(record["input_columns"])["lines"]
    assert optimize(**tables, previous=first).run["previous_run_id"].item() == first.name
    with pytest.raises(UsageError, match="no published run"):
        optimize(**tables, previous=out)

    planned(example, out, "--as-of", NIGHT)
    live = latest_id(out)
    planned(example, out, "--as-of", EARLIER, "--backfill")
    assert (latest_id(out), (out / "latest").resolve().name) == (live, live)
    assert pl.read_parquet(newest(out) / "run.parquet")["previous_run_id"].item() == first.name

    (out / "latest").unlink()
    (out / "latest.txt").write_text("damaged")
    assert optimize(**tables, previous=out).run["previous_run_id"].item() == live


@pytest.mark.parametrize(("day", "code"), [(EARLIER, "earlier_date"), (TYPO, "future_date")])
def test_another_date_without_the_flag_warns_and_upsets_no_night(example, out, day, code):
    planned(example, out, "--as-of", NIGHT)
    live = latest_id(out)
    for _ in range(2):
        findings = planned(example, out, "--as-of", day, "--keep-runs", 1)
        assert "--backfill" in findings.filter(code=code)["message"].item()
        assert latest(out, "run")["as_of"].item() == date.fromisoformat(day)
    assert planned(example, out, "--as-of", NEXT, "--keep-runs", 1).is_empty()
    assert latest(out, "run")["previous_run_id"].item() == live
    assert list((out / "runs").iterdir()) == [(out / "latest").resolve()]


def test_if_earlier_goes_by_the_live_plan_and_not_by_a_mistyped_date(example, out):
    def becomes_latest(day):
        overrides = {"planning.as_of": day, "sensitivity.enabled": False}
        settings = load_settings(str(example), None, overrides)
        with plain_runner(settings.execution) as runner:
            published = run_pipeline(str(example), str(out), settings, runner, None, "if_earlier")
        assert published.location == str(out / "runs" / published.run_id)
        return published.run_id == latest_id(out)

    days = (NIGHT, EARLIER, NIGHT, TYPO, EARLIER, NEXT)
    assert [becomes_latest(day) for day in days] == [True, False, True, True, False, True]


def test_damage_to_the_previous_run_is_told_and_its_remedy_works(example, out):
    for _ in range(2):
        planned(example, out)
    whole, damaged = sorted((out / "runs").iterdir())
    (damaged / "next_deliveries.parquet").unlink()
    message = planned(example, out, "--keep-runs", 1)["message"].item()
    assert f"{damaged / 'next_deliveries.parquet'} is missing" in message
    assert "every store may get new delivery days" in message

    for folder in (damaged, newest(out)):
        shutil.rmtree(folder)
    assert f"follows run {whole.name} instead" in planned(example, out)["message"].item()
    assert latest(out, "run")["previous_run_id"].item() == whole.name
    assert planned(example, out).is_empty()


def test_nights_with_backfills_between_them_give_the_same_plan_and_warnings(tmp_path):
    source, plain, mixed = (tmp_path / name for name in ("in", "plain", "mixed"))
    assert invoke("example", source, "--kind", "stores").exit_code == 0
    first = pl.read_parquet(source / "demand_history.parquet")["date"].max() - timedelta(2)
    for night in (first, first + timedelta(1)):
        for output in (plain, mixed):
            planned(source, output, "--as-of", night, "--keep-runs", 1)
        for day in (night - timedelta(30), night) if night == first else ():
            planned(source, mixed, "--as-of", day, "--backfill", "--keep-runs", 1)
    live = ("policies", "deliveries", "production_runs", "next_deliveries", "data_issues")
    assert_same_tables(plain, mixed, live)

"""The command line and the Python interface, as a new user meets them."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from datetime import timedelta

import polars as pl
import pytest
from make_network import network
from support import COMMAND, OPTIMA, ROOT, invoke, latest, run, totals, write_tables

import consignflow


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


def test_help_imports_nothing_heavy():
    assert not imported_by("run", "--help") & {"polars", "numpy", "numba", "prefect", "pydantic"}


@pytest.mark.slow
def test_the_papers_model_imports_no_library_of_a_schedule_or_a_warehouse(example, out):
    imported = imported_by("run", "--no-prefect", "--input", example, "--output", out)
    assert "polars" in imported
    assert not imported & {"holidays", "adbc_driver_manager", "duckdb", "sqlalchemy", "sqlite3"}


@pytest.mark.slow
def test_no_prefect_does_not_import_prefect(example, out):
    modules = imported_by("run", "--no-prefect", "--input", example, "--output", out)
    assert "polars" in modules
    assert "prefect" not in modules


def test_the_summary_goes_to_stdout_and_the_stages_to_stderr(example, out):
    result = run(example, out)
    for expected in (
        "payment delayed (case 2)             20,018.67",
        "consignee-3: payment delayed (case 2), lead time 49 days",
        "Current policies, payment delayed (case 2): 19,755.97 on 9 lines; gain +262.71",
        f"Results: {(out / 'latest').resolve()}",
    ):
        assert expected in result.stdout
    assert "Optimising" in result.stderr
    assert "Optimising" not in result.stdout


def test_many_consignees_are_counted_and_not_listed(tmp_path, out):
    summary = run(write_tables(tmp_path / "in", network(200, 2, 0)), out).stdout.splitlines()
    assert len(summary) < 20
    assert sum(int(line.split()[-1]) for line in summary if "(case" in line) == 200


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(example, out):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", "--no-prefect", "--input", example, "--output", out]
    environment = os.environ | {"TERM": "xterm-256color"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while block := os.read(ours, 4096):
                shown += block
        assert b"20,018.67" in child.stdout.read()
    os.close(ours)
    assert "━" in shown.decode()


def test_example_writes_what_data_raw_holds_and_overwrites_nothing(tmp_path):
    assert invoke("example", tmp_path).exit_code == 0
    raw = ROOT / "data" / "raw"
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in raw.iterdir()}
    assert all(
        pl.read_parquet(p).equals(pl.read_parquet(raw / p.name)) for p in tmp_path.glob("*.parquet")
    )
    settings = tmp_path / "consignflow.toml"
    assert settings.read_bytes() == (raw / settings.name).read_bytes()
    settings.write_text("# mine")
    assert invoke("example", tmp_path).exit_code == 2
    assert settings.read_text() == "# mine"


@pytest.mark.parametrize(
    "options",
    [("--workers", "0"), ("--input", "s3://key:secret@bucket/x"), ("--config", "none.toml")],
)
def test_bad_usage_exits_with_2(example, out, options):
    result = run(example, out, *options)
    assert result.exit_code == 2
    assert "secret" not in result.output


def test_an_output_that_cannot_be_written_exits_with_1(example):
    result = run(example, example / "items.parquet")
    assert result.exit_code == 1
    assert "Cannot write to" in result.stderr


@pytest.mark.parametrize("kind", ["lazy", "to_arrow", "to_dicts"])
def test_optimize_takes_other_kinds_of_table_and_writes_nothing(
    tables, tmp_path, monkeypatch, kind
):
    monkeypatch.chdir(tmp_path)
    result = consignflow.optimize(**{name: getattr(f, kind)() for name, f in tables.items()})
    assert totals(result.policies) == pytest.approx(OPTIMA, abs=1e-3)
    assert result.sensitivity.is_empty()
    assert not any(tmp_path.iterdir())


def test_optimize_explains_what_is_no_table(tables):
    with pytest.raises(consignflow.InputError, match="lines: it is not a table"):
        consignflow.optimize(**tables | {"lines": "lines.csv"})


def test_the_stores_example_has_no_warnings_and_shows_every_new_table(stores_output):
    assert latest(stores_output, "data_issues").is_empty()
    for name in ("production", "backtest", "top_ups", "terms", "evaluations"):
        assert latest(stores_output, name).height


def test_the_stores_books_agree_with_the_invoices_that_were_made_up_beside_them(stores_output):
    statements = latest(stores_output, "statements")
    assert set(statements["status"]) == {"closed", "open"}
    yesterday = latest(stores_output, "run")["as_of"].item() - timedelta(1)
    counted = statements.filter(pl.col("period_end") < yesterday.replace(day=1))
    unbilled = counted.filter(pl.col("to_invoice") != 0).select("consignee_id", "period_end")
    assert unbilled.rows() == [("S01", counted["period_end"].max())]
    assert counted["shrinkage_amount"].sum() > 0

"""One message for each run, to a real listener; and runs that must not hang."""

import errno
import json
import re
import subprocess
import sys

import polars as pl
import pytest
from histories import DEFAULTS
from processes import Background
from servers import free_port
from support import COMMAND, invoke, latest, run, spawn, wait_for, with_cell, write_tables

from consignflow.tasks.storage import locations

pytestmark = pytest.mark.slow

ALERTS = '[alerts]\nurl_env = "ALERT_URLS"\n'
SLOW_QUERY = "[sources.lines]\nuri_env = 'URI'\nquery = 'select pg_sleep(600)::text as item_id'\n"


def test_each_outcome_sends_what_was_asked_for(inbox, example, out, tables):
    run(write_tables(example, {}, settings=ALERTS), out)
    assert inbox == []
    run(write_tables(example, {}, settings=ALERTS + 'on = ["success"]'), out)
    lines = with_cell(tables["lines"], 0, "wholesale_price", 20.0)
    run(write_tables(example, {"lines": lines}, settings=ALERTS), out)
    run(write_tables(example, {"lines": with_cell(lines, 0, "demand", -1.0)}), out)
    assert [message["type"] for message in inbox] == ["success", "warning", "failure"]
    assert "sells at a loss" in inbox[1]["message"]
    assert (out / "latest").resolve().name in inbox[1]["message"]
    assert "must not be negative" in inbox[2]["message"]
    assert "data_issues.parquet" in inbox[2]["message"]


def test_a_move_in_profit_is_told_with_its_cause(inbox, example, out, tables):
    run(example, out)
    lines = tables["lines"].with_columns(pl.col("order_cost") * 2)
    run(write_tables(example, {"lines": lines}, settings=ALERTS + 'on = ["success"]'), out)
    (message,) = inbox
    assert re.search(r"Profit moved by -.*%\): order cost -", message["message"])


def test_exceptions_are_sent_only_if_asked_for_and_are_no_warnings(inbox, tmp_path, out):
    lines = pl.DataFrame({"item_id": ["<b>jam", "tea"], "consignee_id": "x", "demand": 3650})
    tables = {"lines": lines, "stock": lines.select("item_id", "consignee_id", on_hand=0)}
    defaults = "".join(f"{name} = {value}\n" for name, value in DEFAULTS.items())
    settings = f"[calendar]\n[defaults]\n{defaults}{ALERTS}"
    for on in ("", 'on = ["exceptions", "warning", "success"]', 'on = ["success"]'):
        result = run(write_tables(tmp_path / "in", tables, settings=settings + on), out)
        assert "Exceptions: 2 runs_out worth" in result.stdout
    worst, plain = inbox
    assert worst["title"] == "consignflow: published, with exceptions"
    assert "runs_out: <b>jam at x" in worst["message"]
    assert (plain["type"], "runs_out" in plain["message"]) == ("success", False)


@pytest.mark.parametrize("mistake", ["[limits]\nmax_cycle = 3\n", "[limits]\nnot toml\n"])
def test_bad_settings_are_told(inbox, example, out, mistake):
    assert run(write_tables(example, {}, settings=mistake + ALERTS), out).exit_code == 2
    (message,) = inbox
    assert "consignflow.toml" in message["message"]


def test_reading_the_settings_is_retried(example, out, monkeypatch):
    faults, find = [OSError(errno.EIO, "I/O error")], locations.find

    def flaky(location):
        if faults:
            raise faults.pop()
        return find(location)

    monkeypatch.setattr(locations, "find", flaky)
    result = run(example, out)
    assert result.exit_code == 0
    assert "consignflow.toml: [Errno 5] I/O error. Trying again" in result.stderr


def test_a_message_is_cut_to_the_services_limit(inbox, example, out, tables, monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 60)
    lines = with_cell(tables["lines"], 0, "demand", -1.0)
    run(write_tables(example, {"lines": lines}, settings=ALERTS), out)
    (message,) = inbox
    assert 50 < len(message["message"]) <= 60


@pytest.mark.parametrize("engine", [["--no-prefect"], []])
def test_a_run_that_is_not_loaded_stands_and_load_makes_it_up(
    inbox, postgresql_warehouse, example, out, monkeypatch, request, engine
):
    warehouse = postgresql_warehouse
    if not engine:
        monkeypatch.setenv("PREFECT_API_URL", request.getfixturevalue("prefect_api"))
    warehouse.configure(retries=1)
    assert run(write_tables(example, {}, settings=warehouse.settings + ALERTS), out).exit_code == 0
    first = (out / "latest").resolve().name
    assert "warehouse" not in json.loads(latest(out, "run")["settings"].item())

    monkeypatch.setenv("WAREHOUSE_URI", f"postgresql://me:s3cr3t@127.0.0.1:{free_port()}/x")
    result = spawn("run", *engine, "-v", "--no-sensitivity", "--input", example, "--output", out)
    assert (result.returncode, "Trying again" in result.stderr) == (1, True)
    (message,) = inbox
    assert message["title"] == "consignflow: published, but the warehouse is not loaded"
    assert f"consignflow load --output {(out / 'latest').resolve()}" in message["message"]
    assert "s3cr3t" not in result.stdout + result.stderr + message["message"]
    assert len(list((out / "runs").iterdir())) == 2
    assert warehouse.runs("policies") == [first]

    monkeypatch.setenv("WAREHOUSE_URI", warehouse.uri)
    warehouse.load(out)
    assert warehouse.runs("policies") == [(out / "latest").resolve().name]


def test_a_timeout_in_the_load_says_that_the_run_is_published(
    inbox, postgresql_warehouse, example, out
):
    warehouse = postgresql_warehouse
    assert run(write_tables(example, {}, settings=warehouse.settings), out).exit_code == 0
    settings = warehouse.settings.replace("[execution]", "[execution]\ntimeout_seconds = 4")
    with warehouse.connect() as other:
        warehouse.sql("begin; lock table @.policies_history in share mode", other)
        assert run(write_tables(example, {}, settings=settings + ALERTS), out).exit_code == 1
    (message,) = inbox
    assert "warehouse is not loaded" in message["title"]
    assert "timeout_seconds" in message["message"]


def test_the_test_message(inbox, example):
    assert invoke("alert", "--input", example).exit_code == 2
    assert invoke("alert", "--input", write_tables(example, {}, settings=ALERTS)).exit_code == 0
    assert len(inbox) == 1


@pytest.mark.parametrize("url", ["json://me:s3cr3t@127.0.0.1:{}/s3cr3t", "nosuch://s3cr3t", ""])
def test_a_failed_alert_fails_no_run_and_shows_no_url(example, out, monkeypatch, caplog, url):
    monkeypatch.setenv("ALERT_URLS", url.format(free_port()))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    caplog.set_level("DEBUG")
    result = run(write_tables(example, {}, settings=ALERTS + 'on = ["success"]'), out, "--verbose")
    assert result.exit_code == 0
    assert "Cannot send the alert" in result.stderr
    assert "s3cr3t" not in result.output + caplog.text
    assert invoke("alert", "--input", example).exit_code == 1


def sleeping_queries(uri):
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(uri) as connection, connection.cursor() as cursor:
        cursor.execute(
            "select count(*) from pg_stat_activity "
            "where wait_event = 'PgSleep' and datname = current_database()"
        )
        return cursor.fetchone()[0]


def test_a_timeout_ends_a_query_under_prefect(
    inbox, postgresql, prefect_api, example, out, monkeypatch
):
    monkeypatch.setenv("URI", postgresql)
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    write_tables(example, {}, settings=f"{ALERTS}{SLOW_QUERY}[execution]\ntimeout_seconds = 3")
    result = spawn("run", "--input", example, "--output", out)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    (message,) = inbox
    assert "longer than timeout_seconds, 3" in message["message"]
    wait_for(lambda: not sleeping_queries(postgresql), 20)


def test_sigterm_ends_a_query(inbox, postgresql, example, out, tmp_path):
    write_tables(example, {}, settings=ALERTS + SLOW_QUERY)
    command = [*COMMAND, "run", "--no-prefect", "--input", example, "--output", out]
    with Background(command, tmp_path / "log", URI=postgresql) as job:
        wait_for(lambda: sleeping_queries(postgresql))
        assert job.stop() == 1
    assert job.output.endswith("Stopped.\n")
    assert [message["type"] for message in inbox] == ["failure"]
    wait_for(lambda: not sleeping_queries(postgresql), 20)


def test_a_timeout_ends_compiled_code():
    code = """
import hashlib
from consignflow.flows import deadline
deadline._GRACE_SECONDS = 0.1
with deadline.deadline(0.1, lambda reason: print("told", flush=True)):
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # as deaf to signals as a kernel
"""
    result = subprocess.run([sys.executable, "-Pc", code], capture_output=True, timeout=60)
    assert (result.returncode, result.stdout) == (1, b"told\n")
    assert b"timeout_seconds" in result.stderr

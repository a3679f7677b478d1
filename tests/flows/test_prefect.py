"""`run` and `serve` on real Prefect servers."""

import asyncio
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest
from flow_runs import due_on, of_run, runs_on, summary_of
from make_network import network
from processes import Background
from servers import POSTGRESQL_PASSWORD, free_port
from support import (
    ALL_TABLES,
    COMMAND,
    ROOT,
    assert_same_tables,
    code_blocks,
    invoke,
    spawn,
    wait_for,
    write_tables,
)

NEW_YEAR = "0 0 1 1 *"
EVERY_FIVE_SECONDS = "* * * * * */5"


def serving(tmp_path, source, output, cron, *options):
    command = [*COMMAND, "serve", "--input", source, "--output", output, "--cron", cron, *options]
    return Background(command, tmp_path / "serve.log")


@pytest.fixture
def slow_input(tmp_path):
    settings = "[[grids]]\nname = 'long'\nalpha = { start = 0, stop = 1, steps = 9000 }"
    return write_tables(tmp_path / "slow", network(20, 2000, 0), settings=settings)


# Not marked slow: this is the quick tests' one run through Prefect.
@pytest.mark.usefixtures("own_server")
def test_the_example_on_the_temporary_server(out, clean_output):
    result = spawn("run", "--output", out, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    assert "20,018.67" in result.stdout
    assert "19,755.97" in result.stdout
    assert len(result.stderr.splitlines()) <= 10, "no chatter"
    with closing(sqlite3.connect(f"{os.environ['PREFECT_HOME']}/prefect.db")) as stored:
        assert set(stored.execute("select state_type from task_run")) == {("COMPLETED",)}
    assert_same_tables(out, clean_output, ALL_TABLES)


def test_a_run_shows_its_batches_and_summary_on_a_configured_server(ask, example, out):
    assert spawn("run", "--input", example, "--output", out, "--batch-lines", 3).returncode == 0
    (run,) = runs_on(ask, out)
    assert run["state_name"] == "Completed"
    assert "20,018.67" in summary_of(ask, run)
    wait_for(lambda: sum("optimize_batch" in t["name"] for t in of_run(ask, "task_runs", run)) == 3)


def test_a_failed_run_says_why_in_prefect_and_keeps_secrets_out(
    ask, postgresql, example, out, monkeypatch
):
    monkeypatch.setenv("URI", postgresql)
    (example / "consignflow.toml").write_text("[sources.lines]\nuri_env='URI'\nquery='select oops'")
    result = spawn("run", "--input", example, "--output", out)
    assert result.returncode == 2
    assert "Traceback" not in result.stderr
    (run,) = runs_on(ask, out)
    assert run["state_name"] == "Failed"
    assert "the query failed" in summary_of(ask, run)
    assert "the query failed" in run["state"]["message"]
    stored = [run, *(of_run(ask, kind, run) for kind in ("artifacts", "logs", "task_runs"))]
    assert POSTGRESQL_PASSWORD not in str(stored) + result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "serve"])
def test_a_configured_server_that_is_down(example, out, monkeypatch, command):
    monkeypatch.setenv("PREFECT_API_URL", f"http://me:hunter2@127.0.0.1:{free_port()}/api")
    result = spawn(command, "--input", example, "--output", out)
    assert result.returncode == 1
    assert "Cannot reach the Prefect server at http://127.0.0.1" in result.stderr
    assert "hunter2" not in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.usefixtures("own_server")
def test_stopping_run_leaves_no_process_and_no_run(tmp_path, slow_input, out, how):
    command = [*COMMAND, "run", "--input", slow_input, "--output", out]
    with Background(command, tmp_path / "log") as running:
        running.wait_for("Running scenarios")
        assert len(running.family()) == 2
        assert running.stop(how) == (1 if how == signal.SIGTERM else -how)
    assert "Traceback" not in running.output
    assert not (out / "runs").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("own_server")
def test_cron_fires_on_the_server_that_serve_starts(tmp_path, example, out, clean_output):
    options = ("--timezone", "Europe/Berlin", "--port", free_port())
    with serving(tmp_path, example, out, EVERY_FIVE_SECONDS, *options) as server:
        server.wait_for("20,018.67")
        assert server.stop() == 0
    assert "Traceback" not in server.output
    assert_same_tables(out, clean_output, ALL_TABLES)


@pytest.mark.slow
@pytest.mark.usefixtures("own_server")
def test_stopping_serve_in_the_middle_of_a_run_leaves_no_process(tmp_path, slow_input, out):
    with serving(
        tmp_path, slow_input, out, EVERY_FIVE_SECONDS, "--name", "slow", "--port", free_port()
    ) as server:
        wait_for((out / ".staging" / "run" / "sensitivity.parquet").exists)
        assert server.stop() == 0
    assert "Traceback" not in server.output
    assert not (out / "runs").exists()


def test_one_run_at_a_time_and_one_catch_up_after_downtime(ask, tmp_path, example, out):
    def waiting():
        return [run for run in due_on(ask, out) if run["state_type"] == "SCHEDULED"]

    with serving(tmp_path, example, out, EVERY_FIVE_SECONDS, "--no-sensitivity") as server:
        server.wait_for("Results:", times=2)
        server.stop()
    ended = sorted(
        (r["start_time"], r["end_time"])
        for r in runs_on(ask, out)
        if r["end_time"] and r["start_time"]
    )
    assert all(earlier[1] <= later[0] for earlier, later in pairwise(ended))

    wait_for(lambda: len(waiting()) >= 3, pause=1)
    published = len(list((out / "runs").iterdir()))
    with serving(tmp_path, example, out, NEW_YEAR) as server:
        server.wait_for("Results:")
        assert waiting() == []
        server.stop()
    assert len(list((out / "runs").iterdir())) == published + 1


def test_a_start_that_falls_due_while_serve_is_starting_is_dropped(ask, out):
    # It makes the deployment slowly, and ends before it would carry out any run.
    slow_start = """
import sys, time
from consignflow.flows.serving import schedule

async def no_work(*_): pass
def add_flow(*arguments, quick=schedule.Runner.add_flow, **options):
    time.sleep(2)
    return quick(*arguments, **options)

schedule._work, schedule.Runner.add_flow = no_work, add_flow
schedule.serve("race", schedule.checked_schedule(sys.argv[1], "UTC"), {"output": sys.argv[2]}, None)
"""
    subprocess.run([sys.executable, "-Pc", slow_start, "* * * * * *", out], check=True)
    wait_for(lambda: runs_on(ask, out), pause=0.5)
    subprocess.run([sys.executable, "-Pc", slow_start, NEW_YEAR, out], check=True)
    assert [run["tags"] for run in due_on(ask, out)] == [["catch-up"]]


def test_the_work_pool_recipe_of_the_docs(ask, example, out, clean_output):
    recipe, _ = code_blocks("prefect.md", "python")
    recipe = recipe.replace("/srv/plan/in", str(example)).replace("/srv/plan/out", str(out))
    for step in (
        ["-m", "prefect", "work-pool", "create", "planning", "--type", "process"],
        ["-c", recipe],
        ["-m", "prefect", "deployment", "run", "consignflow/pooled"],
        ["-m", "prefect", "worker", "start", "--pool", "planning", "--run-once"],
    ):
        subprocess.run([sys.executable, *step], check=True, cwd=example, timeout=300)
    assert_same_tables(out, clean_output, ALL_TABLES)


@pytest.mark.slow
@pytest.mark.usefixtures("own_server")
@pytest.mark.long
def test_serve_ends_when_its_own_server_dies(tmp_path, example, out):
    with serving(
        tmp_path, example, out, NEW_YEAR, "--name", "idle", "--port", free_port()
    ) as server:
        server.wait_for("Next run")
        (own,) = server.family()[1:]
        own.kill()
        assert server.process.wait(120) == 1
    assert "The local Prefect server has stopped" in server.output
    assert "Traceback" not in server.output


@pytest.mark.slow
def test_a_run_fires_once_on_the_night_the_clocks_go_back():
    from prefect.server.schemas.schedules import CronSchedule

    from consignflow.flows.serving.schedule import checked_schedule

    schedule = CronSchedule(**checked_schedule("30 2 * * *", "Europe/Berlin").model_dump())
    # The scheduler asks again and again through the night, the repeated hour included.
    evening = datetime(2026, 10, 24, 22, tzinfo=UTC)
    starts = (evening + timedelta(minutes=10 * step) for step in range(36))
    due = {d.astimezone(UTC) for s in starts for d in asyncio.run(schedule.get_dates(2, start=s))}
    assert len([moment for moment in due if moment.date() == date(2026, 10, 25)]) == 1


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (("--cron", "at two"), "never falls due"),
        (("--cron", "0 2 31 2 *"), "never falls due"),
        (("--timezone", "Europe/Berln"), "Europe/Berlin"),
    ],
)
def test_a_schedule_that_cannot_fire_is_refused(example, options, expected):
    result = invoke("serve", "--input", example, *options)
    assert result.exit_code == 2
    assert expected in result.stderr

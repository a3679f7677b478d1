"""Readers, rival loads, kills and lost connections, against real databases."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import polars as pl
import pytest
from processes import Background
from servers import POSTGRESQL_PASSWORD
from support import COMMAND, wait_for
from warehouses import new_warehouse, night

pytestmark = pytest.mark.slow

ROWS = 36  # of policies in the paper's example: 3 items, 3 consignees and 4 cases
MANY = 6000
SEEN = (
    "select (select max(run_id) from @.run), min(run_id), max(run_id), count(*), "
    "(select max(run_id) from @.drivers) from @.policies"
)
COPYING = (
    "from pg_stat_progress_copy where datname = current_database() and tuples_processed > 1000"
)


@contextmanager
def reading(warehouse):
    """Query without a pause, and yield the set of (run, rows) seen. A mix of runs fails."""
    seen, stop = set(), threading.Event()

    def read():
        with closing(warehouse.connect()) as connection:
            while True:
                is_last = stop.is_set()
                ((run, least, greatest, rows, other),) = warehouse.sql(SEEN, connection)
                assert run == least == greatest == other
                seen.add((run, rows))
                if is_last:
                    return
                time.sleep(0.005)

    with ThreadPoolExecutor(1) as threads:
        reader = threads.submit(read)
        try:
            wait_for(lambda: seen or reader.done(), pause=0.01)
            yield seen
        finally:
            stop.set()
        reader.result()


def loading(warehouse, run, log):
    return Background([*COMMAND, *warehouse.arguments(run)], log)


def kill_in_mid_load(warehouse, run, log, how=signal.SIGKILL):
    def written():
        return sum(path.stat().st_size for path in log.parent.glob(f"{Path(warehouse.file).name}*"))

    def is_under_way():
        assert job.process.poll() is None, job.output
        if warehouse.kind == "postgresql":
            return warehouse.sql(f"select 1 {COPYING}")
        return written() > before + 500_000

    before = written() if warehouse.file else 0
    with loading(warehouse, run, log) as job:
        wait_for(is_under_way, pause=0.005)
        return job.stop(how), job.output


@pytest.mark.parametrize("kind", ["postgresql", "sqlite"])
def test_a_reader_sees_whole_runs_through_a_kill_rivals_and_new_columns(request, tmp_path, kind):
    warehouse = new_warehouse(kind, request)
    first, second = night(tmp_path, 1), night(tmp_path, 2, MANY, added=pl.lit(1.5))
    warehouse.configure("keep_runs = 1")
    warehouse.load(first)
    with reading(warehouse) as seen:
        kill_in_mid_load(warehouse, second, tmp_path / "log")
        assert warehouse.runs("policies_history") == [first.name]
        with (
            loading(warehouse, second, tmp_path / "a") as one,
            loading(warehouse, second, tmp_path / "b") as other,
        ):
            assert [job.process.wait(120) for job in (one, other)] == [0, 0], one.output
        assert (one.output + other.output).count("already has") == 1
    assert seen == {(first.name, ROWS), (second.name, ROWS * MANY)}
    assert warehouse.sql("select count(*) from @.policies_history") == [(ROWS * MANY,)]


def test_duckdb_outlasts_a_kill_and_waits_for_a_reader(request, tmp_path):
    warehouse = new_warehouse("duckdb", request)
    first, second = night(tmp_path, 1), night(tmp_path, 2, 4 * MANY)
    warehouse.load(first)
    kill_in_mid_load(warehouse, second, tmp_path / "log")
    assert warehouse.runs("policies_history") == [first.name]
    warehouse.configure(retries=8)
    with closing(warehouse.connect()) as reader, loading(warehouse, first, tmp_path / "a") as job:
        job.wait_for("Another program holds a lock")
        reader.close()
        assert job.process.wait(120) == 0, job.output
    warehouse.load(second)
    assert warehouse.sql("select count(*) from @.policies") == [(ROWS * 4 * MANY,)]


def test_first_loads_at_once(warehouse, tmp_path):
    runs = [night(tmp_path, day) for day in (1, 2)]
    with (
        loading(warehouse, runs[0], tmp_path / "a") as one,
        loading(warehouse, runs[1], tmp_path / "b") as other,
    ):
        assert [job.process.wait(120) for job in (one, other)] == [0, 0], one.output + other.output
    assert warehouse.runs("policies_history") == [run.name for run in runs]
    assert warehouse.runs("policies") == [runs[1].name]


def test_sigterm_loads_nothing_and_a_lost_connection_is_retried(postgresql_warehouse, tmp_path):
    warehouse, run = postgresql_warehouse, night(tmp_path, 2, MANY)
    assert kill_in_mid_load(warehouse, run, tmp_path / "a", signal.SIGTERM) == (1, "Stopped.\n")
    wait_for(lambda: not warehouse.sql(f"select 1 {COPYING}"))
    assert warehouse.sql("select 1 from pg_namespace where quote_ident(nspname) = $x$@$x$") == []
    warehouse.configure(retries=2)
    with loading(warehouse, run, tmp_path / "b") as job:
        wait_for(lambda: warehouse.sql(f"select pg_terminate_backend(pid) {COPYING}"), 60, 0.01)
        assert job.process.wait(120) == 0, job.output
    assert "Trying again" in job.output
    assert POSTGRESQL_PASSWORD not in job.output
    assert warehouse.sql("select count(*) from @.policies_history") == [(ROWS * MANY,)]


def test_an_open_transaction_holds_up_only_new_columns(postgresql_warehouse, tmp_path):
    warehouse = postgresql_warehouse
    first, second = night(tmp_path, 1), night(tmp_path, 2)
    third = night(tmp_path, 3, added=pl.lit("a\0b"))
    warehouse.configure("keep_runs = 1")
    warehouse.load(first)
    warehouse.sql("grant select on @.policies to public")
    with warehouse.connect() as analyst:
        warehouse.sql("begin isolation level repeatable read", analyst)
        before = warehouse.sql(SEEN, analyst)
        warehouse.load(second)
        with reading(warehouse) as seen:
            assert "Another program holds a lock" in warehouse.load(third, exit_code=1)
        assert seen == {(second.name, ROWS)}
        assert warehouse.sql(SEEN, analyst) == before
    warehouse.load(third)
    assert warehouse.sql("select distinct added from @.policies") == [("a\ufffdb",)]
    assert warehouse.sql(
        "select has_table_privilege('public', $x$@.policies$x$, 'select'), "
        "col_description($x$@.run$x$::regclass, 2)"
    ) == [(True, "When it started (UTC)")]


def test_refusals_are_not_retried_and_their_remedies_help(
    postgresql_warehouse, tmp_path, monkeypatch
):
    warehouse, run = postgresql_warehouse, night(tmp_path, 1)
    warehouse.configure(retries=1)
    role = f"loader_{time.time_ns()}"
    warehouse.sql(f"create role {role} login password '{POSTGRESQL_PASSWORD}'")
    uri = warehouse.uri.replace("planner", role)
    for wrong, reason in [
        (uri.replace("pa55", "x"), "password is wrong"),
        (uri, "USAGE and CREATE"),
    ]:
        monkeypatch.setenv("WAREHOUSE_URI", wrong)
        message = warehouse.load(run, exit_code=1)
        assert reason in message
        assert "Trying again" not in message
        assert "s3cr3t" not in message
    warehouse.sql(f"create schema @; grant usage, create on schema @ to {role}")
    warehouse.load(run)

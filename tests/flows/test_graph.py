"""The stages as Prefect's tasks: their names, their edges and their retries."""

import errno
import subprocess
import sys
import weakref
from itertools import pairwise
from pathlib import Path

import httpx
import polars as pl
import pytest
from support import invoke, wait_for, with_cell, write_tables

from consignflow.flows import labels
from consignflow.flows.engines.graph import Graph
from consignflow.flows.engines.stage import Part, Stage
from consignflow.schemas.errors import RunError, UsageError
from consignflow.schemas.settings import Execution
from consignflow.tasks.storage import locations

SINGLE_STEPS = ["previous_run", "ingest", "validate", "validate_lines", "defuzzify", "guard"]
SINGLE_STEPS += ["changes", "report", "publish"]
QUICK_RETRIES = {
    "sensitivity.enabled": False,
    "execution.retries": 2,
    "execution.retry_delay_seconds": 0.01,
}


@pytest.fixture
def server(prefect_api):
    """Points Prefect in this process at the server, and gives a client for that."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    client = httpx.Client(base_url=prefect_api, trust_env=False, timeout=60)
    with client, temporary_settings({PREFECT_API_URL: prefect_api}):
        yield client


def run_flow(example, out, overrides):
    from consignflow.flows.nightly import plan

    return plan(str(example), str(out), overrides=overrides, return_state=True)


def task_runs(server, state, count):
    """By name, once the server has recorded the end of `count` of them."""
    query = {"task_runs": {"flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}}}

    def ended():
        runs = server.post("/task_runs/filter", json=query).raise_for_status().json()
        return len(runs) >= count and all(run["end_time"] for run in runs) and runs

    runs = wait_for(ended, 60)
    assert len(runs) == count
    return {run["name"]: run for run in runs}


def edges(server, state):
    """From the graph that the UI draws: each node's name, and the names of its parents."""
    graph = server.get(f"/flow_runs/{state.state_details.flow_run_id}/graph-v2").json()
    nodes = dict(graph["nodes"])
    return {n["label"]: {nodes[p["id"]]["label"] for p in n["parents"]} for n in nodes.values()}


def fail(monkeypatch, owner, name, times, on=None):
    """Make the first calls of a function raise an I/O error; with `on`, only those on that path."""
    real, errors = getattr(owner, name), [OSError(errno.EIO, "I/O error") for _ in range(times)]

    def flaky(*arguments, **options):
        if errors and (on is None or arguments[0] == str(on)):
            raise errors.pop()
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, flaky)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [{}, {"execution.dask": "local", "execution.workers": 1}])
def test_each_task_depends_on_those_whose_results_it_uses(server, tmp_path, tables, out, engine):
    ids = sorted(set(tables["lines"]["consignee_id"]))
    renamed = dict(zip(ids, ["a {x}", "b", "c" * 99], strict=True))
    for name, frame in tables.items():
        if "consignee_id" in frame.columns:
            tables[name] = frame.with_columns(pl.col("consignee_id").replace(renamed))
    settings = "[[grids]]\nname = 'terms'\nalpha = [0, 1]"
    source = write_tables(tmp_path / "in", tables, settings=settings)
    state = run_flow(source, out, {"execution.batch_lines": 6, **engine})
    assert state.is_completed()

    names = task_runs(server, state, 17)
    expected = {
        "previous_run": set(),
        "ingest": {"previous_run"},
        "validate": {"ingest"},
        "validate_lines": {"validate"},
        "defuzzify": {"validate_lines"},
        "guard": {"defuzzify"},
        "changes": set(),
        "report": {"changes"},
        "publish": {"report"},
    }
    for batch in ("a {x} to b (2 consignees)", "c" * 23 + "…"):
        expected[f"optimize_batch: {batch}"] = {"guard"}
        break_evens = f"break_evens: consignee_interest_rate and 3 more, {batch}"
        (drivers,) = (n for n in names if n.startswith("drivers: ") and n.endswith(batch))
        for name in (f"sensitivity: scenarios 1 to 3 of 3, {batch}", drivers, break_evens):
            expected[name] = {f"optimize_batch: {batch}"}
            expected["changes"].add(name)
    assert edges(server, state) == expected


@pytest.mark.slow
def test_the_stages_of_the_dated_plan_follow_each_other(server, tmp_path, out):
    source = tmp_path / "stores"
    assert invoke("example", source, "--kind", "stores").exit_code == 0
    settings = source / "consignflow.toml"
    settings.write_text(settings.read_text().partition("[backtest]")[0])  # it repeats the stages
    overrides = {"sensitivity.enabled": False, "schedule.extra_deliveries": False}  # likewise
    state = run_flow(source, out, overrides)
    assert state.is_completed()
    dated = ["book_stock", "forecast", "opening_state", "timetable", "requirements", "supply"]
    dated += ["extra_trips", "exceptions", "book_exceptions"]
    wait_for(lambda: "publish" in edges(server, state), 60)
    found = edges(server, state)
    for before, after in pairwise([*dated, "changes"]):
        assert found[after] == {before}


@pytest.mark.slow
def test_only_the_failed_tasks_repeat(server, example, out, monkeypatch):
    fail(monkeypatch, locations, "entries", 1, on=example)
    fail(monkeypatch, Path, "replace", 2)
    state = run_flow(example, out, QUICK_RETRIES)
    assert state.is_completed()
    tries = {n.partition(":")[0]: r["run_count"] for n, r in task_runs(server, state, 10).items()}
    assert tries == dict.fromkeys([*SINGLE_STEPS, "optimize_batch"], 1) | {
        "ingest": 2,
        "publish": 3,
    }
    (published,) = (out / "runs").iterdir()
    assert (out / "latest").resolve() == published
    assert [name.partition(":")[0] for name in edges(server, state)["changes"]] == [
        "optimize_batch"
    ]


@pytest.mark.slow
def test_a_task_that_uses_up_its_tries_fails_the_run(server, example, out, monkeypatch):
    fail(monkeypatch, locations, "entries", 3, on=example)
    state = run_flow(example, out, QUICK_RETRIES)
    with pytest.raises(RunError, match="Cannot read"):
        state.result()
    assert task_runs(server, state, 2)["ingest"]["run_count"] == 3


@pytest.mark.slow
def test_bad_input_is_neither_retried_nor_stored(server, example, out, tables):
    assert (
        task_runs(server, run_flow(out / "none", out, QUICK_RETRIES), 2)["ingest"]["run_count"] == 1
    )
    write_tables(example, {"lines": with_cell(tables["lines"], 0, "demand", -1.0)})
    state = run_flow(example, out, QUICK_RETRIES)
    assert type(state.result(raise_on_failure=False)) is UsageError
    failed = task_runs(server, state, 4)["validate_lines"]
    assert (failed["state_name"], failed["state"]["data"]) == ("Failed", None)


@pytest.mark.slow
def test_prefect_keeps_no_argument_and_no_result(server):
    from prefect import flow

    from consignflow.flows.engines.prefect_runner import prefect_runner

    made = []

    class Large:
        def __init__(self, _source=None):
            made.append(weakref.ref(self))

    @flow
    def still_held():
        with prefect_runner(Execution()) as runner:
            runner.step(Stage("step", Large, "", retried=True), Large())
            list(runner.fan_out(Stage("parts", Large, ""), [Part((Large(),)) for _ in range(3)]))
            return [reference() is not None for reference in made]

    assert still_held() == [False] * 8


@pytest.mark.slow
def test_a_run_without_prefect_does_not_import_it(example, out):
    code = """
import sys
from consignflow.cli import main
main(sys.argv[1:], standalone_mode=False)
sys.exit("prefect" in sys.modules)
"""
    options = ["run", "--no-prefect", "--no-sensitivity", "--input", example, "--output", out]
    subprocess.run([sys.executable, "-Pc", code, *options], check=True, capture_output=True)


def test_rounds_follow_each_other_and_a_stage_without_task_runs_leaves_no_gap():
    graph, seen = Graph(), []
    for name, runs in [("read", "a"), ("round", "bc"), ("round", "de"), ("idle", ""), ("end", "f")]:
        graph.begin(Stage(name, print, ""))
        for batch, run in enumerate(runs):
            seen.append("".join(graph.upstream(batch)))
            graph.record(batch, run)
    assert seen == ["", "a", "a", "bc", "bc", "de"]


def test_a_label_holds_no_control_character():
    assert labels.of_ids(pl.Series(["a\n\x1b[2J\u202eb"]), "consignee") == "a??[2J?b"

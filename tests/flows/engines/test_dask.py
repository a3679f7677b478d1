"""A real scheduler and worker processes on loopback."""

import os
import signal
import sys
from contextlib import ExitStack

import pytest
from distributed import Client
from make_network import network
from processes import Background
from servers import free_port
from support import (
    ALL_TABLES,
    COMMAND,
    assert_same_tables,
    planned,
    run,
    spawn,
    wait_for,
    write_tables,
)

DASK = [sys.executable, "-Pm", "dask"]
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, stack, folder):
        self._stack, self._folder, port = stack, folder, free_port()
        self.address, self.workers = f"tcp://127.0.0.1:{port}", []
        self.scheduler = self._start("scheduler", "--port", port)
        self.client = stack.enter_context(Client(self.address, timeout=60, set_as_default=False))

    def add_workers(self, count, **environment):
        options = (self.address, "--nthreads", 1, "--no-nanny")
        self.workers += [self._start("worker", *options, **environment) for _ in range(count)]
        self.client.wait_for_workers(len(self.workers), timeout=60)

    def tasks_done(self):
        """By each worker."""
        return list(self.client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    def _start(self, *arguments, **environment):
        log = self._folder / f"{arguments[0]}-{free_port()}.log"
        return self._stack.enter_context(
            Background([*DASK, *arguments, *ON_LOOPBACK], log, **environment)
        )


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path)


@pytest.fixture(scope="module")
def long_job(tmp_path_factory):
    """An input of many tasks, and its output from a local run."""
    folder = tmp_path_factory.mktemp("long")
    settings = "[execution]\nbatch_lines = 2000"
    source = write_tables(folder / "in", network(30, 1000, 0), settings=settings)
    planned(source, folder / "out", "--sensitivity")
    return source, folder / "out"


@pytest.mark.parametrize("through_prefect", [True, False])
def test_identical_tables_though_a_worker_is_killed(
    cluster, long_job, tmp_path, out, request, through_prefect
):
    cluster.add_workers(2)
    source, expected = long_job
    command = [*COMMAND, "run", "--input", source, "--output", out, "--dask", cluster.address]
    server = {"PREFECT_API_URL": request.getfixturevalue("prefect_api")} if through_prefect else {}
    with Background(command + ["--no-prefect"] * (not server), tmp_path / "log", **server) as job:
        wait_for(lambda: min(cluster.tasks_done()) >= 3 or job.process.poll() is not None)
        assert not (out / "runs").exists()
        cluster.workers[0].process.kill()
        assert job.process.wait(180) == 0, job.output
    assert "cannot reach Prefect" not in job.output
    assert_same_tables(out, expected, ALL_TABLES)


def test_workers_that_cannot_reach_the_prefect_server(
    cluster, example, clean_output, out, prefect_api
):
    # A dead proxy cuts them off from it, as another machine is from our loopback.
    cluster.add_workers(1, http_proxy=f"http://127.0.0.1:{free_port()}", no_proxy="", NO_PROXY="")
    options = ("--input", example, "--output", out, "--dask", cluster.address)
    result = spawn("run", *options, env={**os.environ, "PREFECT_API_URL": prefect_api})
    assert result.returncode == 0, result.stderr
    assert "cannot reach Prefect" in result.stderr
    assert_same_tables(out, clean_output, ALL_TABLES)


def test_a_local_cluster(mixed_input, mixed_output, out):
    options = ("--dask", "local", "--workers", 2, "--batch-lines", 100)
    result = spawn("run", "--input", mixed_input, "--output", out, *options)
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    assert_same_tables(out, mixed_output, ALL_TABLES)


def test_batches_of_the_default_size_travel_without_a_warning(cluster, tmp_path, out):
    cluster.add_workers(1)
    source = write_tables(tmp_path / "in", network(50, 1000, 0), settings="grids = []")
    options = ("--input", source, "--output", out, "--dask", cluster.address)
    result = spawn("run", "--no-prefect", *options)
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr


def test_ctrl_c_stops_a_local_cluster_quietly(long_job, tmp_path, out):
    options = ["--input", long_job[0], "--output", out, "--dask", "local", "--workers", 1]
    with Background([*COMMAND, "run", "--no-prefect", *options], tmp_path / "log") as job:
        job.wait_for("Running scenarios")
        assert job.stop(signal.SIGINT) == 1
    assert job.output.endswith("Stopped.\n")
    assert "Traceback" not in job.output


def test_a_worker_with_another_version(cluster, example, tmp_path, out):
    other = tmp_path / "site" / "consignflow-0.0.1.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Name: consignflow\nVersion: 0.0.1\n")
    cluster.add_workers(1, PYTHONPATH=str(other.parent))
    result = run(example, out, "--dask", cluster.address)
    assert result.exit_code == 1
    assert "has consignflow 0.0.1. Install consignflow[dask]" in result.stderr


def test_an_unreachable_scheduler(example, out, monkeypatch):
    monkeypatch.setattr("consignflow.flows.engines.cluster._CONNECT_SECONDS", 1)
    address = f"tcp://127.0.0.1:{free_port()}"
    result = run(example, out, "--dask", address)
    assert result.exit_code == 1
    assert f"Cannot reach a Dask scheduler at {address}" in result.stderr


def test_a_scheduler_that_is_lost_in_the_middle(cluster, long_job, tmp_path, out):
    cluster.add_workers(1)
    options = ["--input", long_job[0], "--output", out, "--dask", cluster.address]
    with Background([*COMMAND, "run", "--no-prefect", *options], tmp_path / "log") as job:
        wait_for(lambda: min(cluster.tasks_done()) >= 1)
        cluster.client.close()
        cluster.scheduler.process.kill()
        assert job.process.wait(120) == 1
    assert "Lost the Dask scheduler" in job.output
    assert "Traceback" not in job.output

"""A real scheduler and worker processes on loopback."""

import os
import shutil
import signal
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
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

import consignflow
from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.engines.stage import Part, Stage
from consignflow.schemas.errors import RunError
from consignflow.schemas.settings import Execution

DASK = [sys.executable, "-Pm", "dask"]
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


pytestmark = pytest.mark.slow


@contextmanager
def started_scheduler(folder):
    """Gives its address and its process."""
    port = free_port()
    with Background([*DASK, "scheduler", "--port", port, *ON_LOOPBACK], folder / "dask.log") as job:
        yield f"tcp://127.0.0.1:{port}", job.process


class Cluster:
    """Workers of one test's own, on a scheduler that has no others."""

    def __init__(self, stack, folder, address):
        from distributed import Client  # seconds, which the quick tests need not spend

        self._stack, self._folder, self.address, self.workers = stack, folder, address, []
        self.client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        wait_for(lambda: not self.client.nthreads())

    def add_workers(self, count, **environment):
        command = [*DASK, "worker", self.address, "--nthreads", 1, "--no-nanny", *ON_LOOPBACK]
        for _ in range(count):
            log = self._folder / f"worker-{len(self.workers)}.log"
            self.workers.append(self._stack.enter_context(Background(command, log, **environment)))
        self.client.wait_for_workers(len(self.workers), timeout=120)

    def tasks_done(self):
        """By each worker."""
        return list(self.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with started_scheduler(tmp_path_factory.mktemp("scheduler")) as (address, _):
        yield address


@pytest.fixture
def cluster(scheduler, tmp_path):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path, scheduler)


@pytest.fixture
def doomed_cluster(tmp_path):
    """A cluster with a scheduler of its own, and that scheduler's process."""
    with started_scheduler(tmp_path) as (address, process), ExitStack() as stack:
        yield Cluster(stack, tmp_path, address), process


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
        assert job.process.wait(300) == 0, job.output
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


@pytest.mark.usefixtures("own_server")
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
    path = filter(None, (str(other.parent), os.environ.get("PYTHONPATH")))
    cluster.add_workers(1, PYTHONPATH=os.pathsep.join(path))
    result = run(example, out, "--dask", cluster.address)
    assert result.exit_code == 1
    assert "has consignflow 0.0.1 (code " in result.stderr


def test_a_worker_with_other_code_under_the_same_version(cluster, example, tmp_path, out):
    copy = shutil.copytree(
        Path(consignflow.__file__).parent,
        tmp_path / "site" / "consignflow",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (copy / "model" / "fuzzy.py").write_text("changed = True")
    cluster.add_workers(1, PYTHONPATH=str(copy.parent))
    result = run(example, out, "--dask", cluster.address)
    assert result.exit_code == 1
    assert "Install consignflow[dask] 0.1.0 (code " in result.stderr


def test_workers_that_join_later_get_work(cluster):
    cluster.add_workers(1)
    with plain_runner(Execution(dask=cluster.address)) as runner:
        stage, parts = Stage("wait", time.sleep, ""), [Part((0.05,))] * 200
        results = runner.fan_out(stage, parts)
        next(results)
        cluster.add_workers(1)
        time.sleep(1)
        for _ in range(4):
            next(results)
        # Two parts are under way for each thread.
        wait_for(lambda: sum(cluster.tasks_done()) == 5 + 3, 20)


def test_an_unreachable_scheduler(example, out, monkeypatch):
    monkeypatch.setattr("consignflow.flows.engines.cluster._CONNECT_SECONDS", 1)
    address = f"tcp://127.0.0.1:{free_port()}"
    result = run(example, out, "--dask", address)
    assert result.exit_code == 1
    assert f"Cannot reach a Dask scheduler at {address}" in result.stderr


def test_a_scheduler_that_is_lost_between_two_batches(doomed_cluster):
    from distributed import Client

    from consignflow.flows.engines.cluster import Cluster as Connection

    cluster, scheduler = doomed_cluster
    cluster.client.close()
    with Client(cluster.address, timeout=2, set_as_default=False) as client:
        connection = Connection(client, cluster.address)
        scheduler.kill()
        wait_for(lambda: client.status == "closed")
        assert connection.threads() == 1
        with pytest.raises(RunError, match="Lost the Dask scheduler"):
            connection.submit(abs, -1)


def test_a_scheduler_that_is_lost_in_the_middle(doomed_cluster, long_job, tmp_path, out):
    cluster, scheduler = doomed_cluster
    cluster.add_workers(1)
    options = ["--input", long_job[0], "--output", out, "--dask", cluster.address]
    with Background([*COMMAND, "run", "--no-prefect", *options], tmp_path / "log") as job:
        wait_for(lambda: min(cluster.tasks_done()) >= 1)
        cluster.client.close()
        scheduler.kill()
        assert job.process.wait(120) == 1
    assert "Lost the Dask scheduler" in job.output
    assert "Traceback" not in job.output

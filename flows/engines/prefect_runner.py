"""Run the pipeline's stages as Prefect tasks, on threads or on Dask."""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar
from urllib.parse import urlsplit

from prefect import get_client
from prefect.task_runners import ThreadPoolTaskRunner

from consignflow.flows.engines.cluster import connected, version_checked
from consignflow.flows.engines.graph import Graph
from consignflow.flows.engines.prefect_tasks import Parcel, as_task, completed_states
from consignflow.flows.engines.runner import Progress, Runner
from consignflow.flows.engines.stage import Part, Stage
from consignflow.flows.engines.workers import Pending, Submit, worker_count
from consignflow.flows.serving.server import public_address
from consignflow.schemas.settings import Execution

T = TypeVar("T")
logger = logging.getLogger(__name__)

# The command line's progress bar, which cannot be a flow parameter.
shown_progress: ContextVar[Progress | None] = ContextVar("shown_progress", default=None)


class _PrefectRunner(Runner):
    """Makes a task run of each step and part, which waits for those that it depends on.

    Its `submit` takes a task, a label, a call and `wait_for`.
    """

    def __init__(self, execution: Execution, submit: Submit, workers: Callable[[], int]) -> None:
        super().__init__(execution, submit, workers, shown_progress.get())
        self._graph = Graph()

    def _begin(self, stage: Stage[..., Any], parts: int) -> None:
        super()._begin(stage, parts)
        self._graph.begin(stage)
        self._task = as_task(stage, self._delays_of(stage))

    def _call(self, stage: Stage[..., T], call: Callable[[], T]) -> T:
        parcel, upstream = Parcel(call), completed_states(self._graph.upstream(None))
        try:
            result: T = _unpack(self._graph, None, self._task("", parcel, wait_for=upstream))
        finally:
            parcel.take()  # free the arguments, which a task with retries keeps
        return result

    def _start(self, stage: Stage[..., Any], part: Part) -> Pending:
        call = partial(stage.function, *part.arguments)
        upstream = completed_states(self._graph.upstream(part.batch))
        pending = self._submit(self._task, part.label, call, upstream)
        return _PendingTask(pending, self._graph, part.batch)


class _UntrackedPartsRunner(_PrefectRunner):
    """For workers that cannot reach Prefect: the steps are tasks, and the parts plain calls."""

    def _start(self, stage: Stage[..., Any], part: Part) -> Pending:
        return self._submit(stage.function, *part.arguments)


class _PendingTask:
    """A part that has been submitted as a task run."""

    def __init__(self, pending: Pending, graph: Graph, batch: int | None) -> None:
        self._pending, self._graph, self._batch = pending, graph, batch

    def result(self) -> Any:
        return _unpack(self._graph, self._batch, self._pending.result())


def _unpack(graph: Graph, batch: int | None, parcel: Parcel) -> Any:
    """Enter a finished task run in the graph, and return the stage's result."""
    task_run, result = parcel.take()
    graph.record(batch, task_run)
    return result


@contextmanager
def prefect_runner(execution: Execution) -> Iterator[Runner]:
    """A runner for use inside a flow: on threads, or on Dask if the settings name a cluster."""
    with (_on_dask if execution.dask else _on_threads)(execution) as runner:
        yield runner


@contextmanager
def _on_threads(execution: Execution) -> Iterator[Runner]:
    # Not the flow's own task runner, which is made before the settings are read.
    workers = worker_count(execution)
    threads: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=workers)

    def submit(task: Any, label: str, call: Callable[[], Any], upstream: list[Any]) -> Pending:
        return threads.submit(task, {"label": label, "call": Parcel(call)}, wait_for=upstream)

    with threads:
        yield _PrefectRunner(execution, submit, lambda: workers)


@contextmanager
def _on_dask(execution: Execution) -> Iterator[Runner]:
    with connected(execution, through_prefect=True) as cluster:

        def submit(task: Any, label: str, call: Callable[[], Any], upstream: list[Any]) -> Pending:
            return cluster.start(task, label, Parcel(version_checked(call)), wait_for=upstream)

        # A task cannot start without the server, and ours listens only on this machine.
        if cluster.reaches(_health_address()):
            yield _PrefectRunner(execution, submit, cluster.threads)
        else:
            logger.info("Dask's workers cannot reach Prefect, which will not list their tasks")
            yield _UntrackedPartsRunner(execution, cluster.submit, cluster.threads)


def _health_address() -> str:
    url = str(get_client(sync_client=True).api_url)
    return f"{public_address(url)}{urlsplit(url).path.rstrip('/')}/health"

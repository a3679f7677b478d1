"""Steps and fan-outs as Prefect tasks, on threads or on Dask."""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar
from urllib.parse import urlsplit

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.task_runners import ThreadPoolTaskRunner

from consignflow.flows.engines.runner import Pending, Progress, Runner, worker_count
from consignflow.flows.serving.server import public_address
from consignflow.schemas.settings import Execution

T = TypeVar("T")
logger = logging.getLogger(__name__)

# The command line's progress bar, which cannot be a flow parameter.
shown_progress: ContextVar[Progress | None] = ContextVar("shown_progress", default=None)


class Parcel:
    """Prefect walks a task's arguments and keeps them and its result to the end of the flow.

    It cannot look into this, and what it keeps is empty once the content has been taken.
    """

    def __init__(self, content: Any) -> None:
        self._content = content

    def take(self) -> Any:
        content, self._content = self._content, None
        return content


def _work(call: Parcel) -> Parcel:
    function, arguments = call.take()
    return Parcel(function(*arguments))


@cache
def _task(name: str) -> "Task[[Parcel], Parcel]":
    return Task(_work, name=name, cache_policy=NO_CACHE, persist_result=False)


class _Unpacking:
    def __init__(self, pending: Pending) -> None:
        self._pending = pending

    def result(self) -> Any:
        return self._pending.result().take()


class _PrefectRunner(Runner):
    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        result: T = _task(function.__name__)(Parcel((function, arguments))).take()
        return result


def _health_address() -> str:
    url = str(get_client(sync_client=True).api_url)
    return f"{public_address(url)}{urlsplit(url).path.rstrip('/')}/health"


@contextmanager
def prefect_runner(execution: Execution) -> Iterator[Runner]:
    progress = shown_progress.get()
    if execution.dask:
        from consignflow.flows.engines.cluster import connected, versioned

        with connected(execution, through_prefect=True) as cluster:

            def to_cluster(function: Callable[..., Any], *arguments: Any) -> Pending:
                call = Parcel((versioned(function), arguments))
                return _Unpacking(cluster.start(_task(function.__name__), call))

            # A task cannot start without the server, and ours listens only on this machine.
            tracked = cluster.reaches(_health_address())
            if not tracked:
                logger.info("Dask's workers cannot reach Prefect, which will not list their tasks")
            submit = to_cluster if tracked else cluster.submit
            yield _PrefectRunner(submit, cluster.threads, progress)
        return

    workers = worker_count(execution)
    threads: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=workers)

    def to_thread(function: Callable[..., Any], *arguments: Any) -> Pending:
        call = Parcel((function, arguments))
        return _Unpacking(threads.submit(_task(function.__name__), {"call": call}))

    with threads:
        yield _PrefectRunner(to_thread, workers, progress)

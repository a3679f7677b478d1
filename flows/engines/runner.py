"""How steps are run and fanned out without Prefect."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from consignflow.schemas.settings import Execution

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""Told the stage, and how many of its parts are done out of how many."""

logger = logging.getLogger(__name__)


class Pending(Protocol):
    def result(self) -> Any: ...


Submit = Callable[..., Pending]
"""Starts function(*arguments) on a worker."""


def worker_count(execution: Execution) -> int:
    if execution.workers:
        return execution.workers
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return len(usable) if usable else os.cpu_count() or 1


def _log_stages(stage: str, done: int, _total: int) -> None:
    if done == 0:
        logger.info(stage)


class Runner:
    """Runs steps here, and parts of a fan-out wherever `submit` sends them."""

    def __init__(self, submit: Submit, workers: int, progress: Progress | None = None) -> None:
        self._submit, self._workers = submit, workers
        self._progress = progress or _log_stages

    def step(self, stage: str, function: Callable[..., T], *arguments: Any) -> T:
        self._progress(stage, 0, 1)
        return self._call(function, *arguments)

    def fan_out(
        self, stage: str, function: Callable[..., T], parts: Iterable[tuple[Any, ...]], total: int
    ) -> Iterator[T]:
        """Results in order. Only a few parts are under way at once, so that memory stays flat."""
        self._progress(stage, 0, total)
        under_way: deque[Pending] = deque()
        waiting = iter(parts)
        for done in range(1, total + 1):
            while len(under_way) < 2 * self._workers and (arguments := next(waiting, None)):
                under_way.append(self._submit(function, *arguments))
            yield under_way.popleft().result()
            self._progress(stage, done, total)

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)


@contextmanager
def plain_runner(execution: Execution, progress: Progress | None = None) -> Iterator[Runner]:
    if execution.dask:
        from consignflow.flows.engines.cluster import connected

        with connected(execution) as cluster:
            yield Runner(cluster.submit, cluster.threads, progress)
        return
    workers = worker_count(execution)
    threads = ThreadPoolExecutor(workers, "consignflow-solver")
    try:
        yield Runner(threads.submit, workers, progress)
    finally:
        threads.shutdown(cancel_futures=True)

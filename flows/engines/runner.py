"""Run the pipeline's stages without Prefect. prefect_runner.py runs the same ones as tasks."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, ParamSpec, TypeVar

from consignflow.flows.engines.retries import call_with_retries, retry_delays
from consignflow.flows.engines.stage import Part, Stage
from consignflow.flows.engines.workers import Pending, Submit, worker_count
from consignflow.schemas.errors import RunError, TransientError
from consignflow.schemas.settings import Execution

P = ParamSpec("P")
T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""A callback that takes a stage's activity, its number of finished parts, and their total."""

logger = logging.getLogger(__name__)


def _log_start(activity: str, done: int, _total: int) -> None:
    if done == 0:
        logger.info(activity)


class Runner:
    """Runs single steps in this thread, and the parts of a fan-out wherever `submit` sends them."""

    def __init__(
        self,
        execution: Execution,
        submit: Submit,
        workers: Callable[[], int],
        progress: Progress | None = None,
    ) -> None:
        """Make a runner.

        Args:
            execution: The `[execution]` settings, for the retries.
            submit: Starts a call on a worker.
            workers: Returns the current number of worker threads, which may change on Dask.
            progress: Called as stages start and parts finish. By default each start is logged.
        """
        self._retry_delays = retry_delays(execution)
        self._submit, self._workers = submit, workers
        self._progress = progress or _log_start

    def step(self, stage: Stage[P, T], *arguments: P.args, **keywords: P.kwargs) -> T:
        """Run a stage once, with retries if it has them, and return its result."""
        self._begin(stage, 1)
        try:
            return self._call(stage, partial(stage.function, *arguments, **keywords))
        except TransientError as error:
            # The retries are used up. As a plain RunError, no caller retries it again.
            raise RunError(str(error)) from error

    def fan_out(self, stage: Stage[..., T], parts: Sequence[Part]) -> Iterator[T]:
        """Run a stage's parts in parallel, and yield their results in the order of `parts`.

        At most two parts a worker are in flight (backpressure), so that memory stays bounded.
        """
        self._begin(stage, len(parts))
        under_way: deque[Pending] = deque()
        waiting = iter(parts)
        for done in range(1, len(parts) + 1):
            for part in islice(waiting, max(2 * self._workers() - len(under_way), 0)):
                under_way.append(self._start(stage, part))
            yield under_way.popleft().result()
            self._progress(stage.activity, done, len(parts))

    def _begin(self, stage: Stage[..., Any], parts: int) -> None:
        if stage.activity:
            self._progress(stage.activity, 0, parts)

    def _call(self, stage: Stage[..., T], call: Callable[[], T]) -> T:
        return call_with_retries(call, self._delays_of(stage))

    def _start(self, stage: Stage[..., Any], part: Part) -> Pending:
        return self._submit(stage.function, *part.arguments)

    def _delays_of(self, stage: Stage[..., Any]) -> list[float]:
        return self._retry_delays if stage.retried else []


@contextmanager
def plain_runner(execution: Execution, progress: Progress | None = None) -> Iterator[Runner]:
    """A runner on threads, or on Dask if the settings name a cluster."""
    if execution.dask:
        from consignflow.flows.engines.cluster import connected  # slow to import

        with connected(execution) as cluster:
            yield Runner(execution, cluster.submit, cluster.threads, progress)
        return
    workers = worker_count(execution)
    threads = ThreadPoolExecutor(workers, "consignflow-solver")
    try:
        yield Runner(execution, threads.submit, lambda: workers, progress)
    finally:
        threads.shutdown(cancel_futures=True)

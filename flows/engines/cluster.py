"""A Dask cluster: connect, make sure that it runs our version, and notice when it is gone."""

import asyncio
import logging
import math
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any
from urllib.error import HTTPError
from urllib.request import urlopen

from consignflow.flows.engines.code_version import PACKAGE, code_version
from consignflow.flows.engines.workers import Pending, worker_count
from consignflow.schemas.errors import RunError, UsageError
from consignflow.schemas.settings import Execution

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_POLL_SECONDS = 5


class Cluster:
    """A connection to a Dask cluster whose scheduler and workers run the same code as we do."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._threads, self._counted_at = 1, -math.inf

    def threads(self) -> int:
        """Count the workers' threads. Workers come and go, so the count is cached for a second."""
        if time.monotonic() - self._counted_at > 1:
            # The next task or result reports a lost scheduler.
            with suppress(RunError), _noticing_loss(self._client, self._address):
                self._threads = sum(self._client.nthreads().values()) or 1
            self._counted_at = time.monotonic()
        return self._threads

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Pending:
        """Start function(*arguments) on a worker that has our version."""
        # One closure, so that Dask does not search the arguments for tasks.
        return self.start(partial(version_checked(function), *arguments))

    def start(self, function: Any, *arguments: Any, **options: Any) -> Pending:
        """Hand a function or a Prefect task to Dask as it is."""
        with _noticing_loss(self._client, self._address):
            future = self._client.submit(function, *arguments, pure=False, **options)
        return _WatchedFuture(future, self._address)

    def reaches(self, url: str) -> bool:
        """Whether every worker gets an answer from that server."""
        with _noticing_loss(self._client, self._address):
            return all(self._client.run(_server_answers, url).values())


@contextmanager
def _noticing_loss(client: Any, address: str) -> Iterator[None]:
    """Explain the failure of a call on a client that has lost its scheduler.

    Such a client closes itself, and the type of its errors depends on how far it has come.
    """
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise RunError(f"Lost the Dask scheduler at {address}. Restart it.") from None


async def _server_answers(url: str) -> bool:
    try:
        (await asyncio.to_thread(urlopen, url, timeout=_CONNECT_SECONDS)).close()
    except HTTPError as answer:
        return answer.code == 401  # tasks bring their credentials; other codes may be a proxy's
    except OSError:
        return False
    return True


class _WatchedFuture:
    """A Dask future that fails with a clear message if the cluster is lost.

    Dask reruns a lost worker's tasks, but would wait for ever if no worker were left.
    """

    def __init__(self, future: Any, address: str) -> None:
        self._future, self._address = future, address

    def result(self) -> Any:
        from distributed import KilledWorker

        last_seen = time.monotonic()
        try:
            with _noticing_loss(self._future.client, self._address):
                while time.monotonic() - last_seen < _WORKER_SECONDS:
                    try:
                        return self._future.result(timeout=_POLL_SECONDS)
                    except TimeoutError:
                        if self._future.client.nthreads():
                            last_seen = time.monotonic()
        except KilledWorker:
            raise RunError(
                "A batch killed several Dask workers. Give them more memory, or lower batch_lines."
            ) from None
        raise RunError(f"The Dask scheduler at {self._address} has no workers left. Start some.")


def version_checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that it refuses to run on a worker with another version of consignflow.

    This catches workers that join after the check at the start.
    """
    return partial(_call_if_version, code_version(), function)


def _call_if_version(expected: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if code_version() != expected:
        raise _mismatch("A Dask worker", code_version(), expected)
    return function(*arguments)


def _mismatch(who: str, found: object, expected: str) -> RunError:
    has = f"{PACKAGE} {found}" if isinstance(found, str) else f"no {PACKAGE}, or an old one"
    return RunError(f"{who} has {has}. Install {PACKAGE}[dask] {expected} there, as here.")


@contextmanager
def connected(execution: Execution, *, through_prefect: bool = False) -> Iterator[Cluster]:
    """Connect to the cluster in the settings, or start a local one, for as long as the block."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise UsageError("--dask needs the extra: install consignflow[dask]") from None
    client_class: Any = Client
    if through_prefect:
        from prefect_dask import PrefectDaskClient

        client_class = PrefectDaskClient

    for name in ("distributed", "distributed.client"):  # their errors reach us as exceptions
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # Each batch travels in its task on purpose: the workers cannot read the input.
    warnings.filterwarnings("ignore", "Sending large graph")
    address = str(execution.dask)
    with ExitStack() as stack:
        if address == "local":
            local = LocalCluster(
                n_workers=worker_count(execution),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(local).scheduler_address
        try:
            client = client_class(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError:
            raise UsageError(
                '--dask takes "local", or an address such as tcp://host:8786'
            ) from None
        except OSError:
            raise RunError(
                f"Cannot reach a Dask scheduler at {address}. Start it, or correct the address."
            ) from None
        stack.callback(client.close)
        if execution.dask == "local":
            client.run(_ignore_interrupts)
        _check_versions(client, address)
        yield Cluster(client, address)


def _ignore_interrupts() -> None:
    """Make a local worker ignore Ctrl-C, at which it would print a traceback. We stop it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _check_versions(client: Any, address: str) -> None:
    """Wait for a worker, and refuse a cluster where any member has another version than ours."""
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise RunError(f"The Dask scheduler at {address} has no workers. Start some.") from None
    try:
        answers = client.run(code_version, on_error="return")
    except ImportError as error:  # the worker cannot even unpickle our function
        raise _mismatch("A Dask worker", error, code_version()) from None
    found = {f"The Dask worker at {worker}": theirs for worker, theirs in answers.items()}
    try:
        found["The Dask scheduler"] = client.run_on_scheduler(code_version)
    except ImportError as error:  # it unpickles every task, so it needs the package too
        found["The Dask scheduler"] = error
    for who, theirs in found.items():
        if theirs != code_version():
            raise _mismatch(who, theirs, code_version())

"""The Prefect server of a command: the configured one, or one of our own for as long as it runs."""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

from filelock import FileLock
from prefect import get_client
from prefect.logging.handlers import APILogHandler
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from consignflow.flows.prefect_internals import send_queued_events
from consignflow.schemas.errors import RunError, UsageError

_TEMPORARY = {
    "PREFECT_UI_ENABLED": "0",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",  # takes seconds on a new database
}
_SCHEDULING = {"PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "true"}
# The URLs of the servers that this process is running. Prefect's settings reach no plain thread.
_own_urls: list[str] = []


@contextmanager
def prefect_server(
    while_starting: Callable[[], object], ports: list[int] | None = None
) -> Iterator["subprocess.Popen[str] | None"]:
    """Point Prefect at the configured server, or start one, for as long as the block runs.

    Yields the process of a server that it started. That one is temporary, unless `ports` are
    given: it then takes the first that is free, and has a scheduler and a UI. `while_starting` is
    called as it starts, so that slow preparations overlap with the wait.
    """
    settings = get_current_settings()
    if settings.api.url:
        _check_reachable(settings.api.url)
        yield None
        return

    settings.home.mkdir(parents=True, exist_ok=True)
    # A proxy cannot reach our loopback.
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{exempt},127.0.0.1" if exempt else "127.0.0.1"
    environment = {
        "PREFECT_UI_STATIC_DIRECTORY": str(settings.home / "ui"),
        **os.environ,
        **(_TEMPORARY if ports is None else _SCHEDULING),
    }
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile("w+"))
        # Two servers that migrate one new database at once break it.
        with FileLock(settings.home / "consignflow-start.lock"):
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-Pm",
                    "consignflow.flows.serving.server_process",
                    *(["temporary"] if ports is None else map(str, ports)),
                ],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,  # Ctrl-C must leave it time to record the interruption
            )
            stack.callback(process.communicate)  # closes its input, which stops it, and waits
            while_starting()
            url = next((line for line in process.stdout or () if line.startswith("http")), None)
        if url is None:
            log.seek(0)
            reason = "".join(log.readlines()[-3:]).strip()
            raise RunError(f"The local Prefect server did not start: {reason}")
        stack.enter_context(temporary_settings({PREFECT_API_URL: url.strip()}))
        _own_urls.append(url.strip())
        stack.callback(_own_urls.remove, url.strip())
        stack.callback(_send_what_is_queued)
        yield process


@contextmanager
def server_with_blocks(failed: str) -> Iterator[bool]:
    """Point Prefect, on any thread, at the server that holds the blocks; yield whether it is ours.

    That is the configured one, or else one of our own on this machine's Prefect database. If there
    is neither, it raises a UsageError that begins with `failed`.
    """
    settings = get_current_settings()
    if settings.api.url:
        yield settings.api.url in _own_urls
    elif _own_urls:
        with temporary_settings({PREFECT_API_URL: _own_urls[-1]}):
            yield True
    elif _has_database():
        with prefect_server(lambda: None):
            yield True
    else:
        raise UsageError(
            f"{failed}: no Prefect server is set. Set PREFECT_API_URL to the one that has the "
            "block, or name an environment variable instead."
        )


def _has_database() -> bool:
    """Whether a server of our own would find a database, and not begin an empty one."""
    settings = get_current_settings()
    default, url = settings.home / "prefect.db", settings.server.database.connection_url
    return default.exists() or not (url is None or url.get_secret_value().endswith(str(default)))


def public_address(url: str) -> str:
    """A server's URL without any credentials in it."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def _check_reachable(url: str) -> None:
    client = get_client(sync_client=True)
    if error := client.api_healthcheck():
        raise RunError(
            f"Cannot reach the Prefect server at {public_address(url)} ({type(error).__name__}). "
            "Start it, correct or unset PREFECT_API_URL, or use run --no-prefect."
        )


def _send_what_is_queued() -> None:
    """Deliver the last logs and task states before our server stops."""
    APILogHandler().flush()
    send_queued_events()

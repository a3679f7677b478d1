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
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from consignflow.schemas.errors import RunError

_TEMPORARY = {
    "PREFECT__SERVER_EPHEMERAL": "1",
    "PREFECT_UI_ENABLED": "0",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",  # seconds on a new database; we use none
}
_SCHEDULING = {"PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "true"}


@contextmanager
def prefect_server(
    meanwhile: Callable[[], object], ports: list[int] | None = None
) -> Iterator["subprocess.Popen[str] | None"]:
    """Gives our own server's process, if there is one. With `ports` it has a scheduler and a UI.

    `meanwhile` is for slow preparations, which then overlap with the server's start.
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
        "PREFECT__SERVER_FINAL": "1",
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
                    *map(str, ports or [0]),
                ],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,  # Ctrl-C must leave it time to record the interruption
            )
            stack.callback(process.communicate)  # closes its input, which stops it, and waits
            meanwhile()
            url = next((line for line in process.stdout or () if line.startswith("http")), None)
        if url is None:
            log.seek(0)
            reason = "".join(log.readlines()[-3:]).strip()
            raise RunError(f"The local Prefect server did not start: {reason}")
        stack.enter_context(temporary_settings({PREFECT_API_URL: url.strip()}))
        stack.callback(_send_what_is_queued)
        yield process


def public_address(url: str) -> str:
    """A server's URL without any credentials in it."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def _check_reachable(url: str) -> None:
    from prefect.client.orchestration import get_client

    client = get_client(sync_client=True)
    if error := client.api_healthcheck():
        raise RunError(
            f"Cannot reach the Prefect server at {public_address(url)} ({type(error).__name__}). "
            "Start it, correct or unset PREFECT_API_URL, or use run --no-prefect."
        )


def _send_what_is_queued() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=10)

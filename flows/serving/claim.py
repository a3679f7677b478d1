"""A lease on a deployment's name, so that only one `serve` at a time uses it on a server.

The lease is a Prefect variable, to which its holder writes a new value every few seconds (a
heartbeat). If the value stays the same for _LEASE_SECONDS, the holder is taken to be dead. No two
clocks are compared, so machines need not agree on the time.
"""

import hashlib
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from uuid import uuid4

from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import VariableCreate
from prefect.client.schemas.objects import Variable
from prefect.exceptions import ObjectAlreadyExists, PrefectHTTPStatusError
from prefect.settings import get_current_settings

from consignflow.schemas.errors import UsageError

_RENEW_SECONDS = 3
_LEASE_SECONDS = 20


@contextmanager
def claim_name(name: str, *, on_own_server: bool) -> Iterator[threading.Event]:
    """Hold `name` while the block runs. Raises UsageError if another `serve` has it.

    Yields an event that is set if the name is lost, as after a long time without the server.
    """
    settings = get_current_settings()
    settings.home.mkdir(parents=True, exist_ok=True)
    # Own servers differ in their ports, but share the database in Prefect's home.
    server = "" if on_own_server else settings.api.url
    lease_file = settings.home / f"consignflow-serve-{_digest(f'{server} {name}')}"
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(f"{lease_file}.lock", timeout=0))
        except Timeout:
            raise _refusal(name, "this machine") from None
        client = stack.enter_context(get_client(sync_client=True))
        key = f"consignflow_serve_{_digest(name)}"
        if held := client.read_variable_by_name(key):
            # We have the lock, so a holder on this machine has ended: no need to wait.
            has_ended = lease_file.exists() and lease_file.read_text() == str(held.id)
            if not has_ended and _is_renewed(client, held):
                raise _refusal(name, str(held.value).partition(" ")[0])
            _release(client, held)
        try:
            ours = client.create_variable(VariableCreate(name=key, value=_heartbeat()))
        except (ObjectAlreadyExists, PrefectHTTPStatusError):
            if rival := client.read_variable_by_name(key):
                raise _refusal(name, str(rival.value).partition(" ")[0]) from None
            raise
        stack.callback(_release, client, ours)
        lease_file.write_text(str(ours.id))
        done, lost = threading.Event(), threading.Event()
        threading.Thread(target=_renew, args=(client, ours, done, lost), daemon=True).start()
        stack.callback(done.set)
        yield lost


def _renew(
    client: SyncPrefectClient, ours: Variable, done: threading.Event, lost: threading.Event
) -> None:
    while not done.wait(_RENEW_SECONDS):
        with suppress(Exception):  # the server may come back
            try:
                change = {"value": _heartbeat()}
                client.request("PATCH", "/variables/{id}", path_params={"id": ours.id}, json=change)
            except PrefectHTTPStatusError as error:
                if error.response.status_code == 404:
                    lost.set()


def _is_renewed(client: SyncPrefectClient, held: Variable) -> bool:
    for _ in range(_LEASE_SECONDS):
        time.sleep(1)
        now = client.read_variable_by_name(held.name)
        if now is None or now.value != held.value:
            return now is not None
    return False


def _release(client: SyncPrefectClient, claim: Variable) -> None:
    """Delete a claim by its id, which spares a newer one of the same name."""
    with suppress(Exception):  # a lease that is left behind expires
        client.request("DELETE", "/variables/{id}", path_params={"id": claim.id})


def _heartbeat() -> str:
    return f"{socket.gethostname()} {uuid4().hex}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _refusal(name: str, host: str) -> UsageError:
    return UsageError(
        f'Another serve named "{name}" is running on {host}, and this one would take over its '
        "schedule. Stop that one, or choose another --name."
    )

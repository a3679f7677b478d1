"""Read-only connections to PostgreSQL and SQLite, through ADBC (Arrow Database Connectivity).

A connection URI may hold a password, so it never leaves this module, not even in an error.
"""

import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote, unquote

from consignflow.schemas.errors import TransientError
from consignflow.tasks.ingest.raw import UnreadableError

T = TypeVar("T")

# Without keepalives, a query would wait for ever on a server that has vanished.
_USUAL_OPTIONS = {"connect_timeout": 20, "keepalives_idle": 60, "keepalives_interval": 10}
_REFUSALS = {
    r"authentication failed": "the user or password is wrong",
    r"no password supplied": "the password is missing",
    r'database ".*" does not exist': "the server has no such database",
    r'role ".*" does not exist': "the server has no such user",
    r"pg_hba.conf": "the server does not admit this user",
    r"permission denied for database": "the user may not use this database",
    r"could not translate host name(?!.*(Temporary|Try again))": "the host name is not known",
    r"invalid": "the URI is malformed; percent-encode special characters",
}
_BUSY = r"starting up|shutting down|recovery mode|not yet accepting|too many|slots are reserved"
# Lost connections, deadlocks, exhausted resources and shutdowns; not a statement's own timeout.
_TRANSIENT_SQLSTATES = ("08", "40", "53", "57P")
_TRANSIENT_MESSAGES = (
    r"database is locked|deadlock detected|conflict with recovery|could not serialize"
)


class Databases:
    """Opens each database once, so that all its tables are read from one snapshot."""

    def __init__(self) -> None:
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for connection in self._connections.values():
            with suppress(Exception):  # it may have been lost, and nothing was written
                connection.close()

    def read(self, variable: str, fetch: Callable[[Any, bool], T]) -> T:
        """Call fetch(cursor, is_sqlite) on the database whose URI is in an environment variable.

        Raises TransientError where another try may help, and UnreadableError where it cannot.
        """
        uri = os.environ.get(variable, "").strip()
        if not uri:
            raise UnreadableError(
                f"the environment variable {variable} is not set; put the URI in it"
            )
        try:
            from adbc_driver_manager import Error
        except ImportError:
            raise UnreadableError("SQL sources need the extra: install consignflow[sql]") from None
        try:
            if uri not in self._connections:
                self._connections[uri] = _in_background(lambda: _connect(uri, variable))
            return self._query(uri, fetch)
        except (Error, OSError) as error:
            if uri in self._connections:
                failure = _query_failure(error, uri, variable, self._recovers(uri))
            else:
                failure = _connection_failure(error, uri, variable)
        raise failure  # out here, so that the driver's error is not chained to it

    def _query(self, uri: str, fetch: Callable[[Any, bool], T]) -> T:
        cursor = self._connections[uri].cursor()

        def fetch_and_close() -> T:
            with cursor:
                return fetch(cursor, _is_sqlite(uri))

        def abandon() -> None:
            del self._connections[uri]  # closing it would wait for the query
            cursor.adbc_cancel()

        return _in_background(fetch_and_close, abandon)

    def _recovers(self, uri: str) -> bool:
        """Roll back after a failed query, so that other tables can be read. False if disconnected.

        This ends the snapshot, which is harmless: with a table unread, nothing is published.
        """
        if _is_sqlite(uri):
            return True
        with suppress(Exception):
            self._connections[uri].rollback()
            _begin_snapshot(self._connections[uri])
            return True
        return False


def _in_background(work: Callable[[], T], abandon: Callable[[], None] = lambda: None) -> T:
    """Run `work` in a thread and wait, since Ctrl+C cannot interrupt a call into a driver.

    If the wait is interrupted, `abandon` is called to cancel the work.
    """
    outcome: Future[T] = Future()

    def carry_out() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=carry_out, daemon=True)
    worker.start()
    try:
        while not outcome.done():
            worker.join(0.2)
    except BaseException:
        with suppress(Exception):
            abandon()
        raise
    return outcome.result()


def _is_sqlite(uri: str) -> bool:
    return uri.startswith("sqlite")


def _connect(uri: str, variable: str) -> Any:
    """Open a connection, within one transaction that only reads."""
    if match := re.fullmatch(r"sqlite(\+\w+)?:///(.+)", uri):
        from adbc_driver_sqlite import dbapi as sqlite

        if not Path(match[2]).is_file():
            raise UnreadableError(f"the SQLite file in ${variable} does not exist; correct it")
        return sqlite.connect(f"file:{quote(match[2])}?mode=ro")
    if match := re.fullmatch(r"postgres(ql)?(\+\w+)?://(.*)", uri):
        from adbc_driver_postgresql import dbapi as postgresql

        uri = f"postgresql://{match[3]}"
        for option, value in _USUAL_OPTIONS.items():
            if f"{option}=" not in uri:
                uri += f"{'&' if '?' in uri else '?'}{option}={value}"
        connection = postgresql.connect(uri)
        _begin_snapshot(connection)
        return connection
    raise UnreadableError(f"${variable} must hold a postgresql:// or sqlite:/// URI")


def _begin_snapshot(connection: Any) -> None:
    with connection.cursor() as cursor:
        cursor.execute("set transaction isolation level repeatable read, read only")


def _connection_failure(error: Exception, uri: str, variable: str) -> Exception:
    """Explain a failure in our own words, since the driver's may quote pieces of the URI."""
    text = " ".join(str(error).split())
    if re.search(_BUSY, text) or "database is locked" in text:
        return TransientError(f"The database in ${variable} takes no connections just now.")
    if _is_sqlite(uri):
        return UnreadableError(f"the file in ${variable} cannot be opened as SQLite; correct it")
    for sign, reason in _REFUSALS.items():
        if re.search(sign, text):
            return UnreadableError(f"cannot connect: {reason}; correct ${variable}")
    return TransientError(
        f"Cannot reach the database in ${variable}. Check its host and port, and that it is up."
    )


def _query_failure(error: Exception, uri: str, variable: str, is_connected: bool) -> Exception:
    """Classify a failed query as transient or permanent, with the URI and password masked."""
    text = " ".join(str(error).split())
    passwords = re.findall(r"(?<=:)[^/].*(?=@)|(?<=password=)[^&]+", uri.partition("://")[2])
    for secret in (uri, *passwords, *map(unquote, passwords)):
        text = text.replace(secret, "***")
    # An error raised while rows are being fetched has no SQLSTATE.
    state = getattr(error, "sqlstate", None) or ""
    if (
        not is_connected
        or state.startswith(_TRANSIENT_SQLSTATES)
        or re.search(_TRANSIENT_MESSAGES, text)
    ):
        return TransientError(f"The query on ${variable} was interrupted: {text}")
    return UnreadableError(f"the query failed ({text}); correct it")

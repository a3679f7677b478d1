"""Read-only connections to PostgreSQL and SQLite, through ADBC (Arrow Database Connectivity).

A connection URI may hold a password, so it never leaves this module, not even in an error.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

from consignflow.schemas.errors import TransientError
from consignflow.tasks.databases import (
    in_background,
    is_busy,
    masked,
    may_pass,
    not_reached,
    postgresql_uri,
    why_refused,
)
from consignflow.tasks.ingest.raw import UnreadableError

T = TypeVar("T")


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
                self._connections[uri] = in_background(lambda: _connect(uri, variable))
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

        return in_background(fetch_and_close, abandon)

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


def _is_sqlite(uri: str) -> bool:
    return uri.startswith("sqlite")


def _connect(uri: str, variable: str) -> Any:
    """Open a connection, within one transaction that only reads."""
    if match := re.fullmatch(r"sqlite(\+\w+)?:///(.+)", uri):
        from adbc_driver_sqlite import dbapi as sqlite

        if not Path(match[2]).is_file():
            raise UnreadableError(f"the SQLite file in ${variable} does not exist; correct it")
        return sqlite.connect(f"file:{quote(match[2])}?mode=ro")
    if address := postgresql_uri(uri):
        from adbc_driver_postgresql import dbapi as postgresql

        connection = postgresql.connect(address)
        _begin_snapshot(connection)
        return connection
    raise UnreadableError(f"${variable} must hold a postgresql:// or sqlite:/// URI")


def _begin_snapshot(connection: Any) -> None:
    with connection.cursor() as cursor:
        cursor.execute("set transaction isolation level repeatable read, read only")


def _connection_failure(error: Exception, uri: str, variable: str) -> Exception:
    if _is_sqlite(uri) and not is_busy(error):
        return UnreadableError(f"the file in ${variable} cannot be opened as SQLite; correct it")
    if reason := why_refused(error):
        return UnreadableError(f"cannot connect: {reason}; correct ${variable}")
    return not_reached(error, variable)


def _query_failure(error: Exception, uri: str, variable: str, is_connected: bool) -> Exception:
    if not is_connected or may_pass(error):
        return TransientError(f"The query on ${variable} was interrupted: {masked(error, uri)}")
    return UnreadableError(f"the query failed ({masked(error, uri)}); correct it")

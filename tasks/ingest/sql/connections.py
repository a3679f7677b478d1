"""Open each database once, and tell its passing errors from its lasting ones.

A connection URI may hold a password, so it never leaves this package, not even in an error.
"""

from contextlib import suppress
from functools import cache
from typing import Self

from consignflow.schemas.errors import TransientError
from consignflow.schemas.secrets import SecretName
from consignflow.tasks.ingest.raw import IsKnown, RawTable, UnreadableError
from consignflow.tasks.ingest.sql.adbc import PostgreSQLSource, SQLiteSource
from consignflow.tasks.ingest.sql.alchemy import OtherDatabase
from consignflow.tasks.ingest.sql.database import Query, SourceDatabase
from consignflow.tasks.ingest.sql.duckdb_file import DuckDBSource
from consignflow.tasks.ingest.sql.mysql import MySQLSource
from consignflow.tasks.storage.databases import in_background, masked, not_reached, uri_scheme

_KINDS: dict[str, type[SourceDatabase]] = {
    "postgresql": PostgreSQLSource,
    "sqlite": SQLiteSource,
    "duckdb": DuckDBSource,
    "mysql": MySQLSource,
    "mariadb": MySQLSource,
}


class Databases:
    """Opens each database once, so that all its tables are read from one snapshot."""

    def __init__(self) -> None:
        self._open: dict[str, SourceDatabase] = {}
        self._uri_in = cache(SecretName.read)  # a block costs a request, and may change meanwhile

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for database in self._open.values():
            with suppress(Exception):  # it may have been lost, and nothing was written
                database.close()

    def read(self, secret: SecretName, text: str, is_known: IsKnown) -> RawTable:
        """Read the result of a query on the database whose URI is kept in `secret`.

        Some cells of the unused columns are fetched too, for `RawTable.sample`.
        Raises TransientError where another try may help, and UnreadableError where it cannot.
        """
        query = Query(f"the query on {secret}", text.strip().rstrip(";"), is_known)
        uri = self._uri_in(secret)
        if uri not in self._open:
            self._open[uri] = _connected(uri, secret)
        database = self._open[uri]

        def abandon() -> None:
            del self._open[uri]  # closing it would wait for the query
            database.cancel()

        failure: Exception
        try:
            return in_background(lambda: database.fetch(query), abandon)
        except (UnreadableError, MemoryError):
            raise
        except Exception as error:  # each driver has its own
            if uri not in self._open:  # the wait was interrupted, and the query did not fail
                raise
            text = masked(getattr(error, "orig", None) or error, uri)  # SQLAlchemy wraps it
            if database.may_pass(error):
                failure = TransientError(f"The query on {secret} was interrupted: {text}")
            else:
                failure = UnreadableError(f"the query failed ({text}); correct it")
        raise failure  # out here, so that the driver's error is not chained to it


def _connected(uri: str, secret: SecretName) -> SourceDatabase:
    if not uri:
        name = secret if secret.is_block else f"the environment variable {secret.name}"
        raise UnreadableError(f"{name} is not set; put the URI in it")
    if not (scheme := uri_scheme(uri)):
        raise UnreadableError(
            f"{secret} must hold a URI such as postgresql://…, mysql://…, sqlite:///path or "
            "duckdb:///path"
        )
    database = _KINDS.get(scheme, OtherDatabase)(uri, secret)

    def connect() -> Exception | None:
        try:
            database.connect()
        except UnreadableError as error:
            return UnreadableError(str(error))  # without what was chained to it
        except Exception as error:
            with suppress(Exception):
                database.close()
            if reason := database.why_refused(error):
                return UnreadableError(f"cannot connect: {reason}; correct {secret}")
            return not_reached(error, secret)
        return None

    if failure := in_background(connect):
        raise failure
    return database

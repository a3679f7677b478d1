"""Read any database that has a SQLAlchemy dialect, as far as the standard lets us trust it."""

import re
from contextlib import closing, suppress
from typing import Any
from urllib.parse import unquote

from consignflow.schemas.secrets import SecretName
from consignflow.tasks.ingest.columnar.python_values import from_values
from consignflow.tasks.ingest.raw import RawTable, UnreadableError
from consignflow.tasks.ingest.sql.database import (
    PIECE_ROWS,
    Query,
    SourceDatabase,
    driver,
    not_a_select,
)
from consignflow.tasks.storage import databases

# The first that the database offers is taken. Each keeps the rows of all queries consistent.
_ISOLATION_LEVELS = ("SNAPSHOT", "REPEATABLE READ", "SERIALIZABLE")
_COMMENT_OR_QUOTED = r"""(?s)--[^\n]*|/\*.*?\*/|'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]"""
_WRITES = r"(?i);\s*\S|\b(insert|update|delete|merge|into)\b(?!\s*\()"
_REFUSALS = {
    r"login failed|logon denied|access denied|authenticat|password|credential|\b28[0P]0[01]\b": (
        "the user or password is wrong, or has no access"
    ),
    r"unknown database|cannot open database|does not exist|unable to open": (
        "there is no such database"
    ),
    r"data source name not found|can't open lib": "the ODBC driver is not installed",
    r"certificate": "the TLS certificate is not trusted",
}
_PASSING = r"(?i)deadlock|lock wait|serializ|snapshot too old|connection (was )?(reset|closed|lost)"


def parsed_url(uri: str, secret: SecretName) -> Any:
    """Parse a SQLAlchemy URL, without repeating it in an error."""
    sqlalchemy = driver("sqlalchemy", "mysql")
    with suppress(sqlalchemy.exc.ArgumentError, ValueError):
        url = sqlalchemy.make_url(uri)
        # With a bare @ in the password, a piece of it would be looked up as the host.
        if "@" not in f"{url.host}{url.database if url.password else ''}":
            if url.database and sqlalchemy.make_url("any:///%41").database != "A":
                return url.set(database=unquote(url.database))  # as SQLAlchemy does from 2.1
            return url
    reason = "the URI is malformed; percent-encode special characters"
    raise UnreadableError(f"cannot connect: {reason}; correct {secret}")


class OtherDatabase(SourceDatabase):
    """Not every database has read-only transactions, so only a select is sent, and none commits."""

    def connect(self) -> None:
        url = parsed_url(self.uri, self.secret)
        import sqlalchemy

        self._level = url.query.get("isolation_level")
        url = url.difference_update_query(["isolation_level"])
        try:
            engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
        except sqlalchemy.exc.NoSuchModuleError:
            raise UnreadableError(
                f"SQLAlchemy has no dialect for {url.drivername}://; install the package that "
                f"provides it, or correct {self.secret}"
            ) from None
        except ImportError as error:
            raise UnreadableError(
                f"the driver for {url.drivername}:// is missing; install the package that "
                f"provides the Python module {error.name or url.get_driver_name()}"
            ) from None
        self.connection = engine.connect()
        # Kept for `cancel`, since a SQLAlchemy connection serves only one thread at a time.
        self._own = self.connection.connection.dbapi_connection
        if not self._level:
            with suppress(NotImplementedError):
                offered = engine.dialect.get_isolation_level_values(self._own)
                self._level = next((name for name in _ISOLATION_LEVELS if name in offered), None)
        if self._level:
            self.connection.execution_options(isolation_level=self._level)
        self._begin_snapshot()

    def why_refused(self, error: Exception) -> str | None:
        from sqlalchemy.exc import ArgumentError

        if isinstance(error, ArgumentError | TypeError | ValueError):
            return "the driver does not take the URI, or one of its options"
        text = str(getattr(error, "orig", error))
        reasons = (why for sign, why in _REFUSALS.items() if re.search(sign, text, re.IGNORECASE))
        return None if databases.is_busy(error) else next(reasons, None)

    def fetch(self, query: Query) -> RawTable:
        bare = re.sub(_COMMENT_OR_QUOTED, " ", query.text)
        if not re.match(r"(?i)[\s(]*(select|with)\b", bare) or re.search(_WRITES, bare):
            raise not_a_select()
        # Sent as it stands: neither % nor : marks a parameter.
        options = {"no_parameters": True, "stream_results": True, "max_row_buffer": PIECE_ROWS}
        with closing(self.connection.exec_driver_sql(query.text, None, options)) as rows:
            headers = list(rows.keys())
            return query.in_pieces(rows, headers, lambda at, cells: from_values(headers[at], cells))

    def may_pass(self, error: Exception) -> bool:
        if getattr(error, "connection_invalidated", False):
            return True
        try:
            self.connection.rollback()
            self._begin_snapshot()
        except Exception:  # the connection is lost
            return True
        cause = getattr(error, "orig", error)
        return databases.may_pass(cause) or re.search(_PASSING, str(cause)) is not None

    def cancel(self) -> None:
        # DB-API has no way to cancel. These are the usual names; others stop once disconnected.
        for name in ("cancel", "interrupt"):
            if hasattr(self._own, name):
                getattr(self._own, name)()
                return

    def _begin_snapshot(self) -> None:
        from sqlalchemy.exc import DBAPIError

        try:
            self.connection.exec_driver_sql("set transaction read only")
        except DBAPIError as error:
            if error.connection_invalidated:
                raise
            self.connection.rollback()  # this database has no such statement

"""Read MySQL and MariaDB through PyMySQL, whichever driver the SQLAlchemy URL names.

Cells are taken as the text that the server sends, and converted by their column's type. A driver's
own conversion would drop the zeros of a ZEROFILL id, and take a time of day for a duration.
"""

import re
import socket
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import polars as pl

from consignflow.tasks.ingest.columnar.python_values import (
    bytes_as_text,
    from_json,
    numerals,
    unsupported_type,
)
from consignflow.tasks.ingest.raw import RawTable, UnreadableError
from consignflow.tasks.ingest.sql.alchemy import parsed_url
from consignflow.tasks.ingest.sql.database import Query, SourceDatabase, driver, not_a_select

_CONNECT_SECONDS = 20
_ALL_ROWS = f"set session sql_select_limit = {2**64 - 1}"  # whatever the server's default
# The protocol's codes for the types of columns. A time of day, a geometry or a vector is refused.
_TYPES = {
    **dict.fromkeys((1, 2, 3, 8, 9, 13), "integer"),
    **dict.fromkeys((0, 246), "decimal"),
    **dict.fromkeys((10, 14), "date"),
    **dict.fromkeys((7, 12), "datetime"),
    **dict.fromkeys((6, 15, 247, 248, 249, 250, 251, 252, 253, 254), "text"),
    **{4: "float", 5: "double", 16: "bit", 245: "json", 11: "time", 255: "geometry"},
}
_WRONG_PASSWORD = (1045, 1698)
_REFUSALS = {
    **dict.fromkeys(_WRONG_PASSWORD, "the user or password is wrong"),
    1044: "the user may not use this database, or there is none of that name",
    1049: "the server has no such database",
    **dict.fromkeys((1129, 1130), "the server does not admit this host"),
    **dict.fromkeys((3118, 4151), "the user's account is locked"),
    **dict.fromkeys((1820, 1862), "the password has expired"),
    **dict.fromkeys((1251, 2059, 2061), "the user's way of authenticating is not supported"),
    3159: "the server requires TLS (SSL)",
    2026: "the URI requires TLS (SSL), which the server does not offer",
    **dict.fromkeys((1064, 1115, 1193, 1231), "the server does not know one of the options"),
}
_REFUSALS_BY_TEXT = {
    r"Name or service not known|nodename nor servname|Errno 11001": "the host name is not known",
    r"CERTIFICATE_VERIFY_FAILED": "the TLS certificate is not trusted",
}
# Exhausted resources, shutdowns, lock waits, deadlocks, a killed query, a table that changed under
# the snapshot, and lost connections; not a statement's own timeout.
_PASSING = {1021, 1037, 1041, 1047, 1053, 1205, 1213, 1226, 1317, 1412, 1927, 2006, 2013, 4031}


class MySQLSource(SourceDatabase):
    def connect(self) -> None:
        pymysql = driver("pymysql", "mysql")
        url = parsed_url(self.uri, self.secret).set(drivername="mysql+pymysql")
        _, given = url.get_dialect()(dbapi=pymysql).create_connect_args(url)
        limits = {"connect_timeout": _CONNECT_SECONDS, "read_timeout": _CONNECT_SECONDS}
        ours = {"conv": pymysql.converters.encoders, "cursorclass": pymysql.cursors.SSCursor}
        password = given.pop("passwd", None) or given.get("password") or ""
        self._log_in(partial(pymysql.connect, **(limits | given | ours)), password)
        self._begin_snapshot()
        # A query may take long, so from here on it is keepalives that notice a vanished server.
        self.connection._read_timeout = given.get("read_timeout")
        with suppress(AttributeError, OSError):
            self.connection._sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 60)
            self.connection._sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 10)

    def why_refused(self, error: Exception) -> str | None:
        if isinstance(error, TypeError | ValueError | AttributeError | LookupError):
            return "the driver does not take one of the URI's options"
        if isinstance(error, FileNotFoundError | PermissionError):
            return "a certificate or key that the URI names cannot be read"
        by_text = (why for sign, why in _REFUSALS_BY_TEXT.items() if re.search(sign, str(error)))
        return _REFUSALS.get(_code(error)) or next(by_text, None)

    def fetch(self, query: Query) -> RawTable:
        columns, sql = self._describe(query.text), query.text
        headers = [column[0] for column in columns]
        kinds = {at: _kind(columns[at]) for at in query.used(headers)}
        if "float" in kinds.values():  # the server would round it to six digits
            cells = [f"c{at}" + " + 0e0" * (kinds.get(at) == "float") for at in range(len(headers))]
            sql = query.selecting(len(headers), cells)
        with self._executed(sql) as rows:
            try:
                return query.in_pieces(rows, headers, lambda n, c: _column(headers[n], kinds[n], c))
            except UnreadableError:
                with suppress(Exception):
                    self.cancel()  # or closing the cursor would read all the remaining rows
                raise

    def may_pass(self, error: Exception) -> bool:
        try:
            self._begin_snapshot()
        except Exception:  # the connection is lost
            return True
        return _code(error) in _PASSING

    def cancel(self) -> None:
        with closing(self._connect()) as other:
            other.query(f"kill query {self.connection.thread_id():d}")

    def _log_in(self, connect: Callable[..., Any], password: str) -> None:
        """Connect with the password in UTF-8, or else in Latin-1.

        The server compares bytes: those of the client that set the password. Nearly all clients
        speak UTF-8, but PyMySQL by itself would send Latin-1.
        """
        forms = [password.encode(errors="surrogateescape")]
        if not password.isascii():
            with suppress(UnicodeError):
                forms.append(password.encode("latin-1"))
        for form in forms:
            self._connect = partial(connect, password=form)
            try:
                self.connection = self._connect()
                return
            except Exception as error:
                if _code(error) not in _WRONG_PASSWORD or form is forms[-1]:
                    raise

    def _begin_snapshot(self) -> None:
        # For the session, so that it holds even for a statement that ends the transaction.
        self.connection.query("set session transaction isolation level repeatable read, read only")
        self.connection.query(_ALL_ROWS)
        self.connection.query("start transaction with consistent snapshot")

    def _describe(self, query: str) -> Any:
        """Find a query's columns, in the form of DB-API's `description`, without its rows."""
        self.connection.query("set session sql_select_limit = 0")
        with self._executed(query) as cursor:
            columns = cursor.description
        self.connection.query(_ALL_ROWS)
        if not columns:
            raise not_a_select()
        return columns

    @contextmanager
    def _executed(self, sql: str) -> Iterator[Any]:
        cursor = self.connection.cursor()
        try:
            cursor.execute(sql)  # without arguments, % is no placeholder
            yield cursor
        finally:
            with suppress(Exception):
                cursor.close()
            if result := cursor._result:  # after an error, PyMySQL would go on waiting for its rows
                result.unbuffered_active = False


def _code(error: Exception) -> int:
    return error.args[0] if error.args and isinstance(error.args[0], int) else 0


def _kind(column: tuple[Any, ...]) -> str:
    """Name a column's type, or refuse it."""
    name, code, _, width, *_ = column
    kind = _TYPES.get(code, "unknown")
    if kind == "bit" and width > 1:  # a single bit is a flag, but more could be a number or a set
        raise unsupported_type(name, f"bit({width})", "cast it to unsigned in the query")
    if kind in ("time", "geometry", "unknown"):
        raise unsupported_type(name, kind, "cast it to decimal or char in the query")
    return kind


def _column(name: str, kind: str, cells: list[Any]) -> pl.Series:
    if kind == "bit":  # the byte 0 or 1, but its digit where the server has calculated it
        return pl.Series(name, [cell and cell[-1] & 1 for cell in cells], pl.Int64)
    if isinstance(next((cell for cell in cells if cell is not None), None), bytes):
        text = bytes_as_text(name, pl.Series(name, cells, pl.Binary))
    else:
        text = pl.Series(name, cells, pl.String)
    match kind:
        case "integer":
            numbers = text.cast(pl.Int64, strict=False)
            # Else they are filled with zeros, or unsigned and beyond 2^63.
            return numbers if numbers.cast(pl.String).equals(text) else numerals(text)
        case "decimal":
            return numerals(text)
        case "float" | "double":
            return text.cast(pl.Float64).cast(pl.Float32 if kind == "float" else pl.Float64)
        case "date" | "datetime":
            return _dates(text, kind)
        case "json":
            return from_json(name, text.to_list())
    return text


def _dates(text: pl.Series, kind: str) -> pl.Series:
    """Read 0000-00-00 as empty. With a date such as 2024-00-15 all stay text, for a finding."""
    text = text.set(text.str.starts_with("0000-00-00").fill_null(False), None)
    if kind == "date":
        dates = text.str.to_date("%Y-%m-%d", strict=False)
    else:
        dates = text.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
    is_sound = dates.null_count() == text.null_count() and not text.str.starts_with("0000").any()
    return dates if is_sound else text

"""Read PostgreSQL and SQLite through ADBC (Arrow Database Connectivity), without losing digits."""

import re
from typing import Any

import polars as pl
import pyarrow as pa

from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import bytes_as_text, unsupported_type
from consignflow.tasks.ingest.raw import RawTable, UnreadableError, mixed
from consignflow.tasks.ingest.sql.database import (
    CAST_IT,
    Query,
    SourceDatabase,
    driver,
    single_bits,
)
from consignflow.tasks.storage import databases

# The cast with which each of PostgreSQL's types is fetched. A domain counts as its base type, and
# an enum as text. All others are refused, such as arrays, ranges, records, inet, time and xml.
_POSTGRESQL_CASTS = {
    **dict.fromkeys(("int2", "int4", "int8", "float4", "float8", "numeric", "bool"), ""),
    **dict.fromkeys(("text", "varchar", "bpchar", "char", "name", "uuid", "bytea"), ""),
    **dict.fromkeys(("date", "timestamp", "interval", "json", "jsonb"), ""),
    **dict.fromkeys(("citext", "bit", "varbit"), "::text"),
    "money": "::numeric",  # stored without its point, which only the server's lc_monetary places
    "oid": "::int8",  # unsigned, which the driver overlooks
    "timestamptz": "::timestamp",  # keeps the date that the database shows
}
_SQLITE_CELL = (
    "case when typeof({0}) = 'blob' then hex({0}) "
    "when typeof({0}) <> 'real' then coalesce(cast({0} as text), '') "
    "when {0} = cast({0} as integer) then cast(cast({0} as integer) as text) "
    "else printf('%!.17g', {0}) end"
)
_SQLITE_LABEL = "iif(typeof({0}) in ('blob', 'null'), '', cast({0} as text))"


class _AdbcDatabase(SourceDatabase):
    _cursor: Any

    def may_pass(self, error: Exception) -> bool:
        return databases.may_pass(error)

    def cancel(self) -> None:
        self._cursor.adbc_cancel()

    def _run(self, sql: str) -> pa.RecordBatchReader:
        self._cursor.execute(sql)
        return self._cursor.fetch_record_batch()


class PostgreSQLSource(_AdbcDatabase):
    def connect(self) -> None:
        dbapi = driver("adbc_driver_postgresql.dbapi", "sql")
        self.connection = databases.connect_postgresql(dbapi, self.uri)
        self._begin_snapshot()

    def why_refused(self, error: Exception) -> str | None:
        return databases.why_refused(error)

    def fetch(self, query: Query) -> RawTable:
        def convert(at: int, cells: pa.ChunkedArray) -> pl.Series:
            column = from_arrow(pa.field(schema.names[at], cells.type), cells)
            return single_bits(column) if _type_name(schema[at]) in ("bit", "varbit") else column

        try:
            with self.connection.cursor() as self._cursor:
                schema = self._cursor.adbc_execute_schema(f"{query.text}\n")
                selected = {
                    at: [f"c{at}{_postgresql_cast(self._cursor, schema[at])}"]
                    for at in query.used(schema.names)
                }
                return query.in_arrow(self._run, schema.names, selected, "{0}::text", convert)
        except Exception as error:
            if databases.NOT_UTF8 not in str(error) or self.may_pass(error):
                raise
        raise UnreadableError(
            "the query gives text that is not UTF-8, and the database (SQL_ASCII) does not know "
            "its encoding; name that in the query, for each such column, as in "
            "convert(convert_to(item_id, 'SQL_ASCII'), 'WIN1252', 'UTF8') as item_id"
        )

    def may_pass(self, error: Exception) -> bool:
        try:
            self.connection.rollback()
            self._begin_snapshot()
        except Exception:  # the connection is lost
            return True
        return super().may_pass(error)

    def _begin_snapshot(self) -> None:
        with self.connection.cursor() as cursor:
            cursor.execute("set transaction isolation level repeatable read, read only")


class SQLiteSource(_AdbcDatabase):
    def connect(self) -> None:
        dbapi = driver("adbc_driver_sqlite.dbapi", "sql")
        file = self.existing_file("SQLite")
        self.connection = dbapi.connect(f"{file.sqlite_uri}?mode=ro")
        if file.timeout_seconds:
            with self.connection.cursor() as cursor:
                cursor.execute(f"pragma busy_timeout = {round(file.timeout_seconds * 1000)}")

    def why_refused(self, error: Exception) -> str | None:
        return None if databases.is_busy(error) else "the file cannot be opened as SQLite"

    def fetch(self, query: Query) -> RawTable:
        """Fetch each cell as text: SQLite types cells, but the driver guesses one type a column."""

        def convert(at: int, cells: pa.ChunkedArray, kinds: pa.ChunkedArray) -> pl.Series:
            text = from_arrow(pa.field(headers[at], cells.type), cells).cast(pl.String)
            return _sqlite_column(text, pl.Series(kinds).cast(pl.String))

        with self.connection.cursor() as self._cursor:
            self._cursor.execute(query.text)
            headers = [description[0] for description in self._cursor.description]
            selected = {
                at: [_SQLITE_CELL.format(f"c{at}"), f"typeof(c{at})"] for at in query.used(headers)
            }
            return query.in_arrow(self._run, headers, selected, _SQLITE_LABEL, convert)


def _type_name(field: pa.Field) -> str:
    return (field.metadata or {}).get(b"POSTGRESQL:type", b"").decode()


def _postgresql_cast(cursor: Any, field: pa.Field) -> str:
    name = _type_name(field)
    if field.type == pa.string():
        return ""
    if name in _POSTGRESQL_CASTS:
        return _POSTGRESQL_CASTS[name]
    if unnamed := re.fullmatch(r"unnamed<oid:(\d+)>", name):
        cursor.execute(f"select format_type({unnamed[1]}, null)")
        name = cursor.fetchone()[0]
    raise unsupported_type(field.name, re.sub(r"^_(.*)", r"\1[]", name), CAST_IT)


def _sqlite_column(text: pl.Series, kinds: pl.Series) -> pl.Series:
    """Rebuild a column from each cell's text and its SQLite storage class (`kinds`)."""
    if (is_blob := kinds == "blob").any():
        blobs = text.set(~is_blob, None).str.decode("hex")
        text = bytes_as_text(text.name, blobs).fill_null(text)
    reals = text.cast(pl.Float64, strict=False).set(kinds != "real", None)
    return reals if kinds.is_in(["real", "null"]).all() else mixed(text, reals)

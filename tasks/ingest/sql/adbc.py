"""Read PostgreSQL and SQLite through ADBC (Arrow Database Connectivity), without losing digits."""

import re
from typing import Any

import polars as pl
import pyarrow as pa

from consignflow.tasks import databases
from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import bytes_as_text, unsupported_type
from consignflow.tasks.ingest.columnar.used_columns import used_positions
from consignflow.tasks.ingest.raw import IsKnown, UnreadableError, mixed
from consignflow.tasks.ingest.sql.database import (
    CAST_IT,
    Database,
    Fetched,
    driver,
    in_sample,
    samples,
    selecting,
    single_bits,
    whole_table,
)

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


class PostgreSQL(Database):
    def connect(self) -> None:
        dbapi = driver("adbc_driver_postgresql.dbapi", "sql")
        self.connection = databases.connect_postgresql(dbapi, self.uri)
        self._begin_snapshot()

    def why_refused(self, error: Exception) -> str | None:
        return databases.why_refused(error)

    def fetch(self, query: str, is_known: IsKnown, most_sampled: int) -> Fetched:
        try:
            with self.connection.cursor() as self._cursor:
                return _read_postgresql(self._cursor, query, is_known, most_sampled)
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
        return databases.may_pass(error)

    def cancel(self) -> None:
        self._cursor.adbc_cancel()

    def _begin_snapshot(self) -> None:
        with self.connection.cursor() as cursor:
            cursor.execute("set transaction isolation level repeatable read, read only")


class SQLite(Database):
    def connect(self) -> None:
        dbapi = driver("adbc_driver_sqlite.dbapi", "sql")
        file = self.existing_file("SQLite")
        self.connection = dbapi.connect(f"{file.sqlite_uri}?mode=ro")
        if file.timeout_seconds:
            with self.connection.cursor() as cursor:
                cursor.execute(f"pragma busy_timeout = {round(file.timeout_seconds * 1000)}")

    def why_refused(self, error: Exception) -> str | None:
        return None if databases.is_busy(error) else "the file cannot be opened as SQLite"

    def fetch(self, query: str, is_known: IsKnown, most_sampled: int) -> Fetched:
        with self.connection.cursor() as self._cursor:
            return _read_sqlite(self._cursor, query, is_known, most_sampled)

    def may_pass(self, error: Exception) -> bool:
        return databases.may_pass(error)

    def cancel(self) -> None:
        self._cursor.adbc_cancel()


def _read_postgresql(cursor: Any, query: str, is_known: IsKnown, most_sampled: int) -> Fetched:
    schema = cursor.adbc_execute_schema(f"{query}\n")
    fields = {at: schema.field(at) for at in used_positions(schema.names, is_known)}
    selected = [f"c{at}{_postgresql_cast(cursor, field)}" for at, field in fields.items()]
    unused = [at for at in range(len(schema)) if at not in fields][:most_sampled]
    selected += [in_sample(f"c{at}::text") for at in unused]
    table = _fetch(cursor, query, len(schema), selected)
    used = {}
    for (at, field), cells in zip(fields.items(), table.columns, strict=False):
        used[at] = from_arrow(pa.field(field.name, cells.type), cells)
        if _type_name(field) in ("bit", "varbit"):
            single_bits(used[at])
    sampled = samples([schema.names[at] for at in unused], table)
    return Fetched(schema.names, used, table.num_rows, sampled)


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


def _read_sqlite(cursor: Any, query: str, is_known: IsKnown, most_sampled: int) -> Fetched:
    """Fetch every cell as text: SQLite types cells, but the driver guesses one type a column."""
    cursor.execute(query)
    headers = [description[0] for description in cursor.description]
    places = used_positions(headers, is_known)
    selected = [
        f"case when typeof({c}) = 'blob' then hex({c}) "
        f"when typeof({c}) <> 'real' then coalesce(cast({c} as text), '') "
        f"when {c} = cast({c} as integer) then cast(cast({c} as integer) as text) "
        f"else printf('%!.17g', {c}) end, typeof({c})"
        for c in (f"c{at}" for at in places)
    ]
    unused = [at for at in range(len(headers)) if at not in places][:most_sampled]
    selected += [
        in_sample(f"iif(typeof(c{at}) in ('blob', 'null'), '', cast(c{at} as text))")
        for at in unused
    ]
    table = _fetch(cursor, query, len(headers), selected)
    used = {}
    for at, cells, kinds in zip(places, table.columns[::2], table.columns[1::2], strict=False):
        text = from_arrow(pa.field(headers[at], cells.type), cells).cast(pl.String)
        used[at] = _sqlite_column(text, pl.Series(kinds).cast(pl.String))
    return Fetched(headers, used, table.num_rows, samples([headers[at] for at in unused], table))


def _sqlite_column(text: pl.Series, kinds: pl.Series) -> pl.Series:
    """Rebuild a column from each cell's text and its SQLite storage class (`kinds`)."""
    if (is_blob := kinds == "blob").any():
        blobs = text.set(~is_blob, None).str.decode("hex")
        text = bytes_as_text(text.name, blobs).fill_null(text)
    reals = text.cast(pl.Float64, strict=False).set(kinds != "real", None)
    return reals if kinds.is_in(["real", "null"]).all() else mixed(text, reals)


def _fetch(cursor: Any, query: str, width: int, selected: list[str]) -> pa.Table:
    """Fetch expressions on the query's columns. The other columns stay on the server."""
    cursor.execute(selecting(query, width, selected))
    return whole_table(cursor.fetch_record_batch())

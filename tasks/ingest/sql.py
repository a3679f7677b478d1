"""Queries on PostgreSQL and SQLite, through ADBC. The URI never leaves this module."""

import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import polars as pl

from consignflow.schemas.errors import TransientError
from consignflow.tasks.ingest.raw import (
    MAX_COLUMNS,
    MAX_ROWS,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
    mixed,
)

_CONNECT_TIMEOUT_SECONDS = 20
_REFUSALS = {
    "authentication failed": "the user or password is wrong",
    "no password supplied": "the password is missing",
    "does not exist": "the database or user does not exist",
    "pg_hba.conf": "the server does not admit this user",
    "invalid": "the URI is malformed; percent-encode special characters",
}
# Lost connections, deadlocks, exhausted resources, and shutdowns or cancellations.
_TRANSIENT_STATES = ("08", "40", "53", "57")


def read_query(variable: str, query: str, is_known: IsKnown) -> RawTable:
    uri = os.environ.get(variable, "").strip()
    if not uri:
        raise UnreadableError(f"the environment variable {variable} is not set; put the URI in it")
    try:
        from adbc_driver_manager import Error
    except ImportError:
        raise UnreadableError("SQL sources need the extra: install consignflow[sql]") from None

    is_sqlite, connected = uri.startswith("sqlite"), False
    query = query.strip().rstrip(";")
    try:
        with _connect(uri, variable) as connection, connection.cursor() as cursor:
            connected = True
            read = _read_sqlite if is_sqlite else _read_postgresql
            headers, columns, count = read(cursor, query)
        wanted = [c if is_known(h) else None for h, c in zip(headers, columns, strict=True)]
        rows = pl.int_range(1, count + 1, eager=True)
        return RawTable(f"the query on ${variable}", headers, wanted, rows)
    except (Error, OSError) as error:
        failure = _failure(error, uri, variable, connected or is_sqlite)
    raise failure  # out here, so that the driver's error is not chained to it


def _connect(uri: str, variable: str) -> Any:
    if match := re.fullmatch(r"sqlite(\+\w+)?:///(.+)", uri):
        from adbc_driver_sqlite import dbapi as sqlite

        if not Path(match[2]).is_file():
            raise UnreadableError(f"the SQLite file in ${variable} does not exist; correct it")
        return sqlite.connect(f"file:{quote(match[2])}?mode=ro")
    if match := re.fullmatch(r"postgres(ql)?(\+\w+)?://(.*)", uri):
        from adbc_driver_postgresql import dbapi as postgresql

        uri = f"postgresql://{match[3]}"
        if "connect_timeout=" not in uri:
            uri += f"{'&' if '?' in uri else '?'}connect_timeout={_CONNECT_TIMEOUT_SECONDS}"
        return postgresql.connect(uri)
    raise UnreadableError(f"${variable} must hold a postgresql:// or sqlite:/// URI")


def _read_postgresql(cursor: Any, query: str) -> tuple[list[str], list[pl.Series], int]:
    cursor.execute("set transaction read only")
    return _fetch(cursor, f"{query}\n")


def _read_sqlite(cursor: Any, query: str) -> tuple[list[str], list[pl.Series], int]:
    """Fetch every cell as text: SQLite types cells, but the driver guesses one type a column."""
    cursor.execute(query)
    headers = [description[0] for description in cursor.description]
    check_size(len(headers), MAX_COLUMNS, "columns")
    if not headers:
        raise UnreadableError("the query returns no columns; write a select")
    names = [f"c{at}" for at in range(len(headers))]
    texts = (
        f"case when typeof({c}) <> 'real' then coalesce(cast({c} as text), '') "
        f"when {c} = cast({c} as integer) then cast(cast({c} as integer) as text) "
        f"else printf('%!.17g', {c}) end, typeof({c}) = 'real'"
        for c in names
    )
    wrapped = f"with _rows({', '.join(names)}) as ({query}\n) select {', '.join(texts)} from _rows"
    _, fetched, count = _fetch(cursor, wrapped)
    columns = []
    for cells, is_real in zip(fetched[::2], fetched[1::2], strict=True):
        text = cells.cast(pl.String)
        columns.append(mixed(text, text.cast(pl.Float64, strict=False).set(is_real == 0, None)))
    return headers, columns, count


def _fetch(cursor: Any, query: str) -> tuple[list[str], list[pl.Series], int]:
    import pyarrow as pa

    cursor.execute(query)
    reader = cursor.fetch_record_batch()
    check_size(len(reader.schema), 2 * MAX_COLUMNS, "columns")
    batches, count = [], 0
    for batch in reader:
        batches.append(batch)
        count += batch.num_rows
        check_size(count, MAX_ROWS, "rows")
    table = pa.Table.from_batches(batches, reader.schema)
    return table.column_names, [_to_series(column) for column in table.columns], count


def _to_series(column: Any) -> pl.Series:
    """Unwrap a column: the driver gives NUMERIC as text, and a UUID as its 16 bytes."""
    name = getattr(column.type, "type_name", None)
    series = pl.Series(column.cast(getattr(column.type, "storage_type", column.type)))
    if name == "uuid":
        parts = r"^(.{8})(.{4})(.{4})(.{4})"
        return series.bin.encode("hex").str.replace(parts, "${1}-${2}-${3}-${4}-")
    if name == "numeric":
        return mixed(series.str.replace(r"\.0*$", ""), series.cast(pl.Float64, strict=False))
    return series


def _failure(error: Exception, uri: str, variable: str, connected: bool) -> Exception:
    text = " ".join(str(error).split())
    if not connected:
        # The driver may quote pieces of a malformed URI, so none of its words are passed on.
        for sign, reason in _REFUSALS.items():
            if sign in text:
                return UnreadableError(f"cannot connect: {reason}; correct ${variable}")
        return TransientError(f"Cannot reach the database in ${variable}. Check that it is up.")
    passwords = re.findall(r"(?<=:)[^/].*(?=@)|(?<=password=)[^&]+", uri.partition("://")[2])
    for secret in (uri, *passwords, *map(unquote, passwords)):
        text = text.replace(secret, "***")
    state = getattr(error, "sqlstate", None) or ""
    lost = any(sign in text for sign in ("database is locked", "connection", "server closed"))
    if state.startswith(_TRANSIENT_STATES) or (lost and not state):
        return TransientError(f"The query on ${variable} was interrupted: {text}")
    return UnreadableError(f"the query failed ({text}); correct it")

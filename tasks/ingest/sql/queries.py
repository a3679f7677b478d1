"""Run a query on PostgreSQL or SQLite, and fetch the declared columns without losing digits."""

import re
from typing import Any

import polars as pl
import pyarrow as pa

from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import bytes_as_text, unsupported_type
from consignflow.tasks.ingest.columnar.used_columns import raw_table, used_positions, with_sampler
from consignflow.tasks.ingest.raw import (
    MAX_ROWS,
    SAMPLE_STRIDES,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
    mixed,
    sample_positions,
)
from consignflow.tasks.ingest.sql.connections import Databases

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
_CAST_IT = "cast it to numeric or text in the query"

_MOST_SAMPLED = 30

_Fetched = tuple[list[str], dict[int, pl.Series], int, dict[str, pl.Series]]
"""All headers, the used columns by their place, the number of rows, and samples by header."""


def read_query(
    databases: Databases, variable: str, query: str, is_known: IsKnown, *, sampled: bool = False
) -> RawTable:
    """Read the result of a query on the database whose URI is in an environment variable.

    With `sampled`, some cells of the unused columns are fetched too, for `RawTable.sample`.
    """

    def fetch(cursor: Any, is_sqlite: bool) -> _Fetched:
        read = _read_sqlite if is_sqlite else _read_postgresql
        return read(cursor, query.strip().rstrip(";"), is_known, _MOST_SAMPLED if sampled else 0)

    headers, used, count, samples = databases.read(variable, fetch)
    raw = raw_table(f"the query on ${variable}", headers, used, count)
    return with_sampler(raw, samples.__getitem__)


def _in_sample(text: str) -> str:
    """Write an expression that is empty outside the sample, so that one query does both."""
    at = "(row_number() over () - 1)"
    steps = (f"when {at} >= {n} then ({at} - {n}) % {stride}" for n, stride in SAMPLE_STRIDES[::-1])
    return f"case when case {' '.join(steps)} end = 0 then {text} else '' end"


def _samples(names: list[str], table: pa.Table) -> dict[str, pl.Series]:
    """Take the samples from the last columns of a result."""
    last = table.columns[table.num_columns - len(names) :]
    columns = [cells.take(sample_positions(table.num_rows)) for cells in last]
    return {name: pl.Series(cells) for name, cells in zip(names, columns, strict=True)}


def _read_postgresql(cursor: Any, query: str, is_known: IsKnown, most_sampled: int) -> _Fetched:
    schema = cursor.adbc_execute_schema(f"{query}\n")
    fields = {at: schema.field(at) for at in used_positions(schema.names, is_known)}
    selected = [f"c{at}{_postgresql_cast(cursor, field)}" for at, field in fields.items()]
    unused = [at for at in range(len(schema)) if at not in fields][:most_sampled]
    selected += [_in_sample(f"c{at}::text") for at in unused]
    table = _fetch(cursor, query, len(schema), selected)
    used = {}
    for (at, field), cells in zip(fields.items(), table.columns, strict=False):
        used[at] = from_arrow(pa.field(field.name, cells.type), cells)
        # A single bit is a flag, but 101 could mean five.
        if _type_name(field) in ("bit", "varbit") and (used[at].str.len_bytes() > 1).any():
            raise unsupported_type(field.name, "bit", _CAST_IT)
    return schema.names, used, table.num_rows, _samples([schema.names[at] for at in unused], table)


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
    raise unsupported_type(field.name, re.sub(r"^_(.*)", r"\1[]", name), _CAST_IT)


def _read_sqlite(cursor: Any, query: str, is_known: IsKnown, most_sampled: int) -> _Fetched:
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
        _in_sample(f"iif(typeof(c{at}) in ('blob', 'null'), '', cast(c{at} as text))")
        for at in unused
    ]
    table = _fetch(cursor, query, len(headers), selected)
    used = {}
    for at, cells, kinds in zip(places, table.columns[::2], table.columns[1::2], strict=False):
        text = from_arrow(pa.field(headers[at], cells.type), cells).cast(pl.String)
        used[at] = _sqlite_column(text, pl.Series(kinds).cast(pl.String))
    return headers, used, table.num_rows, _samples([headers[at] for at in unused], table)


def _sqlite_column(text: pl.Series, kinds: pl.Series) -> pl.Series:
    """Rebuild a column from each cell's text and its SQLite storage class (`kinds`)."""
    if (is_blob := kinds == "blob").any():
        blobs = text.set(~is_blob, None).str.decode("hex")
        text = bytes_as_text(text.name, blobs).fill_null(text)
    reals = text.cast(pl.Float64, strict=False).set(kinds != "real", None)
    return reals if kinds.is_in(["real", "null"]).all() else mixed(text, reals)


def _fetch(cursor: Any, query: str, width: int, selected: list[str]) -> pa.Table:
    """Fetch expressions on the query's columns c0, c1 and so on. The others stay on the server."""
    if not width:
        raise UnreadableError("the query returns no columns; write a select")
    names = ", ".join(f"c{at}" for at in range(width))
    cursor.execute(
        f"with _rows({names}) as ({query}\n) select {', '.join(selected) or 1} from _rows"
    )
    reader = cursor.fetch_record_batch()
    batches, count = [], 0
    for batch in reader:
        batches.append(batch)
        count += batch.num_rows
        check_size(count, MAX_ROWS, "rows")
    return pa.Table.from_batches(batches, reader.schema)

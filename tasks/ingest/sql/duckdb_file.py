"""Read a DuckDB file. Its lock keeps writers out while it is open, which makes the snapshot."""

import re
from typing import Any

import polars as pl
import pyarrow as pa

from consignflow.tasks.databases import is_busy
from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import unsupported_type
from consignflow.tasks.ingest.columnar.used_columns import used_positions
from consignflow.tasks.ingest.raw import IsKnown
from consignflow.tasks.ingest.sql.database import (
    CAST_IT,
    PIECE_ROWS,
    Database,
    Fetched,
    driver,
    in_sample,
    not_a_select,
    numerals,
    samples,
    selecting,
    single_bits,
    whole_table,
)

_INTEGERS = ("tinyint", "smallint", "integer", "bigint")
_WIDE_INTEGERS = ("hugeint", "uhugeint", "bignum")  # Arrow's decimals do not hold all their values
# The cast with which each type is fetched. All others are refused, such as lists and times of day.
_CASTS = {
    **dict.fromkeys((*_INTEGERS, *(f"u{name}" for name in _INTEGERS)), ""),
    **dict.fromkeys(("float", "double", "decimal", "boolean", "varchar", "blob", "null"), ""),
    **dict.fromkeys(("date", "timestamp", "interval"), ""),
    **dict.fromkeys(("timestamp_s", "timestamp_ms", "timestamp_ns"), "::timestamp"),
    **dict.fromkeys((*_WIDE_INTEGERS, "uuid", "enum", "bit"), "::varchar"),
    "timestamp with time zone": "::timestamp",  # keeps the date that the database shows
}
# A query may read other files, here or remote.
_PASSING = r"Out of Memory|Could not set lock|Connection error|HTTP (429|5\d\d)|Input/output error"


class DuckDB(Database):
    def connect(self) -> None:
        duckdb = driver("duckdb", "duckdb")
        path = self.existing_file("DuckDB").path
        # Given a file of another kind, DuckDB would download an extension to read it.
        with path.open("rb") as file:
            if file.read(12)[8:] != b"DUCK":
                raise ValueError("not a DuckDB file")
        self.connection = duckdb.connect(str(path.absolute()), read_only=True)

    def why_refused(self, error: Exception) -> str | None:
        if is_busy(error) or "different configuration" in str(error):  # a writer has it open
            return None
        if isinstance(error, PermissionError):
            return "permission to read the file is denied"
        return "the file cannot be opened as DuckDB, or is of a newer version"

    def fetch(self, query: str, is_known: IsKnown, most_sampled: int) -> Fetched:
        # A read-only database would still let COPY write a file.
        if [part.type.name for part in self.connection.extract_statements(query)] != ["SELECT"]:
            raise not_a_select()
        described = self.connection.sql(query)
        headers, types = described.columns, described.types
        places = used_positions(headers, is_known)
        for at in places:
            if types[at].id not in _CASTS:
                raise unsupported_type(headers[at], str(types[at]).lower(), CAST_IT)
        unused = [at for at in range(len(headers)) if at not in places][:most_sampled]
        selected = [f"c{at}{_CASTS[types[at].id]}" for at in places]
        selected += [in_sample(f"c{at}::varchar") for at in unused]
        result = self.connection.sql(selecting(query, len(headers), selected))
        table = whole_table(result.to_arrow_reader(PIECE_ROWS))
        used = {
            at: _column(headers[at], types[at], cells)
            for at, cells in zip(places, table.columns, strict=False)
        }
        sampled = samples([headers[at] for at in unused], table)
        return Fetched(headers, used, table.num_rows, sampled)

    def may_pass(self, error: Exception) -> bool:
        return re.search(_PASSING, str(error)) is not None

    def cancel(self) -> None:
        self.connection.interrupt()


def _column(name: str, dtype: Any, cells: pa.ChunkedArray) -> pl.Series:
    notes = {"ARROW:extension:name": "arrow.json"} if str(dtype) == "JSON" else None
    column = from_arrow(pa.field(name, cells.type, metadata=notes), cells)
    if dtype.id in _WIDE_INTEGERS:
        return numerals(column)
    return single_bits(column) if dtype.id == "bit" else column

"""Read a DuckDB file. Its lock keeps writers out while it is open, which makes the snapshot."""

import re

import polars as pl
import pyarrow as pa

from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import from_json, numerals, unsupported_type
from consignflow.tasks.ingest.raw import RawTable
from consignflow.tasks.ingest.sql.database import (
    CAST_IT,
    PIECE_ROWS,
    Query,
    SourceDatabase,
    driver,
    not_a_select,
    single_bits,
)
from consignflow.tasks.storage.databases import is_busy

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


class DuckDBSource(SourceDatabase):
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

    def fetch(self, query: Query) -> RawTable:
        # A read-only database would still let COPY write a file.
        if [s.type.name for s in self.connection.extract_statements(query.text)] != ["SELECT"]:
            raise not_a_select()
        described = self.connection.sql(query.text)
        headers, types, selected = described.columns, described.types, {}
        for at in query.used(headers):
            if types[at].id not in _CASTS:
                raise unsupported_type(headers[at], str(types[at]).lower(), CAST_IT)
            selected[at] = [f"c{at}{_CASTS[types[at].id]}"]

        def convert(at: int, cells: pa.ChunkedArray) -> pl.Series:
            column = from_arrow(pa.field(headers[at], cells.type), cells)
            if str(types[at]) == "JSON":
                return from_json(column.name, column.to_list())
            if types[at].id in _WIDE_INTEGERS:
                return numerals(column)
            return single_bits(column) if types[at].id == "bit" else column

        return query.in_arrow(self._run, headers, selected, "{0}::varchar", convert)

    def may_pass(self, error: Exception) -> bool:
        return re.search(_PASSING, str(error)) is not None

    def cancel(self) -> None:
        self.connection.interrupt()

    def _run(self, sql: str) -> pa.RecordBatchReader:
        return self.connection.sql(sql).to_arrow_reader(PIECE_ROWS)

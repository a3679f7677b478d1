"""Result tables, taken a chunk at a time: given their declared shape, audited, and kept."""

import json
from collections import Counter, deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Self

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from consignflow.schemas.columns import Table
from consignflow.schemas.findings import Finding
from consignflow.schemas.outputs import FORMAT_VERSION, OUTPUT_TABLES
from consignflow.tasks.publish.audit import Audit

_ARROW_TYPES = {
    "text": pa.large_string(),
    "number": pa.float64(),
    "integer": pa.int64(),
    "boolean": pa.bool_(),
    "money": pa.decimal128(18, 2),
    "date": pa.date32(),
    "time": pa.timestamp("us", "UTC"),
}
_PENDING_CHUNKS, _ENCODED_AT_ONCE = 4, 32_768


class Tables:
    """Collects the result tables of one run in memory."""

    def __init__(self, run_id: str) -> None:
        self.run_id = run_id
        self.audit = Audit()
        self.findings: list[Finding] = []
        """All that data_issues holds so far."""
        self._chunks: dict[str, list[pl.DataFrame]] = {}
        self._rows: Counter[str] = Counter()

    def write(self, name: str, frame: pl.DataFrame) -> None:
        """Audit a chunk of rows, and append it to a result table.

        Args:
            name: The table, a key of OUTPUT_TABLES.
            frame: Its rows. run_id is added, and undeclared columns are dropped. A column declared
                as `added_later` may be absent, and is then left empty.

        Raises:
            RunError: The rows fail the audit.
        """
        table = OUTPUT_TABLES[name]
        absent = [c for c in table.columns if c.added_later and c.name not in frame.columns]
        if absent:
            frame = frame.with_columns(
                pl.lit(None, table.dtypes[c.name]).alias(c.name) for c in absent
            )
        frame = frame.with_columns(
            pl.col(column.name for column in table.columns if column.kind == "integer").cast(
                pl.Int64
            ),
            run_id=pl.lit(self.run_id),
        )
        self.audit.check(table, frame)
        self._keep(table, frame.select(list(table.by_name)))
        self._rows[name] += frame.height

    def write_findings(self, findings: list[Finding]) -> None:
        """Write findings to data_issues, errors first."""
        self.findings += findings
        for finding in sorted(findings, key=lambda finding: finding.severity):
            for chunk in finding.chunks():
                self.write("data_issues", chunk)

    def discard(self, name: str) -> None:
        """Take back all that was written to a table."""
        self._chunks.pop(name, None)
        del self._rows[name]

    def row_counts(self) -> dict[str, int]:
        """Give the rows written so far to every table but run, which records them."""
        return {name: self._rows[name] for name in OUTPUT_TABLES if name != "run"}

    def frame(self, name: str) -> pl.DataFrame:
        """All that was written to a table, as one frame."""
        empty = pl.DataFrame(schema=OUTPUT_TABLES[name].dtypes)
        return pl.concat(self._chunks.get(name, [empty]))

    def scan(self, name: str) -> pl.LazyFrame:
        """Open a table to which nothing more will be written."""
        return self.frame(name).lazy()

    def _keep(self, table: Table, frame: pl.DataFrame) -> None:
        self._chunks.setdefault(table.name, []).append(frame)


class ParquetTables(Tables):
    """Writes each result table to a Parquet file as it comes, so that memory stays flat."""

    def __init__(self, run_id: str, folder: Path) -> None:
        super().__init__(run_id)
        self._folder = folder
        self._writers: dict[str, pq.ParquetWriter] = {}
        self._thread = ThreadPoolExecutor(1, "consignflow-writer")
        self._pending: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)
        # Any file still open belongs to a run that has failed, for a reason already raised.
        for writer in self._writers.values():
            with suppress(OSError):
                writer.close()

    def finish(self, name: str) -> Path:
        """Complete a table's file; with no rows it still has every column."""
        while self._pending:
            self._pending.popleft().result()
        self._writer(OUTPUT_TABLES[name]).close()
        return self._folder / f"{name}.parquet"

    def discard(self, name: str) -> None:
        self.finish(name).unlink()
        del self._writers[name]
        super().discard(name)

    def scan(self, name: str) -> pl.LazyFrame:
        return scan_table(self.finish(name))

    def _keep(self, table: Table, frame: pl.DataFrame) -> None:
        while len(self._pending) >= _PENDING_CHUNKS:
            self._pending.popleft().result()
        writer = self._writer(table)
        columns = (_as_arrow(frame[field.name], field.type) for field in writer.schema)
        chunk = pa.Table.from_arrays(list(columns), schema=writer.schema)
        self._pending.append(self._thread.submit(writer.write_table, chunk))

    def _writer(self, table: Table) -> pq.ParquetWriter:
        if table.name not in self._writers:
            # Hashing and ranking measures would double the time to write, for little gain.
            labels = [column.name for column in table.columns if column.kind != "number"]
            self._writers[table.name] = pq.ParquetWriter(
                self._folder / f"{table.name}.parquet",
                _arrow_schema(table),
                compression="snappy",
                use_dictionary=labels,
                write_statistics=labels,
                write_batch_size=_ENCODED_AT_ONCE,
            )
        return self._writers[table.name]


def scan_table(path: Path) -> pl.LazyFrame:
    """Open a written table. Nothing in its path is taken for a wildcard or a partition."""
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def _as_arrow(cells: pl.Series, kind: pa.DataType) -> pa.Array:
    """Convert a column. One that is empty, or has the run's id throughout, is made only once."""
    if cells.null_count() == len(cells):
        return _constant(None, kind, len(cells))
    if cells.name == "run_id":
        return _constant(cells[0], kind, len(cells))
    return cells.to_arrow(compat_level=pl.CompatLevel.oldest()).cast(kind)


@lru_cache(maxsize=16)
def _constant(value: str | None, kind: pa.DataType, rows: int) -> pa.Array:
    return pa.nulls(rows, kind) if value is None else pa.repeat(pa.scalar(value, kind), rows)


def _arrow_schema(table: Table) -> pa.Schema:
    """A table's Arrow schema, with its descriptions and units as metadata."""
    fields = [
        pa.field(c.name, _ARROW_TYPES[c.kind], c.nullable, {"description": c.label, "unit": c.unit})
        for c in table.columns
    ]
    # Field metadata reaches only Arrow readers; the file's own reaches all.
    described = {c.name: {"description": c.description, "unit": c.unit} for c in table.columns}
    metadata = {
        "consignflow.format_version": str(FORMAT_VERSION),
        "consignflow.description": table.description,
        "consignflow.columns": json.dumps(described),
    }
    return pa.schema(fields, metadata)

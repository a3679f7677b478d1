"""Stream the Parquet files of a published nightly run, whichever release wrote it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from consignflow.schemas.columns import DTYPES, Column, Table
from consignflow.schemas.errors import RunError
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.publish import open_run
from consignflow.tasks.storage import locations

_BATCH_ROWS = 16_384
_BUFFER_BYTES = 1 << 20


class RunFiles:
    """The open files of one run. An earlier release's lacks some tables and columns."""

    def __init__(self, folder: str, stack: ExitStack, cancelled: threading.Event) -> None:
        """Open every file at once, so that a run which is being deleted cannot pass as whole.

        Args:
            folder: The run's own folder or s3:// prefix.
            stack: Closes the files.
            cancelled: Once it is set, `copy` raises RunError at the next batch.
        """
        self._stored, self._cancelled = open_run(folder), cancelled
        self._files: dict[str, pq.ParquetFile] = {}
        for name in self._stored.row_counts:
            with self._stored.reading(name) as location:
                system, path = locations.file_system(location)
                file = stack.enter_context(system.open_input_file(path))
                self._files[name] = pq.ParquetFile(
                    file, buffer_size=_BUFFER_BYTES, pre_buffer=False
                )
        self.run_id: str = self._stored.record["run_id"]
        self.is_backfill = bool(self._stored.record.get("backfill"))
        self.row_counts = self._stored.row_counts
        self.tables = [self._with_newer_columns(table) for table in OUTPUT_TABLES.values()]
        """Every result table, with the columns that the warehouse needs for this run."""

    def copy(self, table: Table, append: Callable[[pa.RecordBatchReader], None]) -> int:
        """Hand a table's rows to `append` as a stream of batches, and return their number."""
        file = self._files.get(table.name)
        if file is None or not file.metadata.num_rows:
            return 0
        schema = pa.schema(field for field in file.schema_arrow if field.name in table.by_name)
        faults: list[RunError] = []

        def batches() -> Iterator[pa.RecordBatch]:
            # A driver would garble an exception, so the stream just ends, and we raise it after.
            try:
                with self._stored.reading(table.name):
                    for batch in file.iter_batches(_BATCH_ROWS, columns=schema.names):
                        self.stop_if_cancelled()
                        yield batch
            except RunError as fault:
                faults.append(fault)

        append(pa.RecordBatchReader.from_batches(schema, batches()))
        if faults:
            raise faults[0]
        return int(file.metadata.num_rows)

    def stop_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise RunError("The load was stopped.")

    def _with_newer_columns(self, table: Table) -> Table:
        """Add to a table's declaration the columns that a later release has written."""
        if table.name not in self._files:
            return table
        kinds = {dtype: kind for kind, dtype in DTYPES.items()}
        stored = pl.DataFrame(self._files[table.name].schema_arrow.empty_table()).schema
        newer = [
            Column(name, kinds[dtype], "A column of a later release of consignflow")
            for name, dtype in stored.items()
            if name not in table.by_name and dtype in kinds
        ]
        return replace(table, columns=(*table.columns, *newer))

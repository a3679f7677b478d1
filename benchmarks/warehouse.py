"""Time the warehouse load against a bare ADBC ingest of the same rows.

    WAREHOUSE_URI=postgresql://… python benchmarks/warehouse.py OUTPUT [ROWS]

It repeats the policies of the latest run at OUTPUT up to ROWS rows, a million by default. Give it
a database for the purpose: it leaves a schema (in SQLite, tables) behind.
"""

import os
import resource
import shutil
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from consignflow.schemas.warehouse import Warehouse
from consignflow.tasks.publish import run_folder
from consignflow.tasks.warehouse import load_run

_PIECE_ROWS = 50_000


def enlarge(file: Path, rows: int) -> None:
    """Repeat a table's rows under new consignee ids, in the order of its key."""
    table = pq.read_table(file)
    piece = table.take([row % len(table) for row in range(_PIECE_ROWS)])
    at = table.schema.get_field_index("consignee_id")
    names = piece["consignee_id"].to_pylist()
    with pq.ParquetWriter(file, table.schema) as writer:
        for first in range(0, rows, _PIECE_ROWS):
            ids = [f"{first + row // len(table):08}{name}" for row, name in enumerate(names)]
            field = table.schema.field(at)
            writer.write_table(piece.set_column(at, field, pa.array(ids, field.type)))


def forget_row_counts(file: Path) -> None:
    """Take from a run's record what would show its enlarged table as damage."""
    record = pq.read_table(file)
    pq.write_table(record.select([n for n in record.column_names if n != "stored_tables"]), file)


def bare_ingest(uri: str, file: Path, table: str) -> None:
    kind = uri.partition(":")[0]
    address = uri if kind == "postgresql" else uri.partition(":///")[2]
    stored = pq.ParquetFile(file)
    batches = pa.RecordBatchReader.from_batches(stored.schema_arrow, stored.iter_batches())
    with import_module(f"adbc_driver_{kind}.dbapi").connect(address) as connection:
        with connection.cursor() as cursor:
            cursor.adbc_ingest(table, batches)
        connection.commit()


def main(output: str, rows: str = "1000000") -> None:
    name = f"benchmark_{os.getpid()}"
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(run_folder(output), folder, dirs_exist_ok=True)
        enlarge(policies := Path(folder, "policies.parquet"), int(rows))
        forget_row_counts(Path(folder, "run.parquet"))
        started = time.perf_counter()
        print(load_run(folder, Warehouse(schema=name)).done)
        loaded = time.perf_counter()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        bare_ingest(os.environ["WAREHOUSE_URI"], policies, name)
        ours, bare = loaded - started, time.perf_counter() - loaded
    print(f"load {ours:.1f} s, ADBC alone {bare:.1f} s, ratio {ours / bare:.2f}, {peak:.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])

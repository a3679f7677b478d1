"""PostgreSQL as a warehouse."""

import hashlib

import pyarrow as pa
import pyarrow.compute as pc

from consignflow.schemas.columns import Column
from consignflow.tasks.warehouse.database import Database, quoted

_WAIT_FOR_LOAD = "10min"
# Readers queue behind us while we wait. Autovacuum gives way after 1 s (deadlock_timeout).
_WAIT_FOR_READERS = "1200ms"


class PostgreSQL(Database):
    def comments(self) -> dict[str, str]:
        return dict(
            self.rows(
                "select relname::text, coalesce(obj_description(c.oid, 'pg_class'), '') "
                "from pg_class c join pg_namespace n on n.oid = relnamespace "
                f"where nspname = {self.literal(self.schema)}"
            )
        )

    def columns(self, name: str) -> list[str]:
        found = self.rows(
            "select attname::text from pg_attribute where attnum > 0 and not attisdropped "
            f"and attrelid = {self.literal(self.path(name))}::regclass order by attnum"
        )
        return [column for (column,) in found]

    def create_schema(self) -> None:
        # "if not exists" would need the right to create schemas, even for one that exists.
        if not self.rows(f"select 1 from pg_namespace where nspname = {self.literal(self.schema)}"):
            self.execute(f"create schema {quoted(self.schema)}")

    def _begin(self) -> None:
        # At a stricter level we would not see what the load that we waited for has done.
        self.execute("set transaction isolation level read committed")
        self.execute(f"set local lock_timeout = '{_WAIT_FOR_LOAD}'")
        # If this machine vanishes, the server lets go of our lock in minutes rather than hours.
        self.execute("set local tcp_keepalives_idle = 60")
        key = hashlib.sha256(f"consignflow {self.schema}".encode()).digest()[:7]
        self.execute(f"select pg_advisory_xact_lock({int.from_bytes(key)})")

    def yield_to_readers(self) -> None:
        self.execute(f"set local lock_timeout = '{_WAIT_FOR_READERS}'")

    def literal(self, text: str) -> str:
        # An E string means the same whatever standard_conforming_strings is.
        return "E" + super().literal(text.replace("\\", "\\\\"))

    def path_in_view(self, name: str) -> str:
        return self.path(name)

    def definition(self, column: Column) -> str:
        # Run ids sort by time byte for byte, which is also the quickest order to index.
        return super().definition(column) + (' collate "C"' if column.name == "run_id" else "")

    def append(self, table: str, rows: pa.RecordBatchReader) -> None:
        batches = map(_without_nul, rows)
        super().append(table, pa.RecordBatchReader.from_batches(rows.schema, batches))


def _without_nul(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Replace the character NUL, which PostgreSQL's text cannot hold, with U+FFFD."""
    columns = [
        pc.replace_substring(cells, "\0", "\ufffd")
        if cells.type in (pa.string(), pa.large_string())
        and b"\0" in bytes(cells.buffers()[2] or b"")
        else cells
        for cells in batch.columns
    ]
    return pa.RecordBatch.from_arrays(columns, schema=batch.schema)

"""An SQLite file as a warehouse. It has no schemas and no comments on columns."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar

import pyarrow as pa

from consignflow.schemas.columns import Kind
from consignflow.tasks.warehouse.database import MARK, Database, quoted

_WAIT_SECONDS = 5.0


class SQLite(Database):
    """MARK is an SQL comment within each definition, whose text SQLite keeps."""

    TYPES: ClassVar[dict[Kind, str]] = Database.TYPES | {
        "number": "real",
        "money": "real",
        "time": "timestamp",
    }

    def __init__(self, connection: Any, schema: str, wait_seconds: float | None = None) -> None:
        super().__init__(connection, schema)
        wait = _WAIT_SECONDS if wait_seconds is None else wait_seconds
        self.rows(f"pragma busy_timeout = {round(wait * 1000)}")
        self.execute("pragma foreign_keys = on")  # or pruning would orphan users' own rows
        # With a write-ahead log (WAL), readers go on during the load.
        self.rows("pragma journal_mode = wal")

    def finish(self) -> None:
        """Leave WAL mode, in which only those who may write to the folder can open the file."""
        with suppress(self.connection.Error, OSError):
            self.execute("pragma journal_mode = delete")
        with suppress(self.connection.Error, OSError):
            if self.rows("pragma journal_mode") == [("wal",)]:
                self.warn(
                    "The SQLite warehouse stays in WAL mode, as another program has it open. Users "
                    "who may not write to its folder cannot open it once that program has closed "
                    "it. The next load that finds it closed puts that right."
                )

    def comments(self) -> dict[str, str]:
        query = "select lower(name), coalesce(sql, '') from sqlite_master where type != 'trigger'"
        return dict(self.rows(query))

    def columns(self, name: str) -> list[str]:
        found = self.rows(f"select name from pragma_table_info({self.literal(name)}) order by cid")
        return [column for (column,) in found]

    def view_query(self, name: str) -> str:
        return self.comments()[name]

    def keyed_tables(self) -> set[str]:
        found = self.rows(
            "select m.name from sqlite_master m, pragma_index_list(m.name) i "
            "where m.type = 'table' and (i.origin = 'pk' or i.name = m.name || '_key')"
        )
        return {name for (name,) in found}

    def create_schema(self) -> None:
        pass

    def _begin(self) -> None:
        # The driver's own transaction is deferred, and would not wait for another writer.
        self.execute("rollback")
        self.execute("begin immediate")

    def path(self, name: str) -> str:
        return quoted(name)

    def add_key(self, table: str, key: Sequence[str]) -> None:
        self._index_as_key(table, key)  # a stored table can take no primary key

    def replace_view(self, name: str, query: str) -> None:
        # Views on it find it by name, and so outlast this. Its triggers go with it.
        triggers = self.rows(
            "select sql from sqlite_master "
            f"where type = 'trigger' and lower(tbl_name) = {self.literal(name)} order by rowid"
        )
        self.execute(f"drop view {quoted(name)}")
        self.create_view(name, query, "")
        for (trigger,) in triggers:
            self.execute(trigger)

    def _create(self, kind: str, name: str, body: str, description: str) -> None:
        self.execute(f"create {kind} {quoted(name)} /* {MARK} */ {body}")

    def _comment(self, kind: str, target: str, text: str) -> None:
        pass

    def append(self, table: str, rows: pa.RecordBatchReader) -> None:
        """Load rows, with each exact amount as its nearest float, since SQLite has no decimals.

        Up to 15 digits that gives every cent back. Text would be exact too, but compare and sort
        wrongly ('9.00' > '10.00'), and whole cents would differ a hundredfold from other databases.
        """
        schema = pa.schema(
            field.with_type(pa.float64()) if pa.types.is_decimal(field.type) else field
            for field in rows.schema
        )

        def with_floats(batch: pa.RecordBatch) -> pa.RecordBatch:
            # Arrow's direct cast may miss the nearest float.
            columns = [
                cells.cast(pa.string()).cast(pa.float64())
                if pa.types.is_decimal(cells.type)
                else cells
                for cells in batch.columns
            ]
            return pa.RecordBatch.from_arrays(columns, schema=schema)

        self._ingest(table, pa.RecordBatchReader.from_batches(schema, map(with_floats, rows)))

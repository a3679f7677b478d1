"""An SQLite file as a warehouse. It has no schemas and no comments on columns."""

from collections.abc import Iterable
from typing import Any, ClassVar

import pyarrow as pa

from consignflow.schemas.columns import Column, Kind
from consignflow.tasks.warehouse.database import MARK, Database, quoted

_WAIT_MILLISECONDS = 5000


class SQLite(Database):
    """MARK is an SQL comment within each definition, whose text SQLite keeps."""

    TYPES: ClassVar[dict[Kind, str]] = Database.TYPES | {"number": "real", "time": "timestamp"}

    def __init__(self, connection: Any, schema: str) -> None:
        super().__init__(connection, schema)
        self.rows(f"pragma busy_timeout = {_WAIT_MILLISECONDS}")
        # With a write-ahead log, readers go on during a load. A file in use keeps its own mode.
        if not self.comments():
            self.rows("pragma journal_mode = wal")

    def comments(self) -> dict[str, str]:
        query = "select lower(name), coalesce(sql, '') from sqlite_master where type != 'trigger'"
        return dict(self.rows(query))

    def columns(self, name: str) -> list[str]:
        found = self.rows(f"select name from pragma_table_info({self.literal(name)}) order by cid")
        return [column for (column,) in found]

    def create_schema(self) -> None:
        pass

    def _begin(self) -> None:
        # The driver's own transaction is deferred, and would not wait for another writer.
        self.execute("rollback")
        self.execute("begin immediate")

    def path(self, name: str) -> str:
        return quoted(name)

    def create_table(self, name: str, columns: Iterable[Column], description: str) -> None:
        definitions = ", ".join(map(self.definition, columns))
        self.execute(f"create table {quoted(name)} (/* {MARK} */ {definitions})")

    def define_view(self, name: str, query: str, description: str) -> None:
        # Views on it find it by name, and so outlast this.
        self.execute(f"drop view if exists {quoted(name)}")
        self.execute(f"create view {quoted(name)} as /* {MARK} */ {query}")

    def describe(self, name: str, columns: Iterable[Column]) -> None:
        pass

    def append(self, table: str, rows: pa.RecordBatchReader) -> None:
        self._ingest(table, rows)

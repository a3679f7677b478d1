"""A DuckDB file as a warehouse."""

from typing import Any

import pyarrow as pa

from consignflow.tasks.warehouse.database import Database, quoted


class DuckDB(Database):
    def __init__(self, connection: Any, schema: str) -> None:
        super().__init__(connection, schema)
        # The catalog is named after the file, and so may have the schema's name too.
        ((self._catalog,),) = self.rows("select current_database()")
        self._here = (
            f"database_name = current_database() and lower(schema_name) = "
            f"lower({self.literal(schema)})"
        )

    def comments(self) -> dict[str, str]:
        return dict(
            self.rows(
                "select lower(table_name), coalesce(comment, '') from duckdb_tables() "
                f"where {self._here} union all "
                "select lower(view_name), coalesce(comment, '') from duckdb_views() "
                f"where {self._here}"
            )
        )

    def columns(self, name: str) -> list[str]:
        return [column for column, *_ in self.rows(f"describe {self.path(name)}")]

    def create_schema(self) -> None:
        self.execute(f"create schema if not exists {quoted(self._catalog)}.{quoted(self.schema)}")

    def _begin(self) -> None:
        """DuckDB has locked the whole file since it was opened."""

    def path(self, name: str) -> str:
        return f"{quoted(self._catalog)}.{super().path(name)}"

    def index_runs(self, table: str) -> None:
        """DuckDB skips other runs by the least and greatest run_id of each row group."""

    def append(self, table: str, rows: pa.RecordBatchReader) -> None:
        # This driver goes by position, and needs every column of the table.
        with self.connection.cursor() as cursor:
            cursor.execute(f"select * from {self.path(table)} limit 0")
            stored = cursor.fetch_arrow_table().schema
        given = {field.name: field for field in rows.schema}
        schema = pa.schema(given.get(field.name, field) for field in stored)

        def padded(batch: pa.RecordBatch) -> pa.RecordBatch:
            columns = [
                batch[field.name] if field.name in given else pa.nulls(len(batch), field.type)
                for field in schema
            ]
            return pa.RecordBatch.from_arrays(columns, schema=schema)

        whole = pa.RecordBatchReader.from_batches(schema, map(padded, rows))
        self._ingest(table, whole, catalog_name=self._catalog, db_schema_name=self.schema)

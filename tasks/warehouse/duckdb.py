"""A DuckDB file as a warehouse."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from consignflow.tasks.warehouse.database import Database, quoted


def create_file(driver: Any, path: Path) -> None:
    """Create an empty database in the storage format that every DuckDB since 1.0 opens."""
    name = str(path).replace("'", "''")
    with driver.connect(":memory:", autocommit=True) as memory, memory.cursor() as cursor:
        cursor.execute(f"attach '{name}' as warehouse (storage_version 'v1.0.0')")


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

    def view_query(self, name: str) -> str:
        query = f"select sql from duckdb_views() where {self._here} and view_name = "
        return str(self.rows(query + self.literal(name))[0][0])

    def keyed_tables(self) -> set[str]:
        found = self.rows(
            f"select table_name from duckdb_tables() where {self._here} and has_primary_key union "
            f"select table_name from duckdb_indexes() where {self._here} "
            "and index_name = table_name || '_key'"
        )
        return {name for (name,) in found}

    def add_key(self, table: str, key: Sequence[str]) -> None:
        its_indexes = f"duckdb_indexes() where {self._here} and table_name = {self.literal(table)}"
        if self.rows(f"select 1 from {its_indexes}"):  # DuckDB then refuses a primary key
            self._index_as_key(table, key)
        else:
            super().add_key(table, key)

    def replace_view(self, name: str, query: str) -> None:
        # Replacing it loses the comments, which users may have edited.
        comment = self.comments()[name]
        of_columns = self.rows(
            f"select column_name, comment from duckdb_columns() where {self._here} "
            f"and table_name = {self.literal(name)} and comment is not null"
        )
        self.execute(f"create or replace view {self.path(name)} as {query}")
        self._comment("view", self.path(name), comment)
        for column, text in of_columns:
            self._comment("column", f"{self.path(name)}.{quoted(column)}", text)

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

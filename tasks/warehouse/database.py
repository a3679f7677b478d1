"""A connection to a warehouse, and the SQL that its three kinds have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import pyarrow as pa

from consignflow.schemas.columns import Column, Kind, Table
from consignflow.schemas.errors import RunError

MARK = "Made by consignflow."
"""In the comment of each of our tables and views. An object without it is never changed."""


def quoted(name: str) -> str:
    """A name as a quoted SQL identifier, which may be a reserved word or hold any character."""
    return '"' + name.replace('"', '""') + '"'


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(quoted, names))


class Database(ABC):
    """One schema of a warehouse. Tables and views are given by their bare, unquoted names."""

    TYPES: ClassVar[dict[Kind, str]] = {
        "text": "text",
        "number": "double precision",
        "integer": "bigint",
        "boolean": "boolean",
        "money": "numeric(18, 2)",
        "date": "date",
        "time": "timestamp with time zone",
    }

    KEYS_BY_LINE: ClassVar[bool] = False
    """Whether the largest tables, with rows for each line, get primary keys too. They do where the
    load then stays within 1.5 times a bare ingest, by benchmarks/warehouse.py."""

    explain: Callable[[Exception], RunError]
    """Words a driver's error, with no secret in it. Whoever opens the connection sets it."""

    def __init__(self, connection: Any, schema: str) -> None:
        """Take over an ADBC connection that is in autocommit mode."""
        self.connection, self.schema = connection, schema
        self.warnings: list[str] = []
        """What a person should hear of, although the load goes on."""

    def warn(self, message: str, *values: object) -> None:
        """Note a warning, whose `message` has a % field for each of the values."""
        self.warnings.append(message % values)

    @abstractmethod
    def comments(self) -> dict[str, str]:
        """The name of every object in the schema, with the text in which MARK would stand."""

    @abstractmethod
    def columns(self, name: str) -> list[str]:
        """The columns of a table or view, in their order."""

    @abstractmethod
    def view_query(self, name: str) -> str:
        """A view's definition, as the database has stored it."""

    @abstractmethod
    def keyed_tables(self) -> set[str]:
        """The tables that have a primary key, or our unique index in its place."""

    @abstractmethod
    def replace_view(self, name: str, query: str) -> None:
        """Give a view another query, and keep all that users have set on it or built on it."""

    @abstractmethod
    def create_schema(self) -> None:
        """Create the schema, unless it exists."""

    @abstractmethod
    def _begin(self) -> None:
        """Take what locks keep another load out until this transaction ends."""

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all that the block does, or none of it."""
        self.connection.adbc_connection.set_autocommit(False)
        try:
            self._begin()
            yield
            self.connection.adbc_connection.commit()
        except BaseException:
            with suppress(Exception):  # the connection may be lost, which rolls back too
                self.connection.adbc_connection.rollback()
                self.connection.adbc_connection.set_autocommit(True)
            raise
        self.connection.adbc_connection.set_autocommit(True)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Raise a driver's error as RunError, for a step whose failure need not end the load."""
        try:
            yield
        except (self.connection.Error, OSError) as error:
            raise self.explain(error) from None

    def finish(self) -> None:  # noqa: B027
        """Leave the database as its readers need it, before the connection is closed."""

    def execute(self, statement: str) -> None:
        with self.connection.cursor() as cursor:
            cursor.adbc_statement.set_sql_query(statement)
            cursor.adbc_statement.execute_update()

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        with self.connection.cursor() as cursor:
            cursor.execute(query)
            return list(cursor.fetchall())

    def literal(self, text: str) -> str:
        """Text as an SQL string. Statements that define objects cannot take parameters."""
        return "'" + text.replace("'", "''") + "'"

    def path(self, name: str) -> str:
        """The qualified and quoted name of a table or view."""
        return f"{quoted(self.schema)}.{quoted(name)}"

    def path_in_view(self, name: str) -> str:
        """How a view's definition names a table."""
        return quoted(name)

    def definition(self, column: Column) -> str:
        return f"{quoted(column.name)} {self.TYPES[column.kind]}"

    def create_table(self, table: Table, required: Sequence[str]) -> None:
        """Create a table, with its key if it has one, and NOT NULL on the columns `required`."""
        parts = [self.definition(c) + " not null" * (c.name in required) for c in table.columns]
        if table.key:
            parts.append(f"primary key ({listed(table.key)})")
        self._create("table", table.name, f"({', '.join(parts)})", table.description)
        self.describe(table.name, table.columns)

    def create_view(self, name: str, query: str, description: str) -> None:
        self._create("view", name, f"as {query}", description)

    def add_key(self, table: str, key: Sequence[str]) -> None:
        self.execute(f"alter table {self.path(table)} add primary key ({listed(key)})")

    def unreplicable_tables(self) -> set[str]:
        """The tables from which no row could be deleted under logical replication."""
        return set()

    def index_runs(self, table: str) -> None:
        """Index run_id, so that reading or deleting one run does not scan them all."""
        self.execute(f"create index {quoted(f'{table}_run_id')} on {self.path(table)} (run_id)")

    def add_column(self, table: str, column: Column) -> None:
        self.execute(f"alter table {self.path(table)} add column {self.definition(column)}")

    def describe(self, name: str, columns: Iterable[Column]) -> None:
        """Put each column's description and unit in its comment."""
        for column in columns:
            self._comment("column", f"{self.path(name)}.{quoted(column.name)}", column.label)

    def yield_to_readers(self) -> None:  # noqa: B027
        """For the rest of the transaction, fail rather than hold readers up."""

    def append(self, table: str, rows: pa.RecordBatchReader) -> None:
        """Bulk-load rows. Columns of the table that they lack are left null."""
        self._ingest(table, rows, db_schema_name=self.schema)

    def _ingest(self, table: str, rows: pa.RecordBatchReader, **place: str) -> None:
        with self.connection.cursor() as cursor:
            cursor.adbc_ingest(table, rows, mode="append", **place)

    def _index_as_key(self, table: str, key: Sequence[str]) -> None:
        index = quoted(f"{table}_key")
        self.execute(f"create unique index {index} on {self.path(table)} ({listed(key)})")

    def _create(self, kind: str, name: str, body: str, description: str) -> None:
        """Create a table or view that bears MARK."""
        self.execute(f"create {kind} {self.path(name)} {body}")
        self._comment(kind, self.path(name), f"{description} {MARK}")

    def _comment(self, kind: str, target: str, text: str) -> None:
        self.execute(f"comment on {kind} {target} is {self.literal(text)}")

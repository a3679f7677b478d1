"""Make the warehouse's tables, keys and views, and bring those of an earlier release up to date.

Tables, views, columns and keys are only ever added, so what users have built on them, or set on
them, goes on working.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from consignflow.schemas.columns import Column, Table
from consignflow.schemas.errors import RunError
from consignflow.tasks.warehouse.database import MARK, Database, listed

_MOST_ROWS_TO_KEY = 1_000_000

FEED = Table(
    "consignflow_feed",
    "The output that feeds this warehouse, in one row.",
    ("output",),
    (
        Column("output", "text", "Its folder or s3:// prefix"),
        Column("settled_until", "text", "Its runs up to this id are not loaded unasked"),
    ),
)


def history(name: str) -> str:
    """The name of the table with every kept run's rows of a result table."""
    return f"{name}_history"


def own_objects(database: Database, tables: Sequence[Table]) -> set[str]:
    """Which of our tables and views exist. Raises RunError if others' objects have their names."""
    comments = database.comments()
    ours = {FEED.name, *(name for t in tables for name in (t.name, history(t.name)))}
    present = ours.intersection(comments)
    if foreign := sorted(name for name in present if MARK not in comments[name]):
        raise RunError(
            f"The warehouse already has {', '.join(map(database.path, foreign))}, which "
            f'consignflow did not make (its own have "{MARK}" in their comments) and will not '
            "change. Rename what is there, or choose another file, or schema in [warehouse]."
        )
    return present


def create_missing(database: Database, tables: Sequence[Table]) -> None:
    """Create the tables and views that do not exist yet."""
    database.create_schema()
    present = own_objects(database, tables)
    if FEED.name not in present:
        database.create_table(FEED, FEED.key)
    for table in tables:
        if (name := history(table.name)) not in present:
            key, description = _key(database, table), f"{table.description} Every run kept."
            stored = replace(table, name=name, description=description, key=key)
            database.create_table(stored, required=("run_id", *table.key))
            if not key:
                database.index_runs(name)
    _make_replicable(database, {history(table.name) for table in tables} - present)
    for table in tables:
        if table.name not in present:
            query = _latest_rows(database, table, [])
            database.create_view(table.name, query, f"{table.description} The latest run.")
            database.describe(table.name, table.columns)


def upgrade(database: Database, tables: Sequence[Table]) -> None:
    """Give stored tables the columns and keys that they lack, and stored views today's query.

    Earlier runs have nulls in a new column. This alone locks readers out. Each change has a brief
    transaction of its own, since with one exclusive lock at a time there can be no deadlock with a
    reader.
    """
    with database.transaction():
        present = own_objects(database, tables)
        stored = [table for table in tables if history(table.name) in present]
        narrow = [table for table in stored if _lacking(database, history(table.name), table)]
        keyed, unreplicable = database.keyed_tables(), database.unreplicable_tables()
        views = [t for t in stored if t.name in present and _is_outdated(database, t)]
    for table in narrow:
        with _briefly(database):
            added = _lacking(database, history(table.name), table)
            for column in added:
                database.add_column(history(table.name), column)
            database.describe(history(table.name), added)
    for table in stored:
        if history(table.name) not in keyed and (key := _key(database, table)):
            _add_key(database, history(table.name), key)
    for name in sorted(unreplicable & present):
        with _briefly(database):
            _make_replicable(database, {name})
    for table in views if history("run") in present else ():
        with _briefly(database):
            shown, added = database.columns(table.name), _lacking(database, table.name, table)
            database.replace_view(table.name, _latest_rows(database, table, shown))
            database.describe(table.name, added)


def _key(database: Database, table: Table) -> tuple[str, ...]:
    """The primary key of a table's history; empty if it gets none."""
    if table.name == "run":
        return ("run_id",)
    is_by_line = {"consignee_id", "item_id"} <= set(table.key)
    return ("run_id", *table.key) if table.key and (database.KEYS_BY_LINE or not is_by_line) else ()


def _add_key(database: Database, name: str, key: Sequence[str]) -> None:
    """Add a key to a stored table, unless indexing it would lock readers out for long."""
    try:
        with database.explaining(), _briefly(database):
            beyond = f"select 1 from {database.path(name)} limit 1 offset {_MOST_ROWS_TO_KEY}"
            # Another load may have come first.
            if name not in database.keyed_tables() and not database.rows(beyond):
                database.add_key(name, key)
    except RunError as error:
        database.warn("%s has no key yet, and the next load tries again. %s", name, error)


def _make_replicable(database: Database, names: set[str]) -> None:
    """Let logical replication identify the rows of tables without a key, by all their columns."""
    for name in sorted(names and names & database.unreplicable_tables()):
        database.execute(f"alter table {database.path(name)} replica identity full")


@contextmanager
def _briefly(database: Database) -> Iterator[None]:
    with database.transaction():
        database.yield_to_readers()
        yield


def _lacking(database: Database, name: str, table: Table) -> list[Column]:
    """The columns of a result table that its history or view `name` does not have."""
    stored = database.columns(name)
    return [column for column in table.columns if column.name not in stored]


def _is_outdated(database: Database, table: Table) -> bool:
    """Whether a view lacks columns, or would show a backfill."""
    skips_backfills = re.search(r"(?is)\bwhere\b.*\bbackfill\b", database.view_query(table.name))
    return not skips_backfills or bool(_lacking(database, table.name, table))


def _latest_rows(database: Database, table: Table, shown: list[str]) -> str:
    """The query of a view. The columns `shown` so far keep their places."""
    rows, runs = (database.path_in_view(history(name)) for name in (table.name, "run"))
    return (
        f"select {listed(dict.fromkeys([*shown, *table.by_name]))} from {rows} "
        f"where run_id = (select max(run_id) from {runs} where backfill is not true)"
    )

"""Make the warehouse's tables and views, and add the columns that a newer release brings.

Tables, views and columns are only ever added, so users' own views and grants go on working.
"""

from collections.abc import Sequence

from consignflow.schemas.columns import Table
from consignflow.schemas.errors import RunError
from consignflow.tasks.warehouse.database import MARK, Database, quoted


def history(name: str) -> str:
    """The name of the table with every kept run's rows of a result table."""
    return f"{name}_history"


def own_objects(database: Database, tables: Sequence[Table]) -> set[str]:
    """Which of our tables and views exist. Raises RunError if others' objects have their names."""
    comments = database.comments()
    present = {name for t in tables for name in (t.name, history(t.name)) if name in comments}
    if foreign := sorted(name for name in present if MARK not in comments[name]):
        raise RunError(
            f"The warehouse already has {', '.join(map(database.path, foreign))}, which "
            f'consignflow did not make (its own have "{MARK}" in their comments) and will not '
            "change. Rename what is there, or choose another file, or schema in [warehouse]."
        )
    return present


def add_new_columns(database: Database, tables: Sequence[Table]) -> None:
    """Add the columns that existing tables and views lack; earlier runs have nulls in them.

    This alone locks readers out. Each table and each view has a brief transaction of its own, since
    with one exclusive lock at a time there can be no deadlock with a reader.
    """
    with database.transaction():
        present = own_objects(database, tables)
        outdated = [
            table
            for table in tables
            if history(table.name) in present
            and any(
                set(table.by_name) - set(database.columns(name))
                for name in present & {table.name, history(table.name)}
            )
        ]
    for table in outdated:
        with database.transaction():
            database.yield_to_readers()
            stored = database.columns(history(table.name))
            added = [column for column in table.columns if column.name not in stored]
            for column in added:
                database.add_column(history(table.name), column)
            database.describe(history(table.name), added)
        if table.name in present:
            with database.transaction():
                database.yield_to_readers()
                _define_view(database, table, database.columns(table.name))


def create_missing(database: Database, tables: Sequence[Table]) -> list[Table]:
    """Create the tables and views that do not exist yet, and return those whose tables are new."""
    database.create_schema()
    present = own_objects(database, tables)
    new = [table for table in tables if history(table.name) not in present]
    for table in new:
        name = history(table.name)
        database.create_table(name, table.columns, f"{table.description} Every run kept.")
        database.index_runs(name)
        database.describe(name, table.columns)
    for table in tables:
        if table.name not in present:
            _define_view(database, table, [])
    return new


def _define_view(database: Database, table: Table, shown: list[str]) -> None:
    """Define the view of the latest run. The columns `shown` so far keep their places."""
    columns = ", ".join(map(quoted, dict.fromkeys([*shown, *table.by_name])))
    rows, runs = (database.path_in_view(history(name)) for name in (table.name, "run"))
    query = f"select {columns} from {rows} where run_id = (select max(run_id) from {runs})"
    database.define_view(table.name, query, f"{table.description} The latest run.")
    database.describe(table.name, table.columns)

"""Copy one run's rows to the history tables or delete them, and choose the runs to keep."""

from dataclasses import dataclass
from functools import partial

from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.warehouse.database import Database
from consignflow.tasks.warehouse.layout import history
from consignflow.tasks.warehouse.run_files import RunFiles


@dataclass(frozen=True)
class LoadedRuns:
    """The ids of the runs in a warehouse, which sort by the time when each started."""

    live: frozenset[str]
    backfills: frozenset[str]

    def __contains__(self, run_id: str) -> bool:
        return run_id in self.live or run_id in self.backfills

    @property
    def latest(self) -> str | None:
        """The run that the views show."""
        return max(self.live, default=None)

    def adding(self, run: RunFiles) -> "LoadedRuns":
        if run.is_backfill:
            return LoadedRuns(self.live, self.backfills | {run.run_id})
        return LoadedRuns(self.live | {run.run_id}, self.backfills)

    def expired(self, keep_runs: int | None) -> list[str]:
        """All but the newest `keep_runs` live runs and as many backfills, oldest first."""
        if keep_runs is None:
            return []
        return sorted([*sorted(self.live)[:-keep_runs], *sorted(self.backfills)[:-keep_runs]])


def loaded_runs(database: Database) -> LoadedRuns:
    query = f"select run_id from {database.path(history('run'))} where backfill is"
    live, backfills = (database.rows(f"{query} {test}") for test in ("not true", "true"))
    return LoadedRuns(frozenset(row[0] for row in live), frozenset(row[0] for row in backfills))


def copy_run(database: Database, run: RunFiles) -> int:
    """Copy each table of which the warehouse has fewer rows than the run, and count those copied.

    The table run goes first, since users' foreign keys may refer to it.
    """
    copied = 0
    for table in sorted(run.tables, key=lambda table: table.name != "run"):
        if not (rows := run.row_counts.get(table.name)):
            continue
        its_rows = _rows_of(database, history(table.name), run.run_id)
        ((stored,),) = database.rows(f"select count(*) {its_rows}")
        if stored < rows:
            if stored:
                database.execute(f"delete {its_rows}")
            copied += run.copy(table, partial(database.append, history(table.name)))
    run.stop_if_cancelled()
    return copied


def delete_run(database: Database, run_id: str) -> None:
    """Delete a run from every history table, and from run_history last."""
    for name in sorted(OUTPUT_TABLES, key=lambda name: name == "run"):
        database.execute(f"delete {_rows_of(database, history(name), run_id)}")


def _rows_of(database: Database, table: str, run_id: str) -> str:
    return f"from {database.path(table)} where run_id = {database.literal(run_id)}"

"""Copy one published nightly run to the warehouse, in one transaction."""

import threading
from contextlib import ExitStack
from functools import partial

from consignflow.schemas.errors import RunError
from consignflow.schemas.findings import counted
from consignflow.schemas.warehouse import Warehouse
from consignflow.tasks.databases import in_background
from consignflow.tasks.warehouse.connecting import in_warehouse
from consignflow.tasks.warehouse.database import Database
from consignflow.tasks.warehouse.layout import add_new_columns, create_missing, history
from consignflow.tasks.warehouse.run_files import RunFiles

_STOP_SECONDS = 5


def load_run(folder: str, settings: Warehouse) -> str:
    """Copy a published run to the SQL warehouse. Repeating it does no harm.

    Args:
        folder: The run's own folder or s3:// prefix.
        settings: Where the warehouse is, and how many runs it keeps.

    Returns:
        A sentence that says what was done.

    Raises:
        TransientError: It failed in a way that may pass. The warehouse has the runs it had.
        RunError: It failed in a way that lasts. The warehouse has the runs it had.
    """
    cancelled, ended = threading.Event(), threading.Event()

    def load() -> str:
        with ExitStack() as stack:
            stack.callback(ended.set)
            run = RunFiles(folder, stack, cancelled)
            return in_warehouse(settings, partial(_load, run, settings.keep_runs, cancelled))

    def stop() -> None:
        cancelled.set()
        ended.wait(_STOP_SECONDS)  # a driver that is still fetching batches would crash our exit

    return in_background(load, stop)


def _load(
    run: RunFiles, keep_runs: int | None, cancelled: threading.Event, database: Database
) -> str:
    add_new_columns(database, run.tables)
    with database.transaction():
        new_tables = create_missing(database, run.tables)
        query = f"select run_id from {database.path(history('run'))}"
        loaded = {run_id for (run_id,) in database.rows(query)}
        kept = sorted(loaded | {run.run_id}, reverse=True)[:keep_runs]
        rows = 0
        if run.run_id in kept:
            for table in new_tables if run.run_id in loaded else run.tables:
                rows += run.copy(table, partial(database.append, history(table.name)))
        if expired := ", ".join(map(database.literal, sorted(loaded.difference(kept)))):
            for table in run.tables:
                target = database.path(history(table.name))
                database.execute(f"delete from {target} where run_id in ({expired})")
        if cancelled.is_set():
            raise RunError("The load was stopped.")
    if run.run_id not in kept:
        return (
            f"Run {run.run_id} is not in the warehouse: it is older than the "
            f"{counted(len(kept), 'run')} kept there. Raise keep_runs in [warehouse] to load it."
        )
    done = (
        f"The warehouse already has run {run.run_id}."
        if run.run_id in loaded and not rows
        else f"Loaded run {run.run_id} into the warehouse: {counted(rows, 'row')}."
    )
    return done if kept[0] == run.run_id else f"{done} The latest there is still {kept[0]}."

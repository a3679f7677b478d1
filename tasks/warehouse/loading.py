"""Copy a published nightly run to the warehouse, make up missed loads, and delete old runs."""

import shlex
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from consignflow.schemas.errors import RunError, TransientError, UsageError
from consignflow.schemas.findings import counted
from consignflow.schemas.warehouse import Warehouse
from consignflow.tasks.storage.databases import in_background
from consignflow.tasks.warehouse.connecting import in_warehouse
from consignflow.tasks.warehouse.database import Database
from consignflow.tasks.warehouse.feed import Feed, output_of, read_feed, write_feed
from consignflow.tasks.warehouse.layout import create_missing, upgrade
from consignflow.tasks.warehouse.run_files import RunFiles
from consignflow.tasks.warehouse.runs import copy_run, delete_run, loaded_runs

_STOP_SECONDS = 5
_MOST_MADE_UP = 31
"""Missed runs that one load makes up. A longer gap is more likely a pause than a failure."""


class Loaded(NamedTuple):
    """What a load has to tell a person."""

    done: str
    warnings: list[str]


def load_run(folder: str, settings: Warehouse, *, on_request: bool = False) -> Loaded:
    """Copy a published run to the SQL warehouse. Repeating it does no harm.

    Earlier runs of its output whose loads were missed follow it. A failure to load those, or to
    delete old runs, is a warning.

    Args:
        folder: The run's own folder or s3:// prefix.
        settings: Where the warehouse is, and how many runs it keeps.
        on_request: A user asked for this very load. Only then is a run taken from another output
            than the one that feeds the warehouse. If it becomes the latest, its output takes over.

    Returns:
        Sentences that say what was done, and any warnings.

    Raises:
        TransientError: It failed in a way that may pass. The warehouse has the runs it had.
        RunError: It failed in a way that lasts. The warehouse has the runs it had.
    """
    cancelled, ended = threading.Event(), threading.Event()

    def load() -> Loaded:
        with ExitStack() as stack:
            stack.callback(ended.set)
            open_files = partial(RunFiles, cancelled=cancelled)
            run = open_files(folder, stack)
            work = partial(_load, run, folder, settings.keep_runs, on_request, open_files)
            return in_warehouse(
                settings, lambda database: Loaded(work(database), database.warnings)
            )

    def stop() -> None:
        cancelled.set()
        ended.wait(_STOP_SECONDS)  # a driver that is still fetching batches would crash our exit

    return in_background(load, stop)


def _load(
    run: RunFiles,
    folder: str,
    keep_runs: int | None,
    on_request: bool,
    open_files: Callable[[str, ExitStack], RunFiles],
    database: Database,
) -> str:
    output = output_of(folder)
    upgrade(database, run.tables)
    with database.transaction():
        create_missing(database, run.tables)
        feed, before = read_feed(database), loaded_runs(database)
        if feed and output not in (None, feed.output) and not on_request:
            return _turn_away(database, run, folder, feed)
        done = _copy(database, run, keep_runs)
        if output and loaded_runs(database).latest == run.run_id:
            settled = feed.settled_until if feed else before.latest or run.run_id
            write_feed(database, feed := Feed(output, settled))
    if feed and feed.output == output:
        done += _make_up(database, feed, run, keep_runs, open_files)
    _prune(database, run, keep_runs)
    latest = loaded_runs(database).latest
    return done if latest in (None, run.run_id) else f"{done} The latest there is still {latest}."


def _turn_away(database: Database, run: RunFiles, folder: str, feed: Feed) -> str:
    output = output_of(folder) or folder
    database.warn(
        "The warehouse is fed by %s, so this run in %s is not loaded, and the views are unchanged. "
        "%s: %s",
        feed.output,
        output,
        "To add it to the history" if run.is_backfill else "If the output has moved for good",
        _command(folder if run.is_backfill else output),
    )
    return f"Run {run.run_id} is not in the warehouse, which another output feeds."


def _copy(database: Database, run: RunFiles, keep_runs: int | None) -> str:
    """Copy a run unless it is too old to be kept, and say what was done."""
    loaded = loaded_runs(database)
    if run.run_id in loaded.adding(run).expired(keep_runs):
        return (
            f"Run {run.run_id} is not loaded: it is older than the "
            f"{counted(keep_runs or 0, 'backfill' if run.is_backfill else 'run')} kept in the "
            "warehouse. Raise keep_runs in [warehouse] to load it."
        )
    rows = counted(copied := copy_run(database, run), "row")
    if run.run_id not in loaded:
        kind = "backfill" if run.is_backfill else "run"
        return f"Loaded {kind} {run.run_id} into the warehouse: {rows}."
    if copied:
        return f"Repaired run {run.run_id}, which the warehouse had only in part: {rows}."
    return f"The warehouse already has run {run.run_id}."


def _make_up(
    database: Database,
    feed: Feed,
    run: RunFiles,
    keep_runs: int | None,
    open_files: Callable[[str, ExitStack], RunFiles],
) -> str:
    """Load the missed runs before `run`, newest first, each in a transaction of its own.

    After a failure that may pass, the next load tries again. Any other is told once.
    """
    made_up = 0
    try:
        missed = feed.missed_before(run.run_id, loaded_runs(database))
        for folder in missed[:_MOST_MADE_UP]:
            try:
                with ExitStack() as stack, database.explaining():
                    made_up += _load_missed(database, open_files(folder, stack), keep_runs)
            except TransientError:
                raise
            except (RunError, UsageError) as error:
                run.stop_if_cancelled()
                database.warn("A missed load is left out. %s Then: %s", error, _command(folder))
        has_room = keep_runs is None or len(loaded_runs(database).live) < keep_runs
        if (left := missed[_MOST_MADE_UP:]) and has_room:
            database.warn(
                "The warehouse lacks %s from before the %d that one load makes up. Load any that "
                "you need, as in: %s",
                counted(len(left), "older run"),
                _MOST_MADE_UP,
                _command(left[0]),
            )
        with database.explaining(), database.transaction():
            now = read_feed(database) or feed  # another load may have changed it
            if now.output == feed.output and now.settled_until < run.run_id:
                write_feed(database, replace(now, settled_until=run.run_id))
    except RunError as error:
        run.stop_if_cancelled()
        database.warn("Missed loads are left for the next one to make up. %s", error)
    return f" Made up {counted(made_up, 'missed load')}." if made_up else ""


def _load_missed(database: Database, run: RunFiles, keep_runs: int | None) -> bool:
    upgrade(database, run.tables)
    with database.transaction():
        _copy(database, run, keep_runs)
        return run.run_id in loaded_runs(database)


def _prune(database: Database, run: RunFiles, keep_runs: int | None) -> None:
    """Delete the runs beyond `keep_runs`. One that a user's own rows refer to stays, whole."""
    for run_id in loaded_runs(database).expired(keep_runs):
        run.stop_if_cancelled()
        try:
            with database.explaining(), database.transaction():
                delete_run(database, run_id)
        except RunError as error:
            database.warn(
                "Run %s is beyond keep_runs, but stays until a later load can delete it. %s",
                run_id,
                error,
            )


def _command(location: str) -> str:
    return f"consignflow load --output {shlex.quote(location)} --config YOUR_SETTINGS"

"""The steps of publishing a nightly run atomically, shared by local folders and S3.

An output location holds:

- runs/RUN_ID/: the tables and the report of each published run.
- failed/RUN_ID/: what was kept of each failed run.
- latest.txt: the pointer, which holds the latest run's id. A local folder also has the symbolic
  link latest.
- .catalogue.json: a cache of the runs' planning dates.
- .staging/: work in progress.
"""

import logging
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from consignflow.schemas.errors import RunError
from consignflow.schemas.settings import Output
from consignflow.tasks.publish.catalogue import CACHE, RUNS, Catalogue, Listed, oldest
from consignflow.tasks.publish.run_record import RUN_ID
from consignflow.tasks.storage import locations

FAILED, STAGING, LATEST, POINTER = "failed", ".staging", "latest", "latest.txt"

logger = logging.getLogger(__name__)


class Destination(ABC):
    """An output location. A nightly run is built in `staging`, on a local disk, then published.

    Within `claimed`, write the files to `staging`. Then call `flush_staging` and `publish`, or else
    `record_failure`.
    """

    def __init__(self, location: str, settings: Output, workspace: Path) -> None:
        self.location = location
        self._settings = settings
        self._workspace = workspace
        self.staging = workspace / STAGING / "run"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the output against other runs, and provide an empty `staging`, for the block.

        The operating system holds the lock, so a killed run does not leave it behind.
        """
        self._workspace.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self._workspace / ".lock", fallback_to_soft=False)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            logger.warning("Waiting for another run on %s to finish", self.location)
            try:
                lock.acquire(timeout=self._settings.lock_timeout_seconds)
            except Timeout:
                raise RunError(
                    f"Another run is still writing to {self.location}. Let it finish, or raise "
                    "lock_timeout_seconds in [output]."
                ) from None
        try:
            self._clear_leftovers()
            self.staging.mkdir(parents=True)
            yield
        finally:
            shutil.rmtree(self.staging.parent, ignore_errors=True)
            lock.release()

    def latest_run(self) -> str | None:
        """The run that the pointer names or, if the pointer is damaged, the newest live run."""
        run_id = self._pointed_at()
        if run_id or not locations.find(locations.join(self.location, POINTER)):
            return run_id
        return max((run.id for run in Catalogue.at(self.location).live), default=None)

    def location_of(self, run_id: str) -> str:
        """Where a run is once it has been published."""
        return locations.join(self.location, RUNS, run_id)

    def publish(self, run: Listed, others: Catalogue, *, prune: bool = True) -> None:
        """Store the staged run and, unless it is a backfill, make it the latest.

        Call `flush_staging` first. If it fails it may be called again, and then goes on from where
        it stopped.

        Args:
            run: The id to publish it under, its planning date, and whether it is a backfill.
            others: The runs that were there before.
            prune: Whether to delete old runs beyond `keep_runs` afterwards.
        """
        self._publish(run.id, as_latest=not run.is_backfill)
        catalogue = others.plus(run)
        with suppress(OSError):  # what the cache lacks is read from the runs
            self._replace(CACHE, catalogue.as_cache())
        if prune:
            self._prune(RUNS, lambda ids, keep: catalogue.surplus(ids, run, keep))

    def record_failure(self, run_id: str) -> str:
        """Store the staged files under failed/`run_id`, and return that location."""
        self.flush_staging()
        self._store(FAILED, run_id)
        self._prune(FAILED, lambda ids, keep: oldest(ids, run_id, keep))
        return locations.join(self.location, FAILED, run_id)

    def _pointed_at(self) -> str | None:
        """The id in the pointer; None if the pointer is absent or damaged."""
        pointer = locations.join(self.location, POINTER)
        if locations.find(pointer) is None:
            return None
        run_id = locations.read_bytes(pointer).decode(errors="replace").strip()
        return run_id if RUN_ID.fullmatch(run_id) else None

    def _prune(self, folder: str, surplus: Callable[[list[str], int], list[str]]) -> None:
        """Delete the runs that `surplus` picks, given all ids in `folder` and `keep_runs`."""
        if self._settings.keep_runs is None:
            return
        try:
            names = (e.name for e in locations.entries(locations.join(self.location, folder)))
            for run_id in surplus(list(filter(RUN_ID.fullmatch, names)), self._settings.keep_runs):
                self._delete(folder, run_id)
        except OSError as error:
            # The run is published; the next one will try again.
            logger.warning("Cannot delete old runs in %s: %s", self.location, error)

    def _clear_leftovers(self) -> None:
        """Remove what an interrupted run has left."""
        shutil.rmtree(self.staging.parent, ignore_errors=True)

    @abstractmethod
    def flush_staging(self) -> None:
        """Make the staged files durable (fsync).

        Never repeat it after a failure: the data may be lost, and a second flush would not say so.
        """

    @abstractmethod
    def _store(self, folder: str, run_id: str) -> None:
        """Put the staged files in folder/run_id, unless they are there already."""

    @abstractmethod
    def _publish(self, run_id: str, *, as_latest: bool) -> None:
        """Store the staged run under runs/, and then, if `as_latest`, point at it."""

    @abstractmethod
    def _replace(self, name: str, text: str) -> None:
        """Write a file at the top of the output in one step."""

    @abstractmethod
    def _delete(self, folder: str, run_id: str) -> None:
        """Delete folder/run_id in such a way that no reader meets half a run."""

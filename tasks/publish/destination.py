"""The steps of publishing a nightly run atomically, shared by local folders and S3.

An output location holds:

- runs/RUN_ID/: the tables and the report of each published run.
- failed/RUN_ID/: what was kept of each failed run.
- latest.txt: the pointer, which holds the latest run's id. A local folder also has the symbolic
  link latest.
- .staging/: work in progress.
"""

import logging
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from consignflow.schemas.errors import RunError
from consignflow.schemas.settings import Output
from consignflow.tasks import locations
from consignflow.tasks.publish.run_record import RUN_ID

RUNS, FAILED, STAGING, LATEST, POINTER = "runs", "failed", ".staging", "latest", "latest.txt"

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
        """The id of the latest published run, if there is one."""
        pointer = locations.join(self.location, POINTER)
        if locations.find(pointer) is None:
            return None
        run_id = locations.read_bytes(pointer).decode(errors="replace").strip()
        return run_id if RUN_ID.fullmatch(run_id) else None

    def location_of(self, run_id: str) -> str:
        """Where a run is once it has been published."""
        return locations.join(self.location, RUNS, run_id)

    def publish(self, run_id: str, *, prune: bool = True) -> None:
        """Make the staged run visible as the latest. Call `flush_staging` first.

        If it fails it may be called again, and then goes on from where it stopped.

        Args:
            run_id: The id to publish it under.
            prune: Whether to delete old runs beyond `keep_runs` afterwards.
        """
        self._publish(run_id)
        if prune:
            self._prune(RUNS, run_id)

    def record_failure(self, run_id: str) -> str:
        """Store the staged files under failed/`run_id`, and return that location."""
        self.flush_staging()
        self._store(FAILED, run_id)
        self._prune(FAILED, run_id)
        return locations.join(self.location, FAILED, run_id)

    def _prune(self, folder: str, current: str) -> None:
        """Delete all but the newest `keep_runs` runs in `folder`."""
        if self._settings.keep_runs is None:
            return
        try:
            names = [e.name for e in locations.entries(locations.join(self.location, folder))]
            others = [name for name in names if RUN_ID.fullmatch(name) and name != current]
            for run_id in others[::-1][self._settings.keep_runs - 1 :]:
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
    def fetch(self, run_id: str, name: str) -> Path:
        """Return a local path to the file `name` of a published run, downloading it if need be."""

    @abstractmethod
    def _store(self, folder: str, run_id: str) -> None:
        """Put the staged files in folder/run_id, unless they are there already."""

    @abstractmethod
    def _publish(self, run_id: str) -> None:
        """Store the staged run under runs/, and then point at it as the latest."""

    @abstractmethod
    def _delete(self, folder: str, run_id: str) -> None:
        """Delete folder/run_id in such a way that no reader meets half a run."""

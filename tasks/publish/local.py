"""Publish to a local folder by fsync and atomic rename, so a crash leaves a whole run or none."""

import logging
import os
import shutil
from pathlib import Path

from consignflow.schemas.settings import Output
from consignflow.tasks.publish.catalogue import RUNS
from consignflow.tasks.publish.destination import LATEST, POINTER, Destination
from consignflow.tasks.publish.run_record import RUN_ID

logger = logging.getLogger(__name__)


class LocalFolder(Destination):
    """An output folder on a local or mounted disk."""

    def __init__(self, location: str, settings: Output) -> None:
        self._root = Path(location).absolute()
        super().__init__(location, settings, self._root)

    def _pointed_at(self) -> str | None:
        link = self._root / LATEST
        if link.is_symlink() and RUN_ID.fullmatch(link.readlink().name):
            return link.readlink().name
        return super()._pointed_at()

    def flush_staging(self) -> None:
        for path in (*self.staging.iterdir(), self.staging):
            _flush(path)

    def _store(self, folder: str, run_id: str) -> None:
        stored = self._root / folder / run_id
        if not stored.exists():
            stored.parent.mkdir(exist_ok=True)
            self.staging.rename(stored)
        _flush(self._root / folder)

    def _publish(self, run_id: str, *, as_latest: bool) -> None:
        if not as_latest:
            self._store(RUNS, run_id)
            return
        # Pointer and link are made first, so that a full disk stops the run before any of it shows.
        pointer, link = self.staging.with_name(POINTER), self.staging.with_name(LATEST)
        pointer.write_text(f"{run_id}\n")
        _flush(pointer)
        latest = self._root / LATEST
        link.unlink(missing_ok=True)  # an earlier try may have made it
        if os.name != "nt":  # Windows cannot replace a link to a folder in one step
            try:
                link.symlink_to(Path(RUNS, run_id), target_is_directory=True)
            except OSError:
                if latest.is_symlink():
                    raise

        self._store(RUNS, run_id)
        if latest.exists() and not latest.is_symlink():
            # Copying the output folder turns the link into a folder, which would go stale.
            aside = latest.rename(self._root / f"{LATEST}-before-{run_id}")
            logger.warning("%s was not a link, and is now %s", latest, aside.name)
        if link.is_symlink():
            link.replace(latest)
        pointer.replace(self._root / POINTER)
        _flush(self._root)

    def _replace(self, name: str, text: str) -> None:
        draft = self.staging.with_name(name)
        draft.write_text(text)
        draft.replace(self._root / name)

    def _delete(self, folder: str, run_id: str) -> None:
        # Moved out of sight first, since deleting takes several steps.
        shutil.rmtree((self._root / folder / run_id).rename(self.staging.with_name(run_id)))


def _flush(path: Path) -> None:
    """Wait until a file's content, or a folder's list of files, is on the disk."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

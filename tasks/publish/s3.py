"""Publish to S3, which can neither rename nor lock.

The order of the uploads takes the place of an atomic rename. An empty marker in .staging/ comes
first, so that a later nightly run can find and remove an abandoned upload. run.parquet goes up
after the other files, so a run is complete exactly when it has that file. The pointer latest.txt is
written last.
"""

import hashlib
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyarrow import fs

from consignflow.schemas.settings import Output
from consignflow.tasks.publish.catalogue import RUNS
from consignflow.tasks.publish.destination import POINTER, STAGING, Destination
from consignflow.tasks.publish.run_record import RUN_ID
from consignflow.tasks.storage import locations
from consignflow.tasks.storage.scratch import private_folder

_LAST_FILE = "run.parquet"
_ABANDONED_AFTER_SECONDS = 24 * 3600


class S3Prefix(Destination):
    """An output location under an s3:// prefix. Runs are staged in a local temporary folder."""

    def __init__(self, location: str, settings: Output) -> None:
        self._s3, self._prefix = locations.file_system(location)
        workspace = private_folder(f"s3-{hashlib.sha256(self._prefix.encode()).hexdigest()[:16]}")
        # Whoever holds this machine's lock knows that markers with its signature are abandoned.
        self._signature = hashlib.sha256(f"{socket.gethostname()}{workspace}".encode()).hexdigest()
        self._uploaded: set[str] = set()
        self._unpublished: str | None = None
        super().__init__(location, settings, workspace)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with super().claimed():
            try:
                yield
            finally:
                run_id, self._unpublished = self._unpublished, None
                with suppress(OSError):  # the role may not delete, or S3 may be down
                    # A write of the pointer can succeed although its answer is lost.
                    if run_id and run_id != self._pointed_at():
                        self._remove(RUNS, run_id)

    def flush_staging(self) -> None:
        """Do nothing: the staged files need not outlast their upload."""

    def _store(self, folder: str, run_id: str) -> None:
        for path in sorted(self.staging.iterdir(), key=lambda path: path.name == _LAST_FILE):
            target = f"{self._prefix}/{folder}/{run_id}/{path.name}"
            # Sending a file twice could replace it by a part of itself, in a run that looks whole.
            if target not in self._uploaded:
                self._copy(str(path), fs.LocalFileSystem(), target, self._s3)
                self._uploaded.add(target)

    def _publish(self, run_id: str, *, as_latest: bool) -> None:
        marker = self._put_marker(run_id)
        self._unpublished = run_id
        self._store(RUNS, run_id)
        # Another machine may have published a newer one.
        if as_latest and run_id > (self._pointed_at() or ""):
            self._replace(POINTER, f"{run_id}\n")
        self._unpublished = None
        with suppress(OSError):  # the run is whole, and the next one clears the marker
            self._s3.delete_file(marker)

    def _replace(self, name: str, text: str) -> None:
        self._put(f"{self._prefix}/{name}", text)

    def _delete(self, folder: str, run_id: str) -> None:
        if folder == RUNS and (run_id == self.latest_run() or not self._is_complete(run_id)):
            return  # another machine has just published it, or is still uploading it
        self._remove(folder, run_id)

    def _remove(self, folder: str, run_id: str) -> None:
        """Delete a run, beginning with the file that makes it look whole."""
        marker = self._put_marker(run_id)
        if folder == RUNS and self._is_complete(run_id):
            self._s3.delete_file(f"{self._prefix}/{RUNS}/{run_id}/{_LAST_FILE}")
        self._s3.delete_dir(f"{self._prefix}/{folder}/{run_id}")
        self._s3.delete_file(marker)

    def _clear_leftovers(self) -> None:
        super()._clear_leftovers()
        markers = self._s3.get_file_info(fs.FileSelector(f"{self._prefix}/{STAGING}", True))
        # The first refusal ends it, so a role that cannot delete does no more work each night.
        with suppress(OSError):
            for marker in markers:
                run_id, _, signature = marker.base_name.partition(".")
                if not RUN_ID.fullmatch(run_id):
                    continue
                age = time.time() - marker.mtime.timestamp()
                if signature == self._signature or age > _ABANDONED_AFTER_SECONDS:
                    folder = locations.join(self.location, RUNS, run_id)
                    if not self._is_complete(run_id) and locations.find(folder):
                        self._s3.delete_dir(f"{self._prefix}/{RUNS}/{run_id}")
                    self._s3.delete_file(marker.path)

    def _is_complete(self, run_id: str) -> bool:
        return locations.find(locations.join(self.location, RUNS, run_id, _LAST_FILE)) is not None

    def _put_marker(self, run_id: str) -> str:
        """Announce that this machine is changing a run, and return the marker's path."""
        marker = f"{self._prefix}/{STAGING}/{run_id}.{self._signature}"
        self._put(marker, "")
        return marker

    def _put(self, path: str, text: str) -> None:
        # Copy a file: an output stream would commit partial text if a signal interrupted it.
        source = self.staging.with_name("upload")
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_bytes(text.encode())
        fs.copy_files(
            str(source),
            path,
            source_filesystem=fs.LocalFileSystem(),
            destination_filesystem=self._s3,
        )

    @staticmethod
    def _copy(source: str, origin: fs.FileSystem, target: str, destination: fs.FileSystem) -> None:
        fs.copy_files(source, target, source_filesystem=origin, destination_filesystem=destination)

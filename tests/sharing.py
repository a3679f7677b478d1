"""What the parallel workers of one test session share: servers, and the compiling of kernels."""

import os
from contextlib import ExitStack

import pytest
from filelock import FileLock
from numba.core import event

WORKER = os.environ.get("PYTEST_XDIST_WORKER")


class Shared:
    """Servers that the first worker to ask starts, and keeps up until no worker uses them."""

    def __init__(self, folder):
        self.folder, self._started = folder, ExitStack()
        self._in_use = FileLock(folder / f"{WORKER}.worker")
        self._in_use.acquire()

    def address(self, name, start):
        """The address of the named server. `start()` is a context manager that gives it."""
        note = self.folder / f"{name}.address"
        with FileLock(self.folder / f"{name}.lock"):
            if not note.exists():
                note.write_text(self._started.enter_context(start()))
                self._started.callback(note.unlink)
            return note.read_text()

    def close(self):
        """Wait for the other workers to finish, then stop the servers that this one started."""
        self._in_use.release()
        with self._started:
            for other in self.folder.glob("*.worker"):
                with FileLock(other):
                    pass


class CompilingInTurn(event.Listener):
    """Lets one worker compile at a time, so that the others find the kernel in numba's cache."""

    def __init__(self, folder):
        self._lock = FileLock(folder / "compiler.lock")

    def on_start(self, _event):
        self._lock.acquire()

    def on_end(self, _event):
        self._lock.release()


_SHARED = pytest.StashKey[Shared]()


@pytest.fixture(scope="session", autouse=True)
def shared(request, tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    shared = request.config.stash[_SHARED] = Shared(own.parent if WORKER else own)
    if WORKER:
        event.register("numba:compiler_lock", CompilingInTurn(shared.folder))
        # The commands that tests spawn take no turns, so the usual kernels must be ready for them.
        request.getfixturevalue("clean_output")
    return shared


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session):
    # Not in the fixture, where the wait would count as the last test's time.
    if shared := session.config.stash.get(_SHARED, None):
        shared.close()

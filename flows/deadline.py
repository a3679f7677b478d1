"""A watchdog that ends a nightly run after timeout_seconds, whatever it is doing."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from consignflow.schemas.errors import RunError

_GRACE_SECONDS = 10


class _TimeIsUp(BaseException):
    """Not an Exception, so that no reader takes it for a fault of its input."""


@contextmanager
def deadline(seconds: float | None, before_exit: Callable[[str], None]) -> Iterator[None]:
    """Interrupt the block after `seconds`, and raise RunError.

    Compiled code cannot be interrupted. If the block has not ended _GRACE_SECONDS later, the
    process exits with code 1, and the next nightly run clears up what it left.

    Args:
        seconds: The time limit, or None for no limit.
        before_exit: Called with the reason just before such a forced exit, to send an alert.
    """
    if seconds is None:
        yield
        return
    reason = (
        f"The run took longer than timeout_seconds, {seconds:g}, and was stopped. Find out what "
        "held it up, or raise that limit in [execution]."
    )
    ended, is_late = threading.Event(), threading.Event()

    def watch(interrupt: Callable[[], None]) -> None:
        if ended.wait(seconds):
            return
        is_late.set()
        interrupt()
        if not ended.wait(_GRACE_SECONDS):
            print(reason, file=sys.stderr, flush=True)
            with suppress(Exception):
                before_exit(reason)
            os._exit(1)

    try:
        with _interruptible() as interrupt:
            threading.Thread(target=watch, args=[interrupt], daemon=True).start()
            try:
                yield
            finally:
                ended.set()
    except BaseException as error:
        if not is_late.is_set():
            raise
        raise RunError("\n".join((reason, *getattr(error, "__notes__", ())))) from None


@contextmanager
def _interruptible() -> Iterator[Callable[[], None]]:
    """Yield a function with which another thread raises _TimeIsUp in this one."""
    thread = threading.get_ident()
    if threading.current_thread() is not threading.main_thread() or os.name == "nt":
        import ctypes

        # No signal reaches this thread, so it notices only once it runs Python code again.
        arguments = (ctypes.c_ulong(thread), ctypes.py_object(_TimeIsUp))
        yield lambda: ctypes.pythonapi.PyThreadState_SetAsyncExc(*arguments)
        return

    def time_is_up(*_: object) -> None:
        raise _TimeIsUp

    previous = signal.signal(signal.SIGALRM, time_is_up)
    try:
        yield lambda: signal.pthread_kill(thread, signal.SIGALRM)
    finally:
        signal.signal(signal.SIGALRM, previous)

"""What a command shows while it works, and how it ends."""

import atexit
import gc
import io
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import click

from consignflow.schemas.errors import RunError, UsageError, explanation

_STOP_SECONDS = 30


class _Stderr(logging.Handler):
    """Prints the log to whatever sys.stderr is at the time: a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


_HANDLER = _Stderr()


@contextmanager
def exit_on_error(verbose: bool, *, stop_is_success: bool = False) -> Iterator[None]:
    """Turn errors into messages and exit codes, and SIGTERM into an orderly stop."""
    _escape_what_cannot_be_shown()
    logger = logging.getLogger("consignflow")
    logger.addHandler(_HANDLER)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    # Imports make many objects that last; searching them for garbage slows a short run.
    gc.set_threshold(1_000_000, 10, 10)
    atexit.register(gc.freeze)
    stopped = False

    def stop(*_: object) -> NoReturn:
        nonlocal stopped
        stopped = True
        # A kernel cannot be interrupted, and the next run clears up after an abrupt end.
        deadline = threading.Timer(_STOP_SECONDS, os._exit, [1])
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    except BaseException as error:
        if verbose:
            traceback.print_exc()
        if stopped or not isinstance(error, Exception):
            _exit_with("Stopped.", 0 if stop_is_success else 1)
        if isinstance(error, UsageError | RunError):
            _exit_with(explanation(error), 2 if isinstance(error, UsageError) else 1)
        _exit_with(
            f"Failed with {type(error).__name__}: {error}\n--verbose shows the traceback.", 1
        )
    finally:
        signal.signal(signal.SIGTERM, previous)


def _escape_what_cannot_be_shown() -> None:
    """Print a character that the console's encoding lacks as its escape, as stderr does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _exit_with(message: str, code: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(code)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None] | None]:
    """Show a progress bar, and yield the function that moves it.

    Without a terminal it yields None, and each stage gets a line in the log instead.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        bars.SpinnerColumn("line" if console.options.ascii_only else "dots"),
        bars.TextColumn("{task.description:<20}"),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)

        def show(stage: str, done: int, total: int) -> None:
            # A task that reaches its total stops its clock for good.
            bar.update(task, description=stage, completed=done, total=total + 1e-9)

        yield show

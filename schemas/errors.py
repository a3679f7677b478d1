"""Errors that the command line reports without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class UsageError(ValueError):
    """Bad input, settings or usage. Trying again unchanged cannot help. Exit code 2."""


class SettingsError(UsageError):
    """The settings cannot be used."""


class RunError(RuntimeError):
    """The nightly run failed for a known reason that is not its input. Exit code 1."""


class TransientError(RunError):
    """A read or write failed in a way that may pass, so the step is worth another try."""


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Find the known name most like `name`; None if no difflib ratio reaches `cutoff`."""
    matches = get_close_matches(name.lower(), list(known), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, or else lists them all."""
    known = list(known)
    match = nearest(name, known)
    return f"Did you mean {match}?" if match else f"Use one of: {', '.join(known)}."


def explanation(error: BaseException) -> str:
    """An error's message with its notes."""
    return "\n".join((str(error), *getattr(error, "__notes__", ())))

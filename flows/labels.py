"""Short labels that say what a part of a fan-out covers, for the names of task runs."""

from collections.abc import Sequence

import polars as pl

from consignflow.schemas.findings import counted

_LONGEST_NAME = 24


def of_ids(ids: pl.Series, noun: str) -> str:
    """Label sorted ids: "S1" for one, and "S1 to S9 (9 consignees)" for several."""
    if len(ids) == 1:
        return _printable(ids[0])
    return f"{_printable(ids[0])} to {_printable(ids[-1])} ({counted(len(ids), noun)})"


def of_scenarios(piece: slice, total: int) -> str:
    """Label a slice of the table scenarios, such as "scenarios 1 to 40 of 95"."""
    first, last = piece.start + 1, min(piece.stop, total)
    return (
        f"scenario {first} of {total}"
        if first == last
        else f"scenarios {first} to {last} of {total}"
    )


def of_drivers(names: Sequence[str]) -> str:
    """Label the parameters that a task varies, such as "demand and 3 more"."""
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"


def _printable(text: str) -> str:
    """A user's id, cut short, with line breaks and control characters replaced."""
    short = text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
    return "".join(character if character.isprintable() else "?" for character in short)

"""Fuzzy matching for "did you mean": whether an unknown header may be a declared column."""

import re

import polars as pl

from consignflow.schemas.columns import Column
from consignflow.tasks.ingest.raw import looks_numeric

_FILLERS = {
    *("item", "consignee", "id", "code", "no", "nr", "number", "key"),
    *("annual", "yearly", "per", "in", "of", "year", "days", "unit", "units", "qty", "quantity"),
    *("level", "amount", "pct", "percent", "eur", "usd", "gbp", "chf"),
}
"""Words that can be added to a column's name without making it another quantity."""
_EMPTY_MARKERS = {"", "-", "null", "na", "n/a", "nan", "none", r"\n"}


def is_misspelling(header: str, name: str) -> bool:
    """Whether a header is an anagram of `name`, or differs from it by at most one edit a word."""
    theirs, ours = _words(header), _words(name)
    if sorted("".join(theirs)) == sorted("".join(ours)):
        return True
    if len(theirs) != len(ours):
        theirs, ours = ["".join(theirs)], ["".join(ours)]
    return all(map(_is_one_edit_apart, theirs, ours))


def is_rewording(header: str, name: str) -> bool:
    """Whether a header has each word of `name`, perhaps abbreviated, and only _FILLERS besides."""
    theirs = _words(header)
    for word in _words(name):
        if match := next((other for other in theirs if _is_same_word(other, word)), None):
            theirs.remove(match)
        elif word != "id":
            return False
    return _FILLERS.issuperset(theirs)


def values_fit(sample: pl.Series | None, column: Column) -> bool:
    """Whether at least half of the sampled values suit the column. True without a sample."""
    if sample is None:
        return True
    if sample.dtype.is_temporal() or sample.dtype.is_nested():
        return False
    cells = [str(cell).strip().lower() for cell in sample.drop_nulls().head(200)]
    fitting = [_fits(cell, column) for cell in cells if cell not in _EMPTY_MARKERS]
    return 2 * sum(fitting) >= len(fitting)


def _fits(cell: str, column: Column) -> bool:
    if column.kind == "boolean":
        return cell in ("0", "1", "0.0", "1.0") or (cell.isalpha() and len(cell) <= len("falsch"))
    if not column.is_numeric:
        return True
    try:
        return 0 <= float(cell) <= column.maximum
    except ValueError:
        return looks_numeric(cell)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _is_same_word(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    return _is_one_edit_apart(one, other) or (
        len(short) > 2 and long.isalpha() and long.startswith(short)
    )


def _is_one_edit_apart(typed: str, word: str) -> bool:
    """Whether two words differ by at most one insertion, deletion, substitution or transposition.

    This is a Damerau-Levenshtein distance of at most 1, with the two exceptions noted below.
    """
    shared = min(len(typed), len(word))
    at = next((at for at in range(shared) if typed[at] != word[at]), shared)
    typed, word = typed[at:], word[at:]
    if typed[:1].isdigit() or word[:1].isdigit():
        return False  # demand2 is a second demand
    # Another first letter makes another word: date and rate, rack and pack.
    changed = at > 0 and typed[1:] == word[1:]
    swapped = typed[:2] == word[1::-1] and typed[2:] == word[2:]
    return changed or swapped or typed[1:] == word or typed == word[1:]

"""Recognise what SQL clients print around a table: rules, row counts, timings, aligned columns."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

_RULE = re.compile(r"[-=_+|:,;\s\u2500-\u257f]+")
_STROKE = re.compile(r"[-=_─━═]")
_ROWS = r"rows?|row\(s\)|records?|record\(s\)|zeilen?|lignes?|filas?|righe|riga|rij|rijen|linhas?"
_COUNT = re.compile(
    rf"(?i)\((\d{{1,18}}) (?:{_ROWS})(?: [^\d()]+)?\)"
    rf"|(\d{{1,18}}) (?:{_ROWS})(?: (?:selected|in set|affected|returned|ausgewählt)\b.*|\.?)"
)
_TIMING_OR_PROMPT = re.compile(
    r"(?i)(?:completion time|run time|time|elapsed): .*\d.*|(?:my)?sql>.*"
)
_COLUMN_RULE = re.compile(r" *-+(?: +-+)+\s*")


def stated_count(line: str) -> int | None:
    """The number in a line such as "(3 rows affected)"."""
    match = _COUNT.fullmatch(line.strip())
    return int(match[1] or match[2]) if match else None


def is_decoration(line: str) -> bool:
    """Whether a line is a rule, a timing or a prompt."""
    if _RULE.fullmatch(line):
        return len(_STROKE.findall(line)) > 1
    return _TIMING_OR_PROMPT.fullmatch(line.strip()) is not None


def is_printed_extra(line: str) -> bool:
    """Whether a line is a rule, a timing, a prompt or a row count."""
    return is_decoration(line) or stated_count(line) is not None


def column_starts(lines: Iterable[str]) -> list[int]:
    """Find the offsets of fixed-width columns from a rule such as "----- ---"; else none."""
    rule = next(filter(_COLUMN_RULE.fullmatch, lines), "")
    return [dashes.start() for dashes in re.finditer("-+", rule)]


def aligned_rows(lines: Iterable[str], starts: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Split lines into fixed-width columns, and yield each with its line number.

    A line with text between two columns stays one cell, so that it is reported as ragged.
    """
    spans = list(pairwise([0, *starts[1:], None]))
    for number, line in enumerate(lines, 1):
        if is_printed_extra(line) or any(line[at - 1 : at].strip() for at in starts[1:]):
            yield number, [line.strip()]
        else:
            yield number, [line[start:end].strip() for start, end in spans]

"""Match a source's headers to the declared column names, and report those that do not match."""

import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import polars as pl

from consignflow.schemas.columns import Column
from consignflow.schemas.findings import Finding, Findings, Severity
from consignflow.schemas.inputs import EVENTS, HISTORY, INPUT_TABLES
from consignflow.schemas.parameters import PARAMETERS
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.cells.header_kinds import (
    EXPIRY,
    LOT,
    Meaning,
    date_part,
    limit_of_event,
    meaning_of,
    normalize_name,
)
from consignflow.tasks.ingest.raw import RawTable, looks_numeric

__all__ = ["Headers", "listed", "normalize_name", "quoted"]

_MOST_LISTED = 30
_ORDER_NUMBER = re.compile(r"((purchase|work)?order|po|run)(line|(line)?(id|no|nr|num|number))")
_OF_CONSIGNEE = {normalize_name(name) for name, p in PARAMETERS.items() if p.of_consignee}
_FILLERS = {
    *("item", "consignee", "id", "code", "no", "nr", "number", "key"),
    *("annual", "yearly", "per", "in", "of", "year", "days", "unit", "units", "qty", "quantity"),
    *("level", "amount", "pct", "percent", "eur", "usd", "gbp", "chf"),
}
"""Words that can be added to a column's name without making it another quantity."""
_EMPTY_MARKERS = {"", "-", "null", "na", "n/a", "nan", "none", r"\n"}


def listed(texts: Sequence[str]) -> str:
    """List a source's headers or values for a message, in quotes, and only the first of many."""
    more = len(texts) - _MOST_LISTED
    shown = ", ".join(f'"{text[:60]}"' for text in texts[:_MOST_LISTED])
    return f"{shown} and {more:,} more" if more > 0 else shown or "none"


def quoted(text: str) -> str:
    """Write users' text as a TOML string, with nothing in it that a terminal would act on."""
    escaped = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped)


class Headers:
    """Matches headers for one input table, following its `columns` and `ignore_columns` settings.

    In this class `ours` is a declared column name, and `theirs` the source's header for it.
    """

    def __init__(self, table: str, source: Source) -> None:
        self._table = INPUT_TABLES[table]
        self._setting = f"[sources.{table}]"
        self._mapped = source.columns
        self._ignored = {normalize_name(name) for name in source.ignore_columns}
        taken = self._ignored | {normalize_name(theirs) for theirs in source.columns.values()}
        self._wanted = {
            ours: normalize_name(ours)
            for ours in self._table.by_name
            if normalize_name(ours) not in taken
        } | {ours: normalize_name(theirs) for ours, theirs in source.columns.items()}
        self._known = set(self._wanted.values())
        negated = source.negate if isinstance(source.negate, dict) else {}
        settled = (*source.keep, *negated, *source.multiply, *source.subtract)
        self._settled = set(map(normalize_name, settled))
        self._in_settings = self._settled | set(map(normalize_name, source.leave_out))
        self._finds_lots = "lot" in self._table.by_name and "lot" not in source.columns

    def is_known(self, header: str) -> bool:
        """Whether a column is to be loaded: it is declared, or may say what a row means."""
        name = normalize_name(header)
        if name in self._known or name in self._in_settings or self._is_lot(name):
            return True
        return self._is_expiry(name) or (self.is_unused(name) and bool(self.meaning(name)))

    def meaning(self, header: str) -> Meaning | None:
        """Tell how a column bears on its row; None if it is declared as other than the lot."""
        name = normalize_name(header)
        if self._is_lot(name) or name == self._wanted.get("lot"):
            return "place"
        return None if name in self._known else meaning_of(name, self._table)

    def is_undecided(self, header: str) -> bool:
        """Whether a column's values may still need a setting. Those beside leave_out's may."""
        name = normalize_name(header)
        is_decided = not name or name in self._settled or self._is_expiry(name)
        return not is_decided and self._is_free(name)

    def is_dispensable(self, header: str) -> bool:
        """Whether a column is loaded for its header alone, and the table can do without it."""
        name = normalize_name(header)
        if name in self._in_settings or name in map(normalize_name, self._mapped.values()):
            return False
        if self.is_unused(header):
            return self.is_known(header) or date_part(header) is not None
        return self._is_lot(name) or name == self._wanted.get("in_stock")

    def is_unused(self, header: str) -> bool:
        """Whether neither the table nor any setting names a column."""
        name = normalize_name(header)
        return not any(name in names for names in (self._known, self._in_settings, self._ignored))

    def positions(self, headers: Sequence[str]) -> dict[str, int]:
        """Give the position of each declared column that is among `headers`."""
        names = [normalize_name(header) for header in headers]
        found = {ours: names.index(name) for ours, name in self._wanted.items() if name in names}
        if expiries := [at for at, name in enumerate(names) if self._is_expiry(name)]:
            found.setdefault("expiry_date", expiries[0])
        return found | ({"lot": lots[0]} if (lots := self.lots(headers)) else {})

    def position_of(self, header: str, headers: Sequence[str]) -> int | None:
        """Find a column that a setting names, by its header or else by its declared name."""
        names, name = list(map(normalize_name, headers)), normalize_name(header)
        return names.index(name) if name in names else self.positions(headers).get(header)

    def lots(self, headers: Sequence[str]) -> list[int]:
        """Give the positions of the columns that together make `lot`, unless that is mapped."""
        named = sorted((normalize_name(header), at) for at, header in enumerate(headers))
        return [at for name, at in named if self._is_lot(name)]

    def of_groups(self, headers: Sequence[str]) -> list[int]:
        """Give the positions of the undeclared columns that a group of rows may share."""
        kinds = ("status", "unit", "off") if self._table.name == HISTORY else ("status", "unit")
        names = {at: n for at, n in enumerate(map(normalize_name, headers)) if n not in self._known}
        return [at for at, n in names.items() if n in self._in_settings or self.meaning(n) in kinds]

    def _is_lot(self, name: str) -> bool:
        return self._finds_lots and self._is_free(name) and bool(LOT.fullmatch(name))

    def _is_free(self, name: str) -> bool:
        """Whether a column is neither ignored, nor declared as other than the lot."""
        is_declared = name in self._known and name != self._wanted.get("lot")
        return not (is_declared or name in self._ignored)

    def _is_expiry(self, name: str) -> bool:
        is_sought = "expiry_date" in self._table.by_name and "expiry_date" not in self._mapped
        return is_sought and self.is_unused(name) and bool(EXPIRY.fullmatch(name))

    def is_ignored(self, header: str) -> bool:
        return normalize_name(header) in self._ignored

    def match(self, raw: RawTable, written: list[str], findings: Findings) -> dict[str, int]:
        """Return each declared column's position in `raw`, and report the headers at fault.

        `written` has the source's own headers, from before any columns were rearranged.
        """
        names = [normalize_name(header) for header in raw.headers]
        found = self.positions(raw.headers)
        absent = [ours for ours in self._table.by_name if ours not in found]
        located = partial(Finding, file=raw.origin, row=raw.header_row)

        def report(severity: Severity, code: str, column: str, message: str) -> None:
            findings.append(located(severity, code, self._table.name, message, column))

        for name, times in Counter(names).items():
            if name in self._known and times > 1:
                message = f"{times} columns have this header; rename or remove all but one"
                report("error", "repeated_header", raw.headers[names.index(name)], message)
        for name, at in {name: at for at, name in enumerate(names)}.items():
            # Below a header row, the reader has looked into the columns without a name.
            is_checked = not name and raw.header_row is not None
            is_read = at in found.values() or self.meaning(name) not in (None, "place")
            if not is_checked and self.is_unused(name) and not (is_read or self._is_lot(name)):
                severity, message = self._unknown(raw, at, absent)
                if self._table.name == HISTORY and "price" not in name and severity == "warning":
                    continue  # a sales export has many columns that no plan needs
                if self._table.rows_are == "movements" and _ORDER_NUMBER.fullmatch(name):
                    continue  # it tells equal orders apart, so it is no column to get rid of
                report(severity, "unknown_column", raw.headers[at] or str(at + 1), message)
        theirs = f". The source has {listed([header for header in written if header])}"
        for ours in absent:
            if ours in self._mapped:
                message = f'it is mapped to "{self._mapped[ours]}", which the source lacks; '
                report("error", "missing_column", ours, f"{message}correct the mapping{theirs}")
            elif not self._table.by_name[ours].nullable:
                message = f"the column is missing; add it, or map it in {self._setting} columns"
                report("error", "missing_column", ours, message + theirs)
        return found

    def _unknown(self, raw: RawTable, at: int, absent: list[str]) -> tuple[Severity, str]:
        """Choose the severity and message for an unknown header. A likely typo is an error."""
        header = raw.headers[at]
        silence = f"list it in {self._setting} ignore_columns"
        if normalize_name(header) == "storagecapacity":
            return "error", f"it belongs in consignees; move it there, or {silence}"
        if normalize_name(header) in _OF_CONSIGNEE and self._table.name != "consignees":
            return "warning", f"it is not used here; move it to consignees, or {silence}"
        if self._table.name == EVENTS and (limit := limit_of_event(header)) in absent:
            reach = "for good" if limit == "last_date" else f"for every {limit}"
            rename = f"if this is {limit}, rename it or map it in {self._setting} columns"
            return "error", f"without {limit} each event holds {reach}; {rename}, else {silence}"
        if EXPIRY.fullmatch(normalize_name(header)):
            return "warning", (
                "goods count whatever date they have here: only one column of stock and of "
                f"consignor_stock is read as expiry_date. Remove the expired rows, or {silence}"
            )

        def suggestion(is_like: Callable[[str, str], bool]) -> str | None:
            named = (ours for ours in absent if ours not in self._mapped and is_like(header, ours))
            columns = self._table.by_name
            return next((ours for ours in named if values_fit(raw.sample(at), columns[ours])), None)

        if typo := suggestion(is_misspelling):
            return "error", f"did you mean {typo}? Rename it, or {silence}"
        if like := suggestion(is_rewording):
            return "warning", f"it is not used. If it is {like}, rename it; else {silence}"
        if self._table.name == HISTORY and "price" in normalize_name(header):
            mapping = f"map it to wholesale_price or retail_price in {self._setting} columns"
            return "warning", f"it is not used; {mapping}, or {silence}"
        return "warning", f"it is not used; to silence this, {silence}"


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

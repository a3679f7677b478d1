"""Warn of files, folders and sheets that were supplied but not read, such as a misnamed table."""

import re
from collections.abc import Iterator
from contextlib import suppress

from consignflow.schemas.findings import Finding
from consignflow.tasks.ingest.excel.reader import filled_sheets
from consignflow.tasks.ingest.files.file_names import (
    DATA,
    is_sidecar,
    table_resembled,
    without_suffixes,
)
from consignflow.tasks.storage import locations
from consignflow.tasks.storage.locations import Entry

_OUTPUT_FOLDERS = ("runs", "failed", "latest")
_SEARCH_DEPTH = 4


class UnusedFiles:
    """Tracks the data that was seen and the data that was read, and reports the difference."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[str, str | None]] = {}
        self._used: set[str] = set()
        self._parents_of_used: set[str] = set()

    def mark_seen(self, origin: str, table: str | None) -> None:
        """Note something that holds data, and the table that it seems to belong to."""
        self._seen.setdefault(locations.canonical(origin), (origin, table))

    def mark_used(self, origin: str) -> None:
        """Note that something is read, or has a finding of its own."""
        origin = locations.canonical(origin)
        self._used.add(origin)
        while (origin := locations.parent(origin)) not in self._parents_of_used:
            self._parents_of_used.add(origin)

    def scan_workbook(self, origin: str, data: bytes, table: str | None = None) -> list[str]:
        """Mark a workbook's filled sheets as seen, except a README, and give their titles."""
        titles = [title for title in filled_sheets(data) if not is_sidecar(title)]
        for title in titles:
            self.mark_seen(f"{origin}, sheet {title}", table_resembled(title) or table)
        return titles

    def scan_folder(self, folder: str, table: str | None = None) -> None:
        """Mark a folder's data as seen.

        Call it after `mark_used`: it lists the files of only those subfolders that are partly used.
        """
        if locations.canonical(folder) in self._used:
            return
        for entry in _supplied(folder):
            key, like = locations.canonical(entry.location), table_resembled(entry.name) or table
            if key in self._parents_of_used and not locations.is_link(entry.location):
                self.scan_folder(entry.location, like)
            elif not (key in self._used or key in self._parents_of_used) and _holds_data(entry):
                self.mark_seen(entry.location, like)

    def scan_beside(self, used: Entry, table: str) -> None:
        """Mark similar names beside a table's file or folder as seen: sales_2.csv by sales.csv."""
        stem = without_suffixes(DATA, used.name.rpartition("/")[2]).lower()
        for entry in _supplied(locations.parent(used.location)):
            alike = re.match(re.escape(stem) + r"(?![a-z])", entry.name.lower())
            around = locations.canonical(entry.location) in self._parents_of_used
            if alike and entry.location != used.location and not around and _holds_data(entry):
                self.mark_seen(entry.location, table)

    def claim(self, table: str) -> list[str]:
        """Return the unused files that seem to belong to a table. The caller must report them."""
        origins = [origin for origin, like in self._left() if like == table]
        self._used.update(map(locations.canonical, origins))
        return origins

    def findings(self) -> Iterator[Finding]:
        """A warning for each thing that seems to belong to a table, and one for all the others."""
        left = self._left()
        for origin, table in left:
            if table:
                message = (
                    f"this is not read, though it seems to belong to {table}; if it does, name it "
                    f"{table}, put all the parts in a folder {table}, or set path in "
                    f"[sources.{table}]; if not, move it away"
                )
                yield Finding("warning", "unused_file", table, message, file=origin)
        if others := [origin for origin, table in left if not table]:
            message = (
                "what is not named for a table is not read; rename it, give it in [sources.*], "
                f"or move it away: {'; '.join(others)}"
            )
            yield Finding("warning", "unused_file", "input", message, file=others[0])

    def _left(self) -> list[tuple[str, str | None]]:
        return [seen for key, seen in self._seen.items() if key not in self._used]


def _supplied(folder: str) -> list[Entry]:
    """What a folder holds, less hidden files, sidecars and our own output."""
    entries: list[Entry] = []
    with suppress(OSError):  # what nobody asked us to read must not fail the run
        entries = locations.entries(folder)
    passed_over = ["data_issues.parquet", "__pycache__", "__MACOSX", "_delta_log"]
    if any(entry.is_folder and entry.name in ("runs", "failed") for entry in entries):
        passed_over += _OUTPUT_FOLDERS
    shown = (entry for entry in entries if not entry.name.startswith((".", "~$")))
    return [entry for entry in shown if not (entry.name in passed_over or is_sidecar(entry.name))]


def _holds_data(entry: Entry, depth: int = 0) -> bool:
    if entry.is_folder:
        inside = _supplied(entry.location) if depth < _SEARCH_DEPTH else []
        return any(_holds_data(inner, depth + 1) for inner in inside)
    suffixes = {f".{suffix}" for suffix in entry.name.lower().split(".")[1:]}
    if not entry.size:
        return False
    if suffixes.intersection(DATA) - {".txt"}:
        return True
    if suffixes and ".txt" not in suffixes:
        return False
    if table_resembled(entry.name):
        return True
    with suppress(OSError):  # a table begins as Parquet, or with equally many delimiters a row
        head = locations.read_bytes(entry.location, 2**14)
        rows = head.replace(b"\0", b"").splitlines()[:3]
        counts = ({row.count(mark) for row in rows} for mark in b",;\t|")
        is_delimited = len(rows) > 1 and any(len(c) == 1 and 0 not in c for c in counts)
        return is_delimited or head.startswith(b"PAR1")
    return False

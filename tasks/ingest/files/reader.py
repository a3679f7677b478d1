"""Read a table's file, archive, folder or wildcard, choosing the reader for each file's format."""

import posixpath
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from consignflow.tasks.ingest.assembly import Assembly
from consignflow.tasks.ingest.cells.headers import normalize_name
from consignflow.tasks.ingest.columnar.parquet import read_parquet
from consignflow.tasks.ingest.excel.reader import filled_sheets, read_sheet
from consignflow.tasks.ingest.files import table_formats
from consignflow.tasks.ingest.files.compression import SIGNATURE_BYTES, Unpacker, packing_of
from consignflow.tasks.ingest.files.discovery import TableLocation, export_of, load
from consignflow.tasks.ingest.files.export_parts import Export
from consignflow.tasks.ingest.files.file_names import (
    COMPRESSED,
    OLD_WORKBOOKS,
    PARQUET,
    WORKBOOKS,
    table_named,
    table_resembled,
    without_suffixes,
)
from consignflow.tasks.ingest.files.unused_files import UnusedFiles
from consignflow.tasks.ingest.raw import (
    MAX_FILE_BYTES,
    MAX_PARTS,
    RawTable,
    UnreadableError,
    check_size,
)
from consignflow.tasks.ingest.text.delimited import read_delimited
from consignflow.tasks.storage import locations
from consignflow.tasks.storage.locations import Entry


class PlaceReader:
    """Reads the parts at a `TableLocation` into an `Assembly`, and tells `unused` what it skips."""

    def __init__(self, place: TableLocation, unused: UnusedFiles) -> None:
        self._place, self._unused = place, unused

    def read(self, table: Assembly) -> None:
        self._table = table
        entry, matches = self._place.entry, self._place.matches
        for place in matches or [entry]:
            if reason := locations.why_unreadable(place.location):
                raise UnreadableError(f"{place.location}: {reason}")
            for path, reason in locations.unreadable_in(place.location, recursive=True):
                raise UnreadableError(f"{path}: {reason}")
        if len(matches) == 1 and table_formats.format_of(matches[0]):
            entry, matches = matches[0], ()
        if not matches and (kind := table_formats.format_of(entry)):
            self._table.add(table_formats.read_table(kind, entry, self._table.is_known))
            return
        parts = list(self._matched(matches) if matches else self._parts_of(entry))
        check_size(len(parts), MAX_PARTS, "files")
        if entry.is_folder or entry.name.lower().endswith(PARQUET):
            folders = {locations.parent(part.location) for part in parts}
            table_formats.refuse_part_of_table(sorted(folders))
        for part in parts:
            self._read_file(part, _partition(part.name) if entry.is_folder else {})

    def _parts_of(self, entry: Entry) -> list[Entry]:
        if not entry.is_folder:
            return [entry]
        inside = locations.entries(entry.location, recursive=True)
        check_size(len(inside), MAX_PARTS, "files")
        table_formats.refuse_tables_among(inner.name for inner in inside)
        return self._finished_parts(inside, None)

    def _matched(self, matches: tuple[Entry, ...]) -> Iterator[Entry]:
        """Yield the files that a wildcard matches. Their names keep the Hive partition folders."""
        pattern = self._place.entry.location.rstrip("/").rpartition("/")[2].replace("**", "*")
        folders: dict[str, str] = {}
        # The markers of an unfinished export may lie above the matches, at the first wildcard.
        root = matches[0].location.removesuffix(matches[0].name) or "."
        if "/" in matches[0].name or matches[0].is_folder:
            self._finished_parts([e for e in locations.entries(root) if e.name[0] in "._"], pattern)
        for match in matches:
            if not match.is_folder:
                folders[locations.parent(match.location)] = posixpath.dirname(match.name)
                continue
            for part in self._parts_of(match):
                yield Entry(part.location, f"{match.name}/{part.name}", False, part.size)
        for folder, path in folders.items():
            literal = locations.find(locations.join(folder, pattern))
            wanted = pattern.replace("[", "[[]") if literal else pattern
            for dead, reason in locations.unreadable_in(folder):
                if fnmatchcase(dead.name, wanted):
                    raise UnreadableError(f"{dead}: {reason}")
            for part in self._finished_parts(locations.entries(folder), wanted):
                yield Entry(part.location, f"{path}/{part.name}", False, part.size)

    def _finished_parts(self, entries: list[Entry], pattern: str | None) -> list[Entry]:
        by_name = {entry.name: entry for entry in entries}
        export = export_of(entries)
        if pattern:
            export.wanted = lambda name: fnmatchcase(posixpath.basename(name), pattern)
        parts, removed = export.parts()
        for name in removed:
            self._unused.mark_seen(f"{by_name[name].location} (removed by a commit)", None)
        return [by_name[name] for name in parts if not by_name[name].is_folder]

    def _read_file(self, entry: Entry, partition: dict[str, str]) -> None:
        self._table.reading = str(TableLocation(entry, self._place.sheet))
        origin = entry.location
        check_size(entry.size, MAX_FILE_BYTES, "bytes")
        local_parquet = entry.name.lower().endswith(PARQUET) and not locations.is_s3(origin)
        if local_parquet and not packing_of(locations.read_bytes(origin, SIGNATURE_BYTES)):
            self._read_parquet(origin, Path(origin).absolute(), partition)
        else:
            self._read_bytes(origin, load(entry), partition, Unpacker(), 0)

    def _read_bytes(
        self, origin: str, data: bytes, partition: dict[str, str], unpacker: Unpacker, depth: int
    ) -> None:
        """Unpack a file, and pass it to the reader for its format: each format has a branch here.

        `partition` has the Hive partition values in its path; `depth` counts enclosing archives.
        """
        table, name = self._table, without_suffixes(COMPRESSED, origin).lower()
        if name.endswith(OLD_WORKBOOKS):
            raise UnreadableError(
                f".{name.rpartition('.')[2]} workbooks are not read; save it as .xlsx"
            )
        plain_workbook = not depth and origin.lower().endswith(WORKBOOKS) and data[:2] == b"PK"
        content = data if plain_workbook else unpacker.unpack(data, depth)
        if isinstance(content, dict):
            for member in self._members(origin, content):
                table.reading = inner = f"{origin}, member {member}"
                self._unused.mark_used(inner)
                values = partition | _partition(member)
                self._read_bytes(inner, content.pop(member), values, unpacker, depth + 1)
        elif name.endswith(PARQUET) or content.startswith(b"PAR1"):
            self._read_parquet(origin, content, partition)
        elif name.endswith(WORKBOOKS) or content.startswith(b"PK\x03\x04"):
            self._add(self._read_workbook(origin, content), partition)
        elif content or not (depth or self._place.entry.is_folder):
            raw = read_delimited(table.name, origin, content, table.source, table.is_known)
            self._add(raw, partition)

    def _read_parquet(self, origin: str, data: bytes | Path, partition: dict[str, str]) -> None:
        table = self._table
        for raw in read_parquet(origin, data, table.is_known, in_pieces=table.takes_pieces):
            self._add(raw, partition)

    def _members(self, origin: str, members: dict[str, bytes]) -> list[str]:
        """Choose an archive's members: all data files, unless some belong to other tables."""
        table_formats.refuse_tables_among(members)
        sizes = {name: len(data) for name, data in members.items()}
        parts, removed = Export(sizes, members.__getitem__).parts()
        if not parts and not self._place.entry.is_folder:
            raise UnreadableError("the archive has no data files; export it again", code="empty")
        owners = {
            part: next(filter(None, map(table_named, reversed(part.split("/")))), None)
            for part in parts
        }
        ours = [part for part in parts if owners[part] == self._table.name]
        if not (ours and set(owners.values()) - {None, self._table.name}):
            ours = parts
        for name in sorted({*parts, *removed}.difference(ours)):
            self._unused.mark_seen(f"{origin}, member {name}", table_resembled(name))
        return ours

    def _read_workbook(self, origin: str, data: bytes) -> RawTable:
        table, sheet = self._table, self._place.sheet
        for title in filled_sheets(data):  # the one that is meant counts even if it is not read
            if normalize_name(title) == normalize_name(sheet or table.name):
                self._unused.mark_used(f"{origin}, sheet {title}")
        raw = read_sheet(table.name, origin, data, sheet, table.is_known)
        self._unused.mark_used(raw.origin)
        for title in self._unused.scan_workbook(origin, data):
            if any(f.code.endswith("_sheet") and f"'{title}'" in f.message for f in raw.findings):
                self._unused.mark_used(f"{origin}, sheet {title}")
        return raw

    def _add(self, raw: RawTable, partition: dict[str, str]) -> None:
        """Add a part, with its partition values as text: consignee_id=007 keeps its zeros."""
        for key, value in partition.items():
            if normalize_name(key) not in map(normalize_name, raw.headers):
                cell = None if value == "__HIVE_DEFAULT_PARTITION__" else value
                raw.headers.append(key)
                raw.columns.append(pl.repeat(cell, len(raw.rows), dtype=pl.String, eager=True))
        self._table.add(raw)


def _partition(path: str) -> dict[str, str]:
    """Parse the Hive partition values in a path: year=2025/a.csv gives {"year": "2025"}."""
    pairs = (folder.split("=", 1) for folder in path.split("/")[:-1] if "=" in folder)
    return {unquote(key): unquote(value) for key, value in pairs}

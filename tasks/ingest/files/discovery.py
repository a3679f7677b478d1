"""Find the file, folder or sheet that holds each input table."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from consignflow.schemas.findings import Finding, Findings
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.cells.headers import normalize_name
from consignflow.tasks.ingest.excel.reader import sheet_names
from consignflow.tasks.ingest.files import table_formats
from consignflow.tasks.ingest.files.export_parts import Export
from consignflow.tasks.ingest.files.file_names import (
    ARCHIVES,
    WORKBOOKS,
    table_named,
    table_resembled,
)
from consignflow.tasks.ingest.files.unused_files import UnusedFiles
from consignflow.tasks.ingest.raw import MAX_FILE_BYTES, UnreadableError, check_size
from consignflow.tasks.storage import locations
from consignflow.tasks.storage.locations import Entry

_KEPT_COPIES = (*ARCHIVES, ".zst", ".bz2", ".xz", ".lz4", ".tar.gz")
"""A file with one of these extensions is ignored if the same table lies unpacked beside it."""


@dataclass(frozen=True)
class TableLocation:
    """Where one table is stored: a file, a folder or a wildcard, and perhaps a sheet."""

    entry: Entry
    sheet: str | None = None
    matches: tuple[Entry, ...] = ()
    """The files and folders that `entry` matches, if its location has wildcards."""

    def __str__(self) -> str:
        return self.entry.location + (f", sheet {self.sheet}" if self.sheet else "")


def discover(
    location: str, sources: dict[str, Source], unused: UnusedFiles, findings: Findings
) -> dict[str, TableLocation]:
    """Find each table that does not come from a query.

    A path in the settings comes first. Any other table is looked for by its name.

    Args:
        location: The input folder or workbook.
        sources: The [sources.*] settings by table name.
        unused: Is told which files were seen, and which of them will be read.
        findings: Gets those on missing, duplicate or unreadable sources.

    Returns:
        The places by table name.
    """
    places = _stated_places(base_folder(location), sources, findings)
    is_folder = base_folder(location) == location
    entries = (
        locations.entries(location) if is_folder else [*filter(None, [locations.find(location)])]
    )
    candidates = _look_in(entries, sources, unused, findings)
    findings += _missing_from_manifests(entries)
    sought = [
        n for n in INPUT_TABLES if not (n in sources and (sources[n].path or sources[n].query))
    ]
    for path, reason in locations.unreadable_in(location):
        if (table := table_named(path.name)) and table in sought:
            findings.append(Finding("error", "unreadable", table, reason, file=str(path)))
            unused.mark_used(str(path))
            candidates[table] = []
    for name in sought:
        found = candidates.get(name, [])
        found = [p for p in found if not p.entry.name.lower().endswith(_KEPT_COPIES)] or found
        if len(found) == 1:
            places[name] = found[0]
        elif found:
            message = (
                f"the table is there {len(found)} times: {'; '.join(map(str, found))}. "
                f"Remove all but one, or choose with path in [sources.{name}]"
            )
            findings.append(Finding("error", "two_sources", name, message, file=location))
            for place in found:
                unused.mark_used(str(place))
                unused.mark_used(place.entry.location)

    for place in places.values():
        unused.mark_used(str(place))
        for entry in place.matches or [place.entry]:
            unused.mark_used(entry.location)
        if table_formats.is_metadata_file(place.entry):
            unused.mark_used(locations.parent(locations.parent(place.entry.location)))
    for name, place in places.items():
        if name not in sought and not place.matches:
            unused.scan_beside(place.entry, name)
    if is_folder:
        unused.scan_folder(location)

    for name in sought:
        if name not in candidates and name in sources:
            lookalikes = unused.claim(name)
            hint = f"if {' or '.join(lookalikes)} is it, rename that; else " if lookalikes else ""
            message = (
                f"the table is missing; {hint}add {name}.parquet, .csv or .xlsx, "
                f"or give its path in [sources.{name}]"
            )
            findings.append(Finding("error", "missing_table", name, message, file=location))
    return places


def base_folder(location: str) -> str:
    """The folder that relative paths and the settings file are found in."""
    return locations.parent(location) if location.lower().endswith(WORKBOOKS) else location


def load(entry: Entry) -> bytes:
    """Read a whole file, within the limit on its size."""
    check_size(entry.size, MAX_FILE_BYTES, "bytes")
    return locations.read_bytes(entry.location)


def export_of(entries: list[Entry]) -> Export:
    """View a folder's entries as the files of one export."""
    by_name = {entry.name: entry for entry in entries}
    sizes = {entry.name: 0 if entry.is_folder else entry.size for entry in entries}
    return Export(sizes, lambda name: load(by_name[name]))


def _stated_places(
    folder: str, sources: dict[str, Source], findings: Findings
) -> dict[str, TableLocation]:
    """Find the tables that have a `path` in the settings, with an error for each bad path."""
    places = {}
    for name, source in sources.items():
        if source.path is None:
            continue
        path = locations.resolve(folder, source.path)
        if reason := locations.why_unreadable(path):
            findings.append(Finding("error", "unreadable", name, reason, file=path))
        elif entry := locations.find(path):
            places[name] = TableLocation(entry, source.sheet)
        elif matches := locations.matching(path):
            places[name] = TableLocation(
                Entry(path, source.path, True, 0), source.sheet, tuple(matches)
            )
        else:
            wild = locations.has_wildcards(source.path)
            what = "nothing matches this path" if wild else "there is nothing at this path"
            message = f"{what}; correct it in [sources.{name}]"
            findings.append(Finding("error", "missing_table", name, message, file=path))
    return places


def _look_in(
    entries: list[Entry], sources: dict[str, Source], unused: UnusedFiles, findings: Findings
) -> dict[str, list[TableLocation]]:
    """Return the places named for each table, and warn of workbooks that do not open."""
    by_sheet = {
        normalize_name(s.sheet): name for name, s in sources.items() if s.sheet and not s.path
    }
    candidates: dict[str, list[TableLocation]] = {}
    for entry in entries:
        if entry.name.startswith((".", "~$")):
            continue
        if table := table_named(entry.name):
            place = TableLocation(entry, sources.get(table, Source()).sheet)
            candidates.setdefault(table, []).append(place)
        elif not entry.is_folder and entry.name.lower().endswith(WORKBOOKS):
            unused.mark_used(entry.location)  # it is accounted for sheet by sheet
            try:
                titles = sheet_names(data := load(entry))
            except UnreadableError as error:
                message = f"any tables in this workbook are not used: {error}"
                findings.append(
                    Finding("warning", error.code, "input", message, file=entry.location)
                )
                continue
            for title in titles:
                if table := by_sheet.get(normalize_name(title)) or table_named(title):
                    candidates.setdefault(table, []).append(TableLocation(entry, title))
            unused.scan_workbook(entry.location, data, table_resembled(entry.name))
    return candidates


def _missing_from_manifests(entries: list[Entry]) -> Iterator[Finding]:
    """Yield an error for each table's file that a manifest lists but is missing or too short."""
    export = export_of(entries)
    for entry in entries:
        # It may be about something else, or about the parts in a folder.
        with suppress(UnreadableError):
            for name in export.missing_from(entry.name):
                table = table_resembled(name)
                if table and not any(e.is_folder and table_named(e.name) == table for e in entries):
                    message = (
                        f"the export is unfinished: this lists {name}, missing or of another "
                        "size; wait, or export again"
                    )
                    yield Finding("error", "unfinished", table, message, file=entry.location)

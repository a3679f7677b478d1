"""Which file, folder or sheet holds each table."""

from dataclasses import dataclass

from consignflow.schemas.errors import nearest
from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.sources import Source
from consignflow.tasks import locations
from consignflow.tasks.ingest.excel import sheet_names
from consignflow.tasks.ingest.files import OLD_WORKBOOKS, PARQUET, TEXT, WORKBOOKS, load
from consignflow.tasks.ingest.headers import squashed
from consignflow.tasks.ingest.raw import UnreadableError
from consignflow.tasks.locations import Entry

_SUFFIXES = (*PARQUET, *TEXT, *WORKBOOKS, *OLD_WORKBOOKS, ".snappy", ".zstd", ".gzip")
_TABLES = {squashed(name): name for name in INPUT_TABLES}


@dataclass(frozen=True)
class Place:
    entry: Entry
    sheet: str | None = None

    def __str__(self) -> str:
        return self.entry.location + (f", sheet {self.sheet}" if self.sheet else "")


def discover(location: str, sources: dict[str, Source]) -> tuple[dict[str, Place], list[Finding]]:
    """Find each table that does not come from a query. `location` is a folder or a workbook."""
    stated = {name: s for name, s in sources.items() if s.path or s.query}
    places, findings = {}, []
    for name, source in stated.items():
        if source.path is None:
            continue
        path = locations.resolve(base_folder(location), source.path)
        if entry := locations.find(path):
            places[name] = Place(entry, source.sheet)
        else:
            message = f"there is nothing at this path; correct it in [sources.{name}]"
            findings.append(Finding("error", "missing_table", name, message, file=path))

    candidates, strays, unopened = _look_in(location, sources, list(places.values()))
    for name, table in INPUT_TABLES.items():
        if name in stated:
            continue
        found = candidates.get(name, [])
        if len(found) == 1:
            places[name] = found[0]
        elif found:
            message = (
                f"the table is there {len(found)} times: {'; '.join(map(str, found))}. "
                f"Remove all but one, or choose with path in [sources.{name}]"
            )
            findings.append(Finding("error", "two_sources", name, message, file=location))
        elif not table.optional or name in sources:
            hint = f"if {strays[name]} is it, rename that; else " if name in strays else ""
            message = (
                f"the table is missing; {hint}add {name}.parquet, .csv or .xlsx, "
                f"or give its path in [sources.{name}]"
            )
            findings.append(Finding("error", "missing_table", name, message, file=location))
        elif name in strays:
            message = f"this is not read; if it is the table, name it {name}.parquet, .csv or .xlsx"
            findings.append(Finding("warning", "unused_file", name, message, file=strays[name]))
    return places, findings + unopened


def base_folder(location: str) -> str:
    """The folder that relative paths and the settings file are found in."""
    return locations.parent(location) if location.lower().endswith(WORKBOOKS) else location


def _look_in(
    location: str, sources: dict[str, Source], used: list[Place]
) -> tuple[dict[str, list[Place]], dict[str, str], list[Finding]]:
    """By table: the places named for it, and one named nearly so. Then workbooks that failed."""
    if base_folder(location) == location:
        entries = locations.entries(location)
    else:
        entries = [entry for entry in (locations.find(location),) if entry]
    by_sheet = {squashed(s.sheet): name for name, s in sources.items() if s.sheet and not s.path}
    candidates: dict[str, list[Place]] = {}
    strays, unopened = {}, []
    for entry in entries:
        if entry.name.startswith((".", "~$")):
            continue
        stem = entry.name.lower()
        while stem.endswith(_SUFFIXES):
            stem = stem.rpartition(".")[0]
        named = [(stem, Place(entry))]
        if table := _TABLES.get(squashed(stem)):
            named = [(stem, Place(entry, sources.get(table, Source()).sheet))]
        elif not entry.is_folder and entry.name.lower().endswith(WORKBOOKS):
            try:
                named += [(sheet, Place(entry, sheet)) for sheet in sheet_names(load(entry))]
            except UnreadableError as error:
                message = f"any tables in this workbook are not used: {error}"
                unopened.append(
                    Finding("warning", error.code, "input", message, file=entry.location)
                )
        for name, place in named:
            key = squashed(name)
            if table := (place.sheet and by_sheet.get(key)) or _TABLES.get(key):
                candidates.setdefault(table, []).append(place)
            elif place not in used and (like := _resembled(name)):
                strays[like] = str(place)
    return candidates, strays, unopened


def _resembled(name: str) -> str | None:
    key = squashed(name.partition(".")[0])
    match = next((table for table in _TABLES if table in key), None) or nearest(key, _TABLES, 0.8)
    return _TABLES[match] if match else None

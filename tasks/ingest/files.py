"""One file or a folder of parts, read by the reader for its format."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import polars as pl

from consignflow.schemas.sources import Source
from consignflow.tasks import locations
from consignflow.tasks.ingest.delimited import read_delimited
from consignflow.tasks.ingest.excel import read_sheet
from consignflow.tasks.ingest.headers import squashed
from consignflow.tasks.ingest.parquet import read_parquet
from consignflow.tasks.ingest.raw import (
    MAX_FILE_BYTES,
    MAX_PARTS,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
)
from consignflow.tasks.locations import Entry

PARQUET = (".parquet", ".parq", ".pq")
WORKBOOKS = (".xlsx", ".xlsm")
OLD_WORKBOOKS = (".xls", ".xlsb", ".ods")
TEXT = (".csv", ".tsv", ".txt", ".tab", ".gz")

_MARKER = re.compile(r"(?i).*(\.(crc|md5|sha\d*|done)|manifest(\.\w+)?|success|\$folder\$)")
_NOT_PLAIN_PARTS = {
    "_temporary": "it has a _temporary folder, so its export is unfinished; wait, or export again",
    "_delta_log": "it is a Delta table, whose folder also holds deleted rows; export it as Parquet",
    ".hoodie": "it is a Hudi table, whose folder also holds deleted rows; export it as Parquet",
}


def load(entry: Entry) -> bytes:
    check_size(entry.size, MAX_FILE_BYTES, "bytes")
    return locations.read_bytes(entry.location)


def read_file(
    table: str, entry: Entry, sheet: str | None, source: Source, is_known: IsKnown
) -> RawTable:
    suffix = PurePosixPath(entry.name).suffix.lower()
    if suffix in OLD_WORKBOOKS:
        raise UnreadableError(f"{suffix} workbooks are not read; save it as .xlsx")
    if suffix in PARQUET and not locations.is_s3(entry.location):
        check_size(entry.size, MAX_FILE_BYTES, "bytes")
        return read_parquet(entry.location, Path(entry.location).absolute(), is_known)
    data = load(entry)
    if suffix in PARQUET or data.startswith(b"PAR1"):
        return read_parquet(entry.location, data, is_known)
    if suffix in WORKBOOKS or data.startswith(b"PK\x03\x04"):
        return read_sheet(table, entry.location, data, sheet, is_known)
    return read_delimited(table, entry.location, data, source, is_known)


def parts_of(folder: Entry) -> Iterator[tuple[Entry, dict[str, str]]]:
    """The data files below a folder, each with the values of its Hive partition."""
    entries = locations.entries(folder.location, recursive=True)
    check_size(len(entries), MAX_PARTS, "files")
    for entry in entries:
        *folders, name = names = entry.name.split("/")
        for sign, message in _NOT_PLAIN_PARTS.items():
            if sign in names:
                raise UnreadableError(message)
        hidden = any(part.startswith((".", "_", "~$")) and "=" not in part for part in names)
        # Spark writes an empty text file for an empty partition.
        empty = entry.size == 0 and not name.lower().endswith(PARQUET)
        if not (entry.is_folder or hidden or empty or _MARKER.fullmatch(name)):
            pairs = (part.split("=", 1) for part in folders if "=" in part)
            yield entry, {unquote(key): unquote(value) for key, value in pairs}


def add_partition(raw: RawTable, partition: dict[str, str]) -> None:
    """Add the values in a part's path as text columns, so that consignee_id=007 keeps its zeros."""
    for key, value in partition.items():
        if squashed(key) not in map(squashed, raw.headers):
            cell = None if value == "__HIVE_DEFAULT_PARTITION__" else value
            raw.headers.append(key)
            raw.columns.append(pl.repeat(cell, len(raw.rows), dtype=pl.String, eager=True))

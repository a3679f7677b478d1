"""Read Delta Lake and Iceberg tables through their transaction logs, and refuse Hudi tables.

The Parquet files in such a table's folder also hold deleted and outdated rows, so they must never
be read as a plain folder of parts.
"""

import importlib.util
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import polars as pl
import pyarrow as pa

from consignflow.tasks.ingest.columnar.used_columns import from_arrow_columns, from_frame
from consignflow.tasks.ingest.files.compression import Unpacker
from consignflow.tasks.ingest.raw import MAX_ROWS, IsKnown, RawTable, UnreadableError
from consignflow.tasks.storage import locations
from consignflow.tasks.storage.locations import Entry

_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}
_PACKAGES = {"Delta": "deltalake", "Iceberg": "pyiceberg"}
_METADATA = re.compile(r"v?(\d+)(-[\w-]+)?(\.gz)?\.metadata\.json(\.gz)?")
# The libraries wrap a store's errors in types of their own, so only the words tell them apart.
_STORE_FAILED = re.compile(
    r"AWS Error|Generic S3 error|Error performing [A-Z]+ |error sending request|HTTP error"
    r"|Input/output error|Stale file handle"
)
_FILE_IS_MISSING = re.compile(r"404 Not Found|NoSuchKey|NO_SUCH_KEY|RESOURCE_NOT_FOUND|code: 416")


def format_of(entry: Entry) -> str | None:
    """The table format of a table's own folder, or of an Iceberg metadata file."""
    if not entry.is_folder:
        return "Iceberg" if is_metadata_file(entry) else None
    return _format_at(entry.location)


def is_metadata_file(entry: Entry) -> bool:
    """Whether it is one version of an Iceberg table's metadata."""
    return _METADATA.fullmatch(entry.name.rpartition("/")[2]) is not None


def refuse_tables_among(paths: Iterable[str]) -> None:
    """Refuse the files of a folder or archive if a table's log is among them."""
    for path in paths:
        *folders, name = steps = path.split("/")
        kind = next((_LOGS[step] for step in steps if step in _LOGS), None)
        if kind or (folders[-1:] == ["metadata"] and _METADATA.fullmatch(name)):
            raise _not_the_table(kind or "Iceberg", f"it holds {path}, of")


def refuse_part_of_table(folders: Iterable[str]) -> None:
    """Refuse if any of these folders is, or lies within, the folder of a table."""
    seen = set()
    for folder in map(locations.canonical, folders):
        while folder not in seen and folder != "s3:/":
            seen.add(folder)
            with suppress(OSError):  # the right to read a folder need not extend to those above
                if kind := _format_at(folder):
                    raise _not_the_table(kind, f"it is only a part of {folder},")
            folder = locations.parent(folder)


def read_table(kind: str, entry: Entry, is_known: IsKnown) -> RawTable:
    """Read the current rows of a table. A failure of its store is raised as an OSError."""
    if kind not in _PACKAGES:
        raise _not_the_table(kind, "it is")
    if importlib.util.find_spec(_PACKAGES[kind]) is None:
        raise UnreadableError(
            f"to read this {kind} table, install the extra: "
            f"pip install 'consignflow[{kind.lower()}]'"
        )
    try:
        if kind == "Delta":
            return _read_delta(entry, is_known)
        return from_frame(entry.location, _scan_iceberg(entry), is_known)
    except (UnreadableError, MemoryError, ConnectionError, TimeoutError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # each library has its own
        if failure := _store_failure(error):
            raise OSError(failure) from None
        reason = str(error).strip().partition("\n")[0]
        raise UnreadableError(
            f"this {kind} table cannot be read ({reason}); repair it, or export it as Parquet"
        ) from None


def _store_failure(error: BaseException | None) -> str | None:
    """The message of an error, or of its cause, if the store failed and not the table."""
    while error:
        text = " ".join(re.sub(r"\x1b\[[\d;]*m|↳", "", str(error)).split())
        if _STORE_FAILED.search(text) and not _FILE_IS_MISSING.search(text):
            return text
        error = error.__cause__
    return None


def _format_at(folder: str) -> str | None:
    for log, kind in _LOGS.items():
        if locations.find(locations.join(folder, log)):
            return kind
    return "Iceberg" if _metadata_files(folder) else None


def _not_the_table(kind: str, lead: str) -> UnreadableError:
    remedy = "give the table's own folder as the path, or " if kind in _PACKAGES else ""
    return UnreadableError(
        f"{lead} a table in {kind} format, whose files also hold deleted rows; "
        f"{remedy}export it as Parquet"
    )


def _s3_options(entry: Entry, endpoint_key: str, region_key: str) -> dict[str, str]:
    if not locations.is_s3(entry.location):
        return {}
    endpoint, region = locations.s3_endpoint_and_region(os.environ)
    options = {endpoint_key: endpoint, region_key: region or (endpoint and "us-east-1")}
    return {key: value for key, value in options.items() if value}


def _read_delta(entry: Entry, is_known: IsKnown) -> RawTable:
    from deltalake import DeltaTable, QueryBuilder

    options = _s3_options(entry, "aws_endpoint_url", "aws_region")
    if options.get("aws_endpoint_url", "").startswith("http:"):
        options["aws_allow_http"] = "true"
    table = DeltaTable(locations.canonical(entry.location), storage_options=options or None)
    is_mapped = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
    if not is_mapped and "columnMapping" not in (table.protocol().reader_features or ()):
        frame = pl.scan_delta(table, storage_options=options or None)
        return from_frame(entry.location, frame, is_known)
    # Its files hold the columns under other names, which Polars cannot read. With one partition,
    # each query gives the rows in the same order.
    engine = QueryBuilder({"datafusion.execution.target_partitions": "1"}).register("t", table)
    headers = [field.name for field in table.schema().fields]

    def select(places: list[int]) -> pa.Table:
        quoted = ", ".join('"{}"'.format(headers[at].replace('"', '""')) for at in places)
        return pa.table(engine.execute(f"select {quoted or 1} from t limit {MAX_ROWS + 1}"))

    return from_arrow_columns(entry.location, headers, select, is_known)


def _scan_iceberg(entry: Entry) -> pl.LazyFrame:
    file = _current_metadata(entry.location) if entry.is_folder else entry.location
    folder = locations.parent(locations.parent(locations.absolute(file)))
    home = re.sub(r"^s3[an]:", "s3:", re.sub(r"^file:(//)?", "", _metadata(file)["location"]))
    # Its paths are absolute, so a copy would be read from the original's files.
    if locations.canonical(home) != locations.canonical(folder):
        raise UnreadableError(
            f"this Iceberg table was moved or copied from {home}, where its metadata still "
            "points; give that as the path, or export it as Parquet"
        )
    os.environ.setdefault("POLARS_ICEBERG_PLANNER", "pyiceberg")  # else Polars asks for a plugin
    options = _s3_options(entry, "s3.endpoint", "s3.region")
    return pl.scan_iceberg(locations.canonical(file), storage_options=options or None)


def _metadata_files(folder: str) -> dict[str, int]:
    """The version of each Iceberg metadata file in a table's folder, by name."""
    found = locations.find(locations.join(folder, "metadata"))
    entries = locations.entries(found.location) if found and found.is_folder else []
    return {e.name: int(match[1]) for e in entries if (match := _METADATA.fullmatch(e.name))}


def _current_metadata(folder: str) -> str:
    """Find an Iceberg table's current metadata file, without its catalog.

    It is the one in version-hint.text, or else the highest version. If another file could be the
    current one, the table is refused.
    """
    versions = _metadata_files(folder)
    folder = locations.join(folder, "metadata")
    if hint := locations.find(locations.join(folder, "version-hint.text")):
        stated = locations.read_bytes(hint.location, 200).decode().strip()
        # v1, v2... are committed by being named so, and there the hint may lag behind.
        number = int(stated) if stated.isdecimal() else -1
        hinted = [
            name
            for name, version in versions.items()
            if name[0] != "v" and (version == number or name in (stated, f"{stated}.metadata.json"))
        ]
        if len(hinted) == 1:
            return locations.join(folder, hinted[0])
        if number > max(versions.values()):
            raise FileNotFoundError(f"version-hint.text names version {number}, which is missing")
    newest = max(versions, key=versions.__getitem__)
    current = _metadata(locations.join(folder, newest))
    earlier = {log["metadata-file"].rpartition("/")[2] for log in current.get("metadata-log", ())}
    for name in sorted(versions.keys() - earlier - {newest}, key=versions.__getitem__)[-100:]:
        other = _metadata(locations.join(folder, name))
        if (
            versions[name] == versions[newest]
            or other.get("table-uuid") != current.get("table-uuid")
            or other["last-updated-ms"] > current["last-updated-ms"]
        ):
            raise UnreadableError(
                f"this Iceberg table's current metadata is ambiguous: {newest} or {name}; "
                "give the file that its catalog names as the path"
            )
    return locations.join(folder, newest)


def _metadata(file: str) -> Any:
    data = Unpacker().unpack(locations.read_bytes(file), 0)
    return json.loads(data if isinstance(data, bytes) else b"")

"""Classify a file by its name: its format, its input table, and whether it holds data at all."""

import re

from consignflow.schemas.errors import nearest
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.tasks.ingest.cells.headers import normalize_name

PARQUET = (".parquet", ".parq", ".pq")
WORKBOOKS = (".xlsx", ".xlsm")
OLD_WORKBOOKS = (".xls", ".xlsb", ".ods")
TEXT = (".csv", ".tsv", ".txt", ".tab")
COMPRESSED = (".gz", ".gzip", ".zst", ".zstd", ".bz2", ".bzip2", ".xz", ".lz4", ".snappy")
ARCHIVES = (".zip", ".tar", ".tgz")
READ = (*PARQUET, *TEXT, *WORKBOOKS, *OLD_WORKBOOKS, *COMPRESSED, *ARCHIVES)
"""Extensions that a table's file may have. `DATA` adds formats that are only reported."""
DATA = (
    *READ, ".psv", ".dat", ".json", ".jsonl", ".ndjson", ".xml", ".avro", ".orc", ".arrow",
    ".feather", ".7z", ".rar",
)  # fmt: skip

_TABLES = {normalize_name(name): name for name in INPUT_TABLES}
_MANIFEST = re.compile(r"(?i).*manifest(-files)?(\.\w+)?")
_SIDECAR = re.compile(
    r"(?i).*(\.(crc|md5|sha\d*|done|ok|metadata|schema|avsc|xsd|fmt|ctl|sql|log|md|pdf|toml|ya?ml)"
    r"|success|\$folder\$|(schema|metadata|datapackage|summary)\.(json|ini|xml))"
    r"|(read_?me|licen[sc]e|checksums?|(md5|sha\d+)sums?|schema)(\W.*)?|thumbs\.db|desktop\.ini"
)


def without_suffixes(suffixes: tuple[str, ...], name: str) -> str:
    """Strip all of these extensions from the end of `name`, ignoring case."""
    while name.lower().endswith(suffixes):
        name = name.rpartition(".")[0]
    return name


def table_named(name: str) -> str | None:
    """Return the input table that a file, folder or sheet is named after, if any."""
    return _TABLES.get(normalize_name(without_suffixes(READ, name)))


def table_resembled(name: str) -> str | None:
    """Return the input table that a name contains or nearly matches: lead_times_2.csv, line.csv."""
    key = normalize_name(without_suffixes(DATA, name))
    within = max((table for table in _TABLES if table in key), key=len, default=None)
    match = within or nearest(normalize_name(name.partition(".")[0]), _TABLES, 0.8)
    return _TABLES[match] if match else None


def is_hidden(path: str) -> bool:
    """Whether Spark, Excel or the system would hide it. A partition such as _day=1 is shown."""
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in path.split("/"))


def is_manifest(name: str) -> bool:
    """Whether it is a list of an export's files."""
    return bool(_MANIFEST.fullmatch(name)) and not name.lower().endswith((".crc", *PARQUET))


def is_sidecar(name: str) -> bool:
    """Whether it describes data and holds none: a checksum, manifest, schema or README."""
    return bool(_SIDECAR.fullmatch(name) or _MANIFEST.fullmatch(name))

"""Open a stored run, whichever release wrote it, and check that it is whole.

The table run lists the others with their numbers of rows. Each file is checked against that from
its Parquet footer alone, so a run of any size opens at once. A fault within a file's pages shows
only when they are read, which is what `StoredRun.reading` is for.
"""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from consignflow.schemas.errors import RunError, UsageError
from consignflow.schemas.findings import counted, printable
from consignflow.schemas.outputs import FORMAT_VERSION, OUTPUT_TABLES
from consignflow.tasks.storage import locations

_CAME_WITH = {
    "run_id": (
        "policies", "consignee_summary", "parameters", "evaluations", "scenarios", "sensitivity",
        "sensitivity_lines", "drivers", "changes", "data_issues",
    ),
    "profit": ("terms", "production", "top_ups", "backtest", "parameter_sources"),
    "as_of": (
        "forecast", "sales", "deliveries", "production_runs", "next_deliveries", "exceptions",
    ),
}  # fmt: skip
"""The tables of the releases that did not list them, under a column of the table run that came in
the same release. Each release wrote all of its tables in every run, if only with no rows."""
_FOOTERS_AT_ONCE = 8


class DamageError(RunError):
    """Files of a stored run are missing, or are not as they were written."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return f"{'; '.join(self.faults)}. Restore the run from a backup, or run the plan again."


@dataclass(frozen=True)
class StoredRun:
    """What a run's folder holds."""

    folder: str
    record: dict[str, Any]
    """Its row of the table run. An earlier release's lacks some keys; empty if it is damaged."""
    row_counts: dict[str, int]
    """Its sound tables, run included, with their numbers of rows."""
    damage: dict[str, str]
    """What is wrong with each of its other tables, in a clause that names the file.

    A table in neither mapping is one that the run's release did not have.
    """

    def location_of(self, name: str) -> str:
        return _location(self.folder, name)

    def reading(self, name: str) -> AbstractContextManager[str]:
        """Yield a table's location, and explain a failure of the block to read it with Arrow."""
        return _reading(self.location_of(name))


def open_run(folder: str, *, allow_damage: bool = False) -> StoredRun:
    """Read a run's record, and check its files against it.

    Args:
        folder: The run's own folder or s3:// prefix, as `run_folder` gives it.
        allow_damage: List the damage in the result, instead of raising it.

    Raises:
        DamageError: A file is missing, cut off, of another run, or has other rows than recorded.
        UsageError: The run has a newer format.
        RunError: The folder cannot be read; a TransientError if that may pass.
    """
    record: dict[str, Any] = {}
    row_counts, damage = {}, {}
    try:
        record, expected = _read_record(folder)
        row_counts["run"] = 1
    except DamageError as error:
        expected, damage["run"] = {}, error.faults[0]
    # On S3 each footer takes a few round trips.
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE, "consignflow-footers") as threads:
        checks = {
            name: threads.submit(_count_rows, folder, name, record.get("run_id"), expected)
            for name in OUTPUT_TABLES
            if name != "run"
        }
    for name, check in checks.items():
        try:
            if (rows := check.result()) is not None:
                row_counts[name] = rows
        except DamageError as error:
            damage[name] = error.faults[0]
    if damage and not allow_damage:
        raise DamageError(*damage.values())
    return StoredRun(folder, record, row_counts, damage)


def _read_record(folder: str) -> tuple[dict[str, Any], dict[str, int | None]]:
    """Give the row of the table run, and the other tables with their rows, where it tells them."""
    location = _location(folder, "run")
    with _parquet_file(location) as file:
        rows = pl.DataFrame(file.read()).to_dicts()
    try:
        (record,) = rows
        if record["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{folder} has a newer format. Upgrade consignflow to read it.")
        if all(record[name] is not None for name in _required("run")):
            if listed := record.get("stored_tables"):
                return record, {name: int(n) for name, n in dict(json.loads(listed)).items()}
            implied = (names for column, names in _CAME_WITH.items() if column in record)
            return record, {name: None for names in implied for name in names}
    except UsageError:
        raise
    except (KeyError, TypeError, ValueError):
        pass
    raise DamageError(f"{location} is damaged (it is not the record of one run)")


def _count_rows(
    folder: str, name: str, run_id: str | None, expected: dict[str, int | None]
) -> int | None:
    """Check a table's footer, and give its number of rows; None if the run never had the table."""
    location = _location(folder, name)
    with _reading(location):
        if name not in expected and not locations.find(location):
            return None
    with _parquet_file(location) as file:
        footer = file.metadata
    if run_id and (others := _run_ids(footer) - {run_id}):
        raise DamageError(f"{location} belongs to another run, {printable(min(others), 40)}")
    if (rows := expected.get(name)) not in (None, footer.num_rows):
        raise DamageError(f"{location} has {counted(footer.num_rows, 'row')} instead of {rows:,}")
    if absent := [column for column in _required(name) if column not in footer.schema.names]:
        raise DamageError(f"{location} is damaged (it has no column {absent[0]})")
    return int(footer.num_rows)


def _run_ids(footer: pq.FileMetaData) -> set[str]:
    """Give the least and greatest run_id of each row group, where the footer has them."""
    if "run_id" not in footer.schema.names:
        return set()
    at = footer.schema.names.index("run_id")
    groups = (footer.row_group(g).column(at).statistics for g in range(footer.num_row_groups))
    return {str(end) for s in groups if s and s.has_min_max for end in (s.min, s.max)}


def _required(name: str) -> list[str]:
    """Give the columns that a table has had in every release."""
    return [c.name for c in OUTPUT_TABLES[name].columns if not (c.nullable or c.added_later)]


def _location(folder: str, name: str) -> str:
    return locations.join(folder, f"{name}.parquet")


@contextmanager
def _parquet_file(location: str) -> Iterator[pq.ParquetFile]:
    system, path = locations.file_system(location)
    with _reading(location), system.open_input_file(path) as file:
        yield pq.ParquetFile(file)


@contextmanager
def _reading(location: str) -> Iterator[str]:
    with locations.explained(f"read {location}"):
        try:
            yield location
        except FileNotFoundError:
            raise DamageError(f"{location} is missing") from None
        except (pa.ArrowException, OSError) as error:
            # Arrow reports a corrupt page as an OSError too, but with no errno.
            if isinstance(error, OSError) and (error.errno or "AWS Error" in str(error)):
                raise
            raise DamageError(f"{location} is damaged ({str(error).strip()})") from None

"""Read the tables of a published nightly run, whichever release wrote it."""

import json
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from consignflow.schemas.errors import RunError, UsageError
from consignflow.schemas.findings import printable
from consignflow.schemas.outputs import FORMAT_VERSION, OUTPUT_TABLES
from consignflow.tasks import locations
from consignflow.tasks.publish import run_folder

_IN_EVERY_RUN = ("run", "policies", "parameters", "consignee_summary")
"""The tables without which a run is damaged, and not merely old."""


class StoredRun:
    """The latest run at an output, or the run in a folder; all of it, or one consignee's part."""

    def __init__(self, output: str, consignee: str | None) -> None:
        self._folder = run_folder(output)
        self.consignee = consignee
        self.record: dict[str, Any] = self.table("run").row(0, named=True)
        if self.record["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{self._folder} has a newer format. Upgrade consignflow to read it.")
        self.is_on_calendar = "calendar" in json.loads(self.record["settings"])
        if consignee is not None:
            self._check_consignee(consignee)

    def table(
        self, name: str, columns: Iterable[str] | None = None, **equal_to: object
    ) -> pl.DataFrame:
        """Read `columns` of a table, in the rows whose cells match `equal_to`.

        Columns and tables that an earlier release did not write come back empty.
        """
        table = OUTPUT_TABLES[name]
        wanted = {c: table.dtypes[c] for c in columns or table.by_name if c in table.by_name}
        if self.consignee is not None and "consignee_id" in table.by_name:
            equal_to["consignee_id"] = self.consignee
        location = locations.join(self._folder, f"{name}.parquet")
        if name not in _IN_EVERY_RUN and locations.find(location) is None:
            return pl.DataFrame(schema=wanted)
        found = _read(location, list(wanted), equal_to)
        absent = (pl.lit(None, kind).alias(c) for c, kind in wanted.items() if c not in found)
        return found.with_columns(absent)

    def _check_consignee(self, consignee: str) -> None:
        summary = locations.join(self._folder, "consignee_summary.parquet")
        names = dict(_read(summary, ["consignee_id", "consignee_name"], {}).iter_rows())
        if consignee in names:
            return
        named = [key for key, name in names.items() if name == consignee]
        near = named or get_close_matches(consignee, names) or list(names)
        raise UsageError(
            f"The plan has no consignee with the id {printable(consignee, 60)}. Give one of its "
            f"ids, such as {', '.join(printable(key, 60) for key in near[:3])}."
        )


def _read(location: str, columns: list[str], equal_to: dict[str, object]) -> pl.DataFrame:
    system, path = locations.file_system(location)
    try:
        with system.open_input_file(path) as file:
            stored = pq.ParquetFile(file)
            kept = [name for name in columns if name in stored.schema_arrow.names]
            needed = list(dict.fromkeys([*kept, *equal_to]))
            pieces = [pl.DataFrame(stored.schema_arrow.empty_table().select(kept))]
            for batch in stored.iter_batches(columns=needed):
                rows = pl.DataFrame(batch)
                pieces.append((rows.filter(**equal_to) if equal_to else rows).select(kept))
    except pa.ArrowInvalid as error:
        raise RunError(f"{location} is damaged ({error}). Run the plan again.") from None
    return pl.concat(pieces)

"""Read the rows to export from a published nightly run, whichever release wrote it."""

import json
from collections.abc import Iterable
from difflib import get_close_matches

import polars as pl
import pyarrow.parquet as pq

from consignflow.schemas.errors import UsageError
from consignflow.schemas.findings import printable
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.publish import open_run, run_folder
from consignflow.tasks.storage import locations


class ExportedRun:
    """The latest run at an output, or the run in a folder; all of it, or one consignee's part."""

    def __init__(self, output: str, consignee: str | None) -> None:
        self._stored = open_run(run_folder(output))
        self.consignee = consignee
        self.record = self._stored.record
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
        if name not in self._stored.row_counts:
            return pl.DataFrame(schema=wanted)
        found = self._read(name, list(wanted), equal_to)
        absent = (pl.lit(None, kind).alias(c) for c, kind in wanted.items() if c not in found)
        return found.with_columns(absent)

    def has_rows(self, name: str) -> bool:
        """Whether a table has any rows, of whichever consignee."""
        return bool(self._stored.row_counts.get(name))

    def _check_consignee(self, consignee: str) -> None:
        names: dict[str, str | None] = {}
        # The books may have a consignee that is no longer planned.
        for table in filter(self.has_rows, ("consignee_summary", "statements")):
            names.update(self._read(table, ["consignee_id", "consignee_name"], {}).iter_rows())
        if consignee in names:
            return
        named = [key for key, name in names.items() if name == consignee]
        near = named or get_close_matches(consignee, names) or list(names)
        raise UsageError(
            f"The plan has no consignee with the id {printable(consignee, 60)}. Give one of its "
            f"ids, such as {', '.join(printable(key, 60) for key in near[:3])}."
        )

    def _read(self, name: str, columns: list[str], equal_to: dict[str, object]) -> pl.DataFrame:
        system, path = locations.file_system(self._stored.location_of(name))
        with self._stored.reading(name), system.open_input_file(path) as file:
            stored = pq.ParquetFile(file)
            kept = [column for column in columns if column in stored.schema_arrow.names]
            needed = list(dict.fromkeys([*kept, *equal_to]))
            pieces = [pl.DataFrame(stored.schema_arrow.empty_table().select(kept))]
            for batch in stored.iter_batches(columns=needed):
                rows = pl.DataFrame(batch)
                pieces.append((rows.filter(**equal_to) if equal_to else rows).select(kept))
        return pl.concat(pieces)

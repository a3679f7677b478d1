"""Assemble one input table from its parts: match headers, concatenate, sort and convert types."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl
import pyarrow as pa

from consignflow.schemas.findings import Finding, Inputs, Severity
from consignflow.schemas.inputs import (
    DEMAND_FORECAST,
    GOODS_MOVEMENTS,
    HISTORY,
    INPUT_TABLES,
    LINE_KEY,
)
from consignflow.schemas.rules import keys_rise
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.cells.conversion import to_plain_column, to_typed_table
from consignflow.tasks.ingest.cells.headers import Headers
from consignflow.tasks.ingest.history.layouts import Layout
from consignflow.tasks.ingest.meaning.group_labels import GroupLabels
from consignflow.tasks.ingest.meaning.row_settings import RowSettings
from consignflow.tasks.ingest.meaning.unused_columns import UnusedColumns
from consignflow.tasks.ingest.raw import (
    MAX_ROWS,
    RawTable,
    UnreadableError,
    as_mixed,
    check_size,
    no_header,
)

MAX_MOVEMENTS = 30_000_000
FileAndRow = tuple[str, int | None]


class Assembly:
    """Collects the parts of one table and stores the result in `inputs`.

    Give `read` a function that calls `add` for each part. Then the table is in `inputs.tables`.
    An UnreadableError raised meanwhile is caught, and becomes an error in `inputs.findings`.
    """

    max_rows = MAX_ROWS
    takes_pieces = False
    """Whether a long Parquet file may be added in batches of rows, to save memory."""

    def __init__(self, inputs: Inputs, name: str, source: Source, origin: str) -> None:
        self.name, self.source = name, source
        if name == GOODS_MOVEMENTS:
            self.max_rows, self.takes_pieces = MAX_MOVEMENTS, True
        self.reading = origin
        """The file being read, which the finding for an UnreadableError will name."""
        self._inputs, self._origin = inputs, origin
        self._headers = Headers(name, source)
        has_periods = name in (HISTORY, DEMAND_FORECAST)
        self._layout = Layout(name, source, self._headers) if has_periods else None
        self.is_known = (self._layout or self._headers).is_known
        self._row_settings = RowSettings(name, source, self._headers)
        self._unused = UnusedColumns(name, source, self._headers)
        is_report = {"date", *LINE_KEY} <= INPUT_TABLES[name].by_name.keys()
        self._groups = GroupLabels(name, self._headers) if is_report else None
        self._parts: list[tuple[str, pl.DataFrame]] = []
        self._rows = 0
        self._columns: set[str] | None = None
        self._usual_decimal: str | None = "."
        self._reported: set[tuple[str, str, str | None]] = set()

    def read(self, add_parts: Callable[["Assembly"], None]) -> None:
        """Read the table. If a column that it can do without is unreadable, start again without."""
        findings, earlier = self._inputs.findings, len(self._inputs.findings)
        try:
            add_parts(self)
            if self._columns is None:
                raise UnreadableError("the folder has no data files; export it again", code="empty")
            findings += self._groups.findings() if self._groups else []
            self._row_settings.report(self._origin, self._columns, findings)
            # A column that changes a row's meaning is warned of as such, and not as unknown.
            found = self._unused.findings(self._row_settings.received)
            named = {("warning", "unknown_column", self.name, f.column) for f in found}
            kept = [f for f in findings if (f.severity, f.code, f.table, f.column) not in named]
            findings[:] = kept + found
            self._finish()
            return
        except UnreadableError as error:
            column, place = error.column, (self.reading, error.row)
            if not (column and self._headers.is_dispensable(column)):
                self._report("error", error.code, str(error), place)
                return
            message = (
                f"the column is not used, as {error}. To silence this, list it in "
                f"[sources.{self.name}] ignore_columns"
            )
        del findings[earlier:]
        self._report("warning", "unreadable_column", message, place, column)
        ignored = [*self.source.ignore_columns, column]
        source = self.source.model_copy(update={"ignore_columns": ignored})
        self._parts.clear()
        type(self)(self._inputs, self.name, source, self._origin).read(add_parts)

    def _report(
        self, severity: Severity, code: str, text: str, at: FileAndRow, column: str | None = None
    ) -> None:
        finding = Finding(severity, code, self.name, text, column, file=at[0], row=at[1])
        self._inputs.findings.append(finding)

    def add(self, raw: RawTable) -> None:
        """Add one part of the source, as a reader gives it."""
        raw = self._groups.filled(raw) if self._groups else raw
        kept = self._row_settings.kept(raw)
        self._unused.add(raw, kept)
        for part in self._layout.as_rows_of_sales(kept) if self._layout else [kept]:
            self._add_rows(part, raw.headers)

    def _add_rows(self, raw: RawTable, written_headers: list[str]) -> None:
        """Add the rows of a part, under their declared names. All parts need the same columns."""
        findings: list[Finding] = []
        found = self._headers.match(raw, written_headers, findings)
        if self._columns and not found and raw.header_row is not None:
            raise no_header(raw.header_row)
        if self._columns not in (None, set(found)):
            differing = ", ".join(sorted(set(found) ^ (self._columns or set())))
            raise UnreadableError(f"the parts differ in having {differing}; export them all alike")
        self._columns = set(found)
        # A thousand parts with the same fault need say so only once.
        for finding in findings + raw.findings:
            kind = (finding.severity, finding.code, finding.column)
            is_waived = kind[:2] == ("warning", "unnamed_column") and self._headers.is_ignored("")
            if kind not in self._reported and not is_waived:
                self._reported.add(kind)
                self._inputs.findings.append(replace(finding, table=finding.table or self.name))
        self._rows += len(raw.rows)
        check_size(self._rows, self.max_rows, "rows")
        self._usual_decimal = self._usual_decimal and raw.usual_decimal

        declared = INPUT_TABLES[self.name].by_name
        part = raw.rows.to_frame("row").with_columns(
            to_plain_column(cells, declared[ours]).alias(ours)
            for ours, cells in raw.loaded(found).items()
        )
        if len(lots := self._headers.lots(raw.headers)) > 1:
            part = part.with_columns(lot=_joined_lots([raw.columns[at] for at in lots]))
        if part.schema.get("expiry_date") == pl.String:
            part = part.with_columns(expiry_date=_as_last_day(pl.col("expiry_date")))
        if "expiry_date" in part.columns and "lot" not in part.columns:
            part = part.with_columns(lot=pl.col("expiry_date").cast(pl.String))  # tells lots apart
        part = part.with_columns(self._row_settings.carried(raw))
        ragged = False if raw.ragged is None else raw.ragged
        self._keep(raw.origin, part.with_columns(ragged=ragged))

    def _keep(self, origin: str, part: pl.DataFrame) -> None:
        self._parts.append((origin, part))

    def _joined_parts(self, *, with_file: bool) -> pl.DataFrame:
        """Concatenate the parts kept so far, and release them."""
        parts, self._parts = self._parts, []
        names = parts[0][1].columns
        differing = [name for name in names if len({part[name].dtype for _, part in parts}) > 1]
        return pl.concat(
            part.with_columns(
                *(as_mixed(part[name]) for name in differing),
                *([pl.lit(file).alias("file")] if with_file else []),
            )
            for file, part in parts
        )

    def _finish(self) -> None:
        """Sort and convert the collected rows, and store the table and its findings."""
        if self._layout:
            self._layout.period()  # raises if the labels, seen as a whole, cannot be trusted
        files = {origin for origin, _ in self._parts}
        is_whole = len(files if self.takes_pieces else self._parts) == 1
        origin = self._parts[0][0] if is_whole else self._origin
        rows = self._joined_parts(with_file=not is_whole)
        columns = self._row_settings.without_spare_rows(rows).get_columns()
        cells = sorted_by(columns, INPUT_TABLES[self.name].key)
        findings: list[Finding] = []
        table = to_typed_table(self.name, origin, cells, self.source, self._usual_decimal, findings)
        table = replace(table, frame=self._row_settings.rescaled(table.frame))
        self._inputs.tables[self.name] = table
        self._inputs.findings += [replace(finding, source=table) for finding in findings]


def _joined_lots(columns: list[pl.Series | None]) -> pl.Expr:
    """Join a row's lot, bin and the like into one text, which is null if all are empty."""
    lot = INPUT_TABLES["stock"].by_name["lot"]
    texts = [pl.lit(to_plain_column(cells, lot)) for cells in columns if cells is not None]
    joined = pl.concat_str([text.fill_null("") for text in texts], separator=" / ")
    return pl.when(pl.any_horizontal(text.is_not_null() for text in texts)).then(joined)


def _as_last_day(expiry: pl.Expr) -> pl.Expr:
    """Write an expiry such as 11/2027 as its month's last day, and one such as "-" as null."""
    month = expiry.str.replace(r"^(\d\d?)[-/.](\d{4})$", "${2}-${1}") + "-1"
    last_day = month.str.to_date("%Y-%m-%d", strict=False).dt.month_end().cast(pl.String)
    is_none = expiry.str.contains(r"(?i)^([-–0./: ]+|never|no|false)$")
    return pl.when(~is_none).then(pl.coalesce(last_day, expiry))


def sorted_by(columns: list[pl.Series], key: Sequence[str]) -> pl.DataFrame:
    """Sort a table by those columns of the key that it has (a stable sort).

    The list `columns` may be emptied, so that no more than one column is ever in memory twice.
    """
    keys = pl.DataFrame([cells for name in key for cells in columns if cells.name == name])
    key = keys.columns
    if not key or (set(keys.dtypes) == {pl.String()} and keys_rise(keys, key)):
        del keys
        # Columns whose chunks differ would be copied by every later query.
        return pl.DataFrame([columns.pop(0).rechunk() for _ in range(len(columns))])
    ranks = pl.DataFrame([_quick_to_compare(cells) for cells in keys])
    order, moved = ranks.select(pl.arg_sort_by(key, maintain_order=True)).to_series(), []
    del keys, ranks
    while columns:
        moved.append(columns.pop(0).gather(order))
        pa.default_memory_pool().release_unused()
    return pl.DataFrame(moved)


def _quick_to_compare(cells: pl.Series) -> pl.Series:
    """Replace text that often repeats by its rank, which sorts several times as fast."""
    if cells.dtype != pl.String or len(words := cells.unique().drop_nulls()) > len(cells) / 4:
        return cells
    return cells.cast(pl.Enum(words.sort())).to_physical()

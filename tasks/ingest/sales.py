"""Put demand_history together a piece at a time, so that only its numbers stay in memory."""

import hashlib
from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.schemas.columns import LARGEST_NUMBER
from consignflow.schemas.findings import Finding, Inputs, InputTable, counted, positions
from consignflow.schemas.inputs import HISTORY, LINE_KEY, PRICES
from consignflow.schemas.sales import Sales
from consignflow.schemas.sources import Source
from consignflow.schemas.spellings import one_spelling
from consignflow.tasks.ingest.assembly import Assembly
from consignflow.tasks.ingest.cells import date_order, date_texts, typed
from consignflow.tasks.ingest.dates import needs_order, order_shown
from consignflow.tasks.ingest.raw import UnreadableError

MAX_HISTORY_ROWS = 200_000_000
_ROWS_AT_ONCE = 1_000_000
_NO_ID = ["NaN", "nan", "None", "<NA>", "(null)", "(blank)"]
_REQUIRED = {*LINE_KEY, "date", "quantity"}


def assembly_for(inputs: Inputs, name: str, source: Source, origin: str) -> Assembly:
    return (SalesAssembly if name == HISTORY else Assembly)(inputs, name, source, origin)


class SalesAssembly(Assembly):
    """Collects the parts of the history. On exit `inputs.sales` has its sound rows."""

    max_rows, takes_pieces = MAX_HISTORY_ROWS, True

    def __init__(self, inputs: Inputs, name: str, source: Source, origin: str) -> None:
        super().__init__(inputs, name, source, origin)
        self._order = source.date_order
        self._date_texts: set[str] = set()
        self._lines: pl.DataFrame | None = None
        """Each line's ids and first place, by its number in `_chunks`."""
        self._chunks: list[pl.DataFrame] = []
        self._cash_sales: list[tuple[int, str, int]] = []
        """For each piece with rows that lack an id: how many, and the first one's file and row."""

    def _keep(self, origin: str, part: pl.DataFrame) -> None:
        super()._keep(origin, part)
        if not _REQUIRED.issubset(part.columns):
            self._parts.clear()  # the missing column has been reported
            return
        self._date_texts.update(date_texts(part["date"]))
        # Until a date has shown the order of day and month, the rows must wait as they are.
        is_settled = self._order or not needs_order(self._date_texts) or self._shows_order()
        if is_settled and sum(len(part) for _, part in self._parts) >= _ROWS_AT_ONCE:
            self._take_parts()

    def _shows_order(self) -> bool:
        self._order = order_shown(self._date_texts)
        return self._order is not None

    def _take_parts(self) -> None:
        order = self._order or date_order(HISTORY, self._date_texts)
        cells = self._joined_parts(with_file=True).with_columns(
            pl.when(~pl.col(name).is_in(_NO_ID)).then(name).alias(name) for name in LINE_KEY
        )
        # A row that is out of line may have lost its ids that way.
        is_cash = pl.any_horizontal(pl.col(LINE_KEY).is_null()) & ~pl.col("ragged")
        if not (cash := cells.filter(is_cash)).is_empty():
            self._cash_sales.append((cash.height, cash["file"][0], cash["row"][0]))
            cells = cells.filter(~is_cash)
        source = self.source.model_copy(update={"date_order": order})
        table, findings = typed(HISTORY, self._origin, cells, source, self._usual_decimal)
        findings += _bad_cells(table, positions(f for f in findings if f.severity == "error"))
        self._inputs.findings += map(_detached, findings)
        rows = table.frame
        if len(bad := positions(f for f in findings if f.severity == "error")):
            rows = rows.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(bad.implode()))
        prices = (pl.col(name).cast(pl.Float32) for name in PRICES if name in rows.columns)
        self._chunks.append(
            rows.select(self._numbered(rows), "date", "quantity", *prices).rechunk()
        )

    def _numbered(self, rows: pl.DataFrame) -> pl.Series:
        """Give each row its line's number; lines not met before get the next ones."""
        ids = rows.select(*LINE_KEY, "file", "row")
        known = ids.clear() if self._lines is None else self._lines

        def look_up() -> pl.Series:
            numbers = known.select(LINE_KEY).with_row_index("line")
            return ids.join(numbers, on=LINE_KEY, how="left", maintain_order="left")["line"]

        numbers = look_up()
        if numbers.has_nulls():
            new = ids.filter(numbers.is_null()).unique(LINE_KEY, keep="first", maintain_order=True)
            # A copy of the ids, which would otherwise keep the whole piece's text alive.
            known = pl.concat([known, new.with_columns(pl.col(LINE_KEY) + "")], rechunk=True)
            numbers = look_up()
        self._lines = known
        return numbers

    def _finish(self) -> None:
        if not _REQUIRED.issubset(self._columns or ()):
            return
        if self._parts:
            self._take_parts()
        if self._cash_sales:
            count, (_, file, row) = sum(n for n, *_ in self._cash_sales), self._cash_sales[0]
            message = f"passed over for lack of an item or a consignee: {counted(count, 'row')}"
            finding = Finding("warning", "no_line", HISTORY, message, file=file, row=row)
            self._inputs.findings.append(finding)
        if self._lines is None or self._lines.is_empty():
            raise UnreadableError("it has no sale that can be used; export it again", code="empty")
        met = self._lines.with_columns(
            pl.col(name).replace(spellings)
            for name in LINE_KEY
            if (spellings := one_spelling(self._lines[name].unique()))
        )
        lines = met.unique(LINE_KEY, keep="first").sort(LINE_KEY)
        numbers = lines.select(LINE_KEY).with_row_index("line")
        place = met.join(numbers, on=LINE_KEY, how="left", maintain_order="left")["line"]
        for at, chunk in enumerate(self._chunks):
            self._chunks[at] = chunk.with_columns(place.gather(chunk["line"]))
        self._inputs.sales = Sales(self._origin, lines, self._chunks, _digest(lines, self._chunks))


def _bad_cells(table: InputTable, reported: pl.Series) -> list[Finding]:
    """Find empty and impossible cells. A table this long is too large for Pandera's copies."""
    quantity = pl.col("quantity")
    faults = [
        ("date", pl.col("date").is_null(), "empty_cell", "the cell is empty; fill it in"),
        ("quantity", quantity.is_null(), "empty_cell", "the cell is empty; fill it in"),
        ("quantity", quantity.abs() > LARGEST_NUMBER, "not_finite", "write a finite number"),
    ]
    for name in (name for name in PRICES if name in table.frame.columns):
        is_bad = (quantity > 0) & ~pl.col(name).is_between(0, LARGEST_NUMBER)
        faults.append((name, is_bad, "out_of_range", "write a price of 0 or more, or none"))
    is_new = ~pl.col("position").is_in(reported.implode())
    return [
        finding
        for column, where, code, message in faults
        if table.frame.select(where.any()).item()
        for finding in table.flag((where & is_new).fill_null(False), code, message, column=column)
    ]


def _detached(finding: Finding) -> Finding:
    """Keep only a finding's own rows, and not the whole piece that they are in."""
    if finding.source is None or finding.cells is None:
        return finding
    rows = finding.source.frame.select(*LINE_KEY, "file", "row")[finding.cells["position"]]
    cells = finding.cells.with_columns(position=pl.int_range(pl.len(), dtype=pl.UInt32))
    return replace(finding, source=replace(finding.source, frame=rows), cells=cells)


def _digest(lines: pl.DataFrame, chunks: list[pl.DataFrame]) -> str:
    """Hash the ids, and the sum of a hash of each row, which the rows' order cannot change."""
    total = 0
    for chunk in chunks:
        hashes = np.zeros(chunk.height, np.uint64)
        for cells in chunk:
            hashes += cells.to_physical().cast(pl.Float64).fill_null(-1).to_numpy().view(np.uint64)
            hashes ^= hashes >> np.uint64(32)
            hashes *= np.uint64(0x9E3779B97F4A7C15)
        total += int((hashes ^ hashes >> np.uint64(29)).sum())
    ids = lines.select(pl.concat_str(LINE_KEY, separator="\x1e").str.join("\x1f")).item()
    return hashlib.sha256(f"{ids}{total % 2**64}".encode()).hexdigest()

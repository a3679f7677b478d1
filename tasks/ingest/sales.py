"""Assemble the sales history in chunks, so that its text never has to fit in memory at once.

The table demand_history can have up to 200 million rows. A "line" is one item at one
consignee. Each row's two ids are replaced by the number of its line.
"""

import hashlib
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.schemas.columns import LARGEST_NUMBER
from consignflow.schemas.findings import Finding, Inputs, InputTable, counted, positions
from consignflow.schemas.inputs import GOODS_MOVEMENTS, HISTORY, LINE_KEY, PRICES
from consignflow.schemas.sales import EXACT_PRICE, Sales, summed_hashes, with_zeros_out_of_stock
from consignflow.schemas.sources import Source
from consignflow.schemas.spellings import one_spelling
from consignflow.schemas.total_labels import TOTAL_LABEL
from consignflow.tasks.ingest.assembly import Assembly, FileAndRow
from consignflow.tasks.ingest.cells.conversion import date_order, to_typed_table
from consignflow.tasks.ingest.cells.dates import needs_order, order_shown
from consignflow.tasks.ingest.history.layouts import Layout
from consignflow.tasks.ingest.meaning.group_labels import NO_ID
from consignflow.tasks.ingest.raw import UnreadableError, text_of

MAX_HISTORY_ROWS = 200_000_000
_ROWS_AT_ONCE = 250_000
_NO_ID = [*NO_ID, "(blank)"]
_REQUIRED = {*LINE_KEY, "date", "quantity"}


def in_reading_order(names: Collection[str]) -> list[str]:
    """Put goods_movements first: where the books are kept, more is kept of the sales."""
    return sorted(names, key=lambda name: name != GOODS_MOVEMENTS)


def assembly_for(inputs: Inputs, name: str, source: Source, origin: str) -> Assembly:
    """Give the kind of `Assembly` that the table `name` needs."""
    return (SalesAssembly if name == HISTORY else Assembly)(inputs, name, source, origin)


class SalesAssembly(Assembly):
    """Collects the parts of the sales history. Once read, `inputs.sales` has its valid rows."""

    max_rows, takes_pieces = MAX_HISTORY_ROWS, True
    _layout: Layout

    def __init__(self, inputs: Inputs, name: str, source: Source, origin: str) -> None:
        super().__init__(inputs, name, source, origin)
        self._order: str | None = source.date_order
        self._numbers = _LineNumbers()
        self._file_starts: dict[str, int] = {}
        self._next_place = 0
        self._chunks: list[dict[str, np.ndarray]] = []
        self._left_out = dict.fromkeys(("without ids", "with bad cells", "as totals"), 0)
        self._first_left_out: dict[str, FileAndRow] = {}
        self._for_books = GOODS_MOVEMENTS in inputs.tables
        self._without_item: list[pl.DataFrame] = []

    def _keep(self, origin: str, part: pl.DataFrame) -> None:
        start = self._file_starts.setdefault(origin, self._next_place)
        self._next_place = max(self._next_place, start + part["row"].to_numpy().max(initial=0) + 1)
        super()._keep(origin, part)
        if not _REQUIRED.issubset(part.columns):
            self._parts.clear()  # the missing column has been reported
            return
        # Until a date has shown the order of day and month, the rows must wait as they are.
        if not self._order and needs_order(self._layout.date_texts):
            self._order = order_shown(self._layout.date_texts)
            if not self._order:
                return
        if sum(len(part) for _, part in self._parts) >= _ROWS_AT_ONCE:
            self._take_parts()

    def _without(self, rows: pl.DataFrame, where: pl.Series, reason: str) -> pl.DataFrame:
        """Leave some rows out, and note how many they are and where the first one stands."""
        if not where.any():
            return rows
        self._left_out[reason] += int(where.sum())
        self._first_left_out.setdefault(reason, rows.select("file", "row").filter(where).row(0))
        return rows.filter(~where)

    def _take_parts(self) -> None:
        """Convert and check the waiting parts, and keep their valid rows as one chunk of arrays."""
        order = self._order or date_order(HISTORY, self._layout.date_texts)
        cells = self._joined_parts(with_file=True).with_columns(
            pl.when(~pl.col(name).is_in(_NO_ID)).then(name).alias(name) for name in LINE_KEY
        )
        cells = self._without(cells, _are_undated_totals(cells), "as totals")
        # A row without an id is taken for a cash sale, unless it is ragged: its ids may have moved.
        is_cash = pl.any_horizontal(pl.col(LINE_KEY).is_null()) & ~pl.col("ragged")
        source = self.source.model_copy(update={"date_order": order})
        if self._for_books and cells["item_id"].has_nulls():
            loose = cells.filter(is_cash, pl.col("consignee_id").is_not_null())
            loose = loose.select("consignee_id", "date", "file", "row")
            self._without_item.append(to_typed_table(HISTORY, "", loose, source, None, []).frame)
        cells = self._without(cells, cells.select(is_cash).to_series(), "without ids")
        findings: list[Finding] = []
        table = to_typed_table(HISTORY, self._origin, cells, source, self._usual_decimal, findings)
        table = replace(table, frame=self._row_settings.rescaled(table.frame))
        flags = [pl.col("in_stock").fill_null(True)] if "in_stock" in cells.columns else []
        if flags:
            table = replace(table, frame=with_zeros_out_of_stock(table.frame))
        findings += _bad_cells(table, positions(f for f in findings if f.severity == "error"))
        self._inputs.findings += map(_detached, findings)
        rows = table.frame
        if len(bad := positions(f for f in findings if f.severity == "error")):
            self._left_out["with bad cells"] += len(bad)
            rows = rows.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(bad.implode()))
        prices = (pl.col(name).cast(pl.Float32) for name in PRICES if name in rows.columns)
        chunk = rows.select(
            self._numbers.of(rows),
            pl.col("date").to_physical(),
            "quantity",
            *prices,
            *(_exact_prices(rows) if self._for_books else ()),
            *flags,
            place=pl.col("file").replace_strict(self._file_starts, return_dtype=pl.UInt32)
            + pl.col("row").cast(pl.UInt32),
        )
        # Left in Polars' memory, the chunks would pin the pages of all the text read between them.
        self._chunks.append({cells.name: np.array(cells.to_numpy()) for cells in chunk})

    def _finish(self) -> None:
        """Merge the spellings of each id, renumber the lines in sorted order, and store `Sales`."""
        if not _REQUIRED.issubset(self._columns or ()):
            return
        if self._parts:
            self._take_parts()
        self._report_left_out()
        if not self._rows and self._row_settings.dropped:
            return  # that keep leaves no row has been reported
        if not self._numbers.met:
            raise UnreadableError("it has no sale that can be used; export it again", code="empty")
        met = pl.concat(self._numbers.met)
        met = met.with_columns(
            pl.col(name).replace(spellings)
            for name in LINE_KEY
            if (spellings := one_spelling(met[name].unique()))
        )
        lines = met.unique(LINE_KEY, keep="first").sort(LINE_KEY)
        numbers = lines.select(LINE_KEY).with_row_index("line")
        place = met.join(numbers, on=LINE_KEY, how="left", maintain_order="left")["line"]
        for chunk in self._chunks:
            chunk["line"][:] = place.to_numpy()[chunk["line"]]
        chunks = [
            pl.DataFrame(chunk).with_columns(pl.Series("date", chunk["date"]).cast(pl.Date))
            for chunk in self._chunks
        ]
        left_out = {"not chosen by keep": self._row_settings.dropped, **self._left_out}
        self._inputs.sales = Sales(
            self._origin,
            lines,
            chunks,
            _digest(lines, chunks),
            self._file_starts,
            self._layout.period(),
            {reason: count for reason, count in left_out.items() if count},
            tuple(self._without_item),
        )

    def _report_left_out(self) -> None:
        """Report totals, and the rows that lack an id: as an error if they are most of the rows."""
        if count := self._left_out["as totals"]:
            message = (
                f"passed over as totals with no date: {counted(count, 'row')}; "
                "export without totals to silence this"
            )
            self._report("warning", "total_row", message, self._first_left_out["as totals"])
        if not (count := self._left_out["without ids"]):
            return
        if 2 * count <= self._rows or "no_line" in self.source.accept:
            message = f"passed over for lack of an item or a consignee: {counted(count, 'row')}"
            self._report("warning", "no_line", message, self._first_left_out["without ids"])
            return
        message = (
            f"{count:,} of its {counted(self._rows, 'row')} lack an item or a consignee, and do "
            "not plainly belong to the rows above them; export both ids in every row. If they are "
            f'cash sales, set accept = ["no_line"] in [sources.{HISTORY}] to plan without them'
        )
        self._report("error", "no_line", message, self._first_left_out["without ids"])


class _LineNumbers:
    """Numbers the lines in the order in which they are met."""

    def __init__(self) -> None:
        self.met: list[pl.DataFrame] = []
        """Each line's ids, and the file and row where it first occurs, by line number."""
        self._coded = pl.Categorical(pl.Categories.random())
        self._codes_in_use: list[pl.DataFrame] = []
        # Sorted by key. The last is above any real one, so that every search ends at some key.
        self._keys, self._numbers = np.full(1, 2**64 - 1, np.uint64), np.zeros(1, np.uint32)

    def of(self, rows: pl.DataFrame) -> pl.Series:
        """Return each row's line number. It matches integer codes, as a join on text is slow."""
        coded = rows.select(pl.col(LINE_KEY).cast(self._coded))
        consignee, item = (ids.to_physical().cast(pl.UInt64).to_numpy() for ids in coded)
        keys = consignee << np.uint64(32) | item
        places = np.searchsorted(self._keys, keys)
        if len(unknown := np.flatnonzero(self._keys[places] != keys)):
            distinct, firsts = np.unique(keys[unknown], return_index=True)
            firsts = unknown[firsts]
            # Polars forgets the codes once no column uses them.
            self._codes_in_use.append(new := coded[firsts])
            self.met.append(new.cast(pl.String).hstack(rows.select("file", "row")[firsts]))
            numbers = len(self._keys) - 1 + np.arange(new.height)
            self._numbers = np.insert(self._numbers, places[firsts], numbers)
            self._keys = np.insert(self._keys, places[firsts], distinct)
            places += np.searchsorted(distinct, keys)
        return pl.Series("line", self._numbers[places])


def _exact_prices(rows: pl.DataFrame) -> list[pl.Series]:
    """Give the column EXACT_PRICE, unless rounding to cents restores each price from a Float32."""
    if "wholesale_price" not in rows.columns:
        return []
    prices = rows["wholesale_price"].to_numpy()
    restored = prices.astype(np.float32).astype(np.float64).round(2)
    return (
        [] if np.array_equal(restored, prices, equal_nan=True) else [pl.Series(EXACT_PRICE, prices)]
    )


def _are_undated_totals(cells: pl.DataFrame) -> pl.Series:
    """Mark the rows with "Total" for a date, or with no date and an id such as "S1 Total"."""
    dates = text_of(cells["date"])
    is_total = pl.repeat(False, cells.height, eager=True)
    if dates.dtype == pl.String:
        texts = dates.unique()
        is_total |= dates.is_in(texts.filter(texts.str.contains(TOTAL_LABEL)).implode())
    if dates.has_nulls():
        known = pl.concat([pl.Series([""]), *(cells[name].unique() for name in LINE_KEY)]).implode()
        for ids in cells.select(LINE_KEY):
            is_label = ids.str.contains(TOTAL_LABEL) & ids.str.replace(TOTAL_LABEL, "").is_in(known)
            is_total |= dates.is_null() & is_label
    return is_total.fill_null(False) & ~cells["ragged"]


def _bad_cells(table: InputTable, reported: pl.Series) -> list[Finding]:
    """Report empty and out-of-range cells, except in the rows at the positions `reported`.

    Other tables leave this to Pandera, whose copies of a table this long would not fit in memory.
    """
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
    """Copy a finding with only its own rows, so that the chunk they came from can be freed."""
    if finding.source is None or finding.cells is None:
        return finding
    rows = finding.source.frame.select(*LINE_KEY, "date", "file", "row")[finding.cells["position"]]
    cells = finding.cells.with_columns(position=pl.int_range(pl.len(), dtype=pl.UInt32))
    return replace(finding, source=replace(finding.source, frame=rows), cells=cells)


def _digest(lines: pl.DataFrame, chunks: list[pl.DataFrame]) -> str:
    """Hash the history's content. The rows' hashes are summed, so their order does not matter."""
    total = sum(summed_hashes(chunk.drop("place", EXACT_PRICE, strict=False)) for chunk in chunks)
    ids = lines.select(pl.concat_str(LINE_KEY, separator="\x1e").str.join("\x1f")).item()
    return hashlib.sha256(f"{ids}{total % 2**64}".encode()).hexdigest()

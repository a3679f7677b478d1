"""A sales history, in a form small enough for tens of millions of rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import Periods, Reports

EXACT_PRICE = "exact_price"
"""Where the books are kept, a chunk whose wholesale_price is not the Float32 of whole cents also
has it in this column, as Float64."""


def summed_hashes(rows: pl.DataFrame) -> int:
    """Hash each row of numbers and dates, and add the hashes up, so their order does not matter."""
    hashes = np.zeros(rows.height, np.uint64)
    for cells in rows:
        hashes += cells.to_physical().cast(pl.Float64).fill_nan(-1).to_numpy().view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
    return int((hashes ^ hashes >> np.uint64(29)).sum())


def with_zeros_out_of_stock(rows: pl.DataFrame) -> pl.DataFrame:
    """Read an empty quantity as 0 in the rows whose in_stock is false."""
    is_empty = pl.col("quantity").fill_nan(None).is_null()
    return rows.with_columns(
        quantity=pl.when(is_empty & ~pl.col("in_stock")).then(0.0).otherwise("quantity")
    )


@dataclass(frozen=True)
class Rows:
    """Some of a history's rows, as arrays."""

    line: Integers
    day: Integers
    quantity: Floats
    columns: dict[str, np.ndarray]
    """Every column of the chunk, by name."""

    def only(self, kept: Flags) -> "Rows":
        columns = {name: cells[kept] for name, cells in self.columns.items()}
        return Rows(self.line[kept], self.day[kept], self.quantity[kept], columns)


@dataclass(frozen=True)
class Sales:
    """The rows of demand_history whose cells could be read."""

    origin: str
    """Where they came from, fit to print."""
    lines: pl.DataFrame
    """Each consignee_id and item_id once, sorted, with the first `row` that has them and, where
    the history comes in parts, its `file`."""
    chunks: list[pl.DataFrame]
    """The rows, in any order and at most a few million a frame. `line` is the UInt32 place in
    `lines`, `date` a Date and `quantity` a Float64. `place` is a UInt32 that `locate` turns into
    the file and row. The two prices are there if the source has
    them, as Float32 with NaN for none. So is `in_stock`, a Boolean that is never null."""
    digest: str
    """A hash of the rows' values, whatever their format and order."""
    file_starts: Mapping[str, int]
    """For each file, in the order read, what is added to a row's number to make its `place`."""
    period: str | None = None
    """Is "day", "week" or "month", where labels such as 2026-W07 or ranges of dates show what a row
    stands for; "range" for ranges of other lengths. Each date is then its period's first day."""
    left_out: Mapping[str, int] = field(default_factory=dict)
    """The number of rows left out so far, by a reason that reads well after it: "without ids"."""
    without_item: tuple[pl.DataFrame, ...] = ()
    """Where the books are kept: consignee_id, date, file and row of the rows that lack an item."""

    def locate(self, places: np.ndarray) -> pl.DataFrame:
        """Give the `file` and the `row`, as an editor numbers it, of some rows' places."""
        starts = np.array(list(self.file_starts.values()))
        files = np.searchsorted(starts, places, side="right") - 1
        names = pl.Series("file", list(self.file_starts)).gather(files)
        return names.to_frame().with_columns(row=places.astype(np.int64) - starts[files])

    def places_of(self, ids: pl.DataFrame) -> Integers:
        """Give the place in `lines` of each row's consignee_id and item_id; -1 for none."""
        ids, known = ids.select(LINE_KEY), self.lines.select(LINE_KEY)
        if ids.equals(known):
            return np.arange(ids.height)
        found = ids.join(known.with_row_index("line"), LINE_KEY, "left", maintain_order="left")
        return found["line"].cast(pl.Int64).fill_null(-1).to_numpy()

    def with_chunks(self, chunks: list[pl.DataFrame], reason: str) -> "Sales":
        """Give these sales with fewer rows, counted under `reason`. Lines with no row left go."""
        gone = sum(map(len, self.chunks)) - sum(map(len, chunks))
        left_out = {**self.left_out, reason: self.left_out.get(reason, 0) + gone}
        has_rows = np.zeros(self.lines.height, bool)
        for chunk in chunks:
            has_rows[chunk["line"].to_numpy()] = True
        sales = replace(self, chunks=chunks, left_out={why: n for why, n in left_out.items() if n})
        return sales.with_lines(self.lines.with_row_index("line").filter(has_rows))

    def rows_between(self, first: int, stop: int) -> Iterator[Rows]:
        """Give the rows from the day `first` to just before `stop`, a chunk at a time."""
        for chunk in self.chunks:
            day = chunk["date"].to_physical().to_numpy()
            inside = (day >= first) & (day < stop)
            if inside.any():
                kept = slice(None) if inside.all() else inside
                cells = {column.name: column.to_physical().to_numpy()[kept] for column in chunk}
                line, days = cells["line"].astype(np.int64), cells["date"].astype(np.int64)
                yield Rows(line, days, cells["quantity"], cells)

    def with_lines(self, lines: pl.DataFrame) -> "Sales":
        """Give these sales with their lines renamed, reordered or fewer.

        `lines` has a column `line`, each one's place in the old list. The rows follow their lines,
        and those of a line that is gone go too.
        """
        old_places, lines = lines["line"].to_numpy(), lines.drop("line")
        if np.array_equal(old_places, np.arange(self.lines.height)):
            return replace(self, lines=lines)
        new_places = pl.repeat(None, self.lines.height, dtype=pl.UInt32, eager=True).scatter(
            old_places, np.arange(lines.height, dtype=np.uint32)
        )
        chunks = [
            chunk.with_columns(line=new_places.gather(chunk["line"])).drop_nulls("line")
            for chunk in self.chunks
        ]
        return replace(self, lines=lines, chunks=chunks)


@dataclass(frozen=True)
class ReportedSales:
    """The sales as they were reported, for the books: only totals and repeats are taken out."""

    rows: Sales
    reports: Reports

    def spans(self, line: Integers, day: np.ndarray) -> tuple[Integers, Integers]:
        """Give the first and the last day of the totals that some rows are, or their own days."""
        first, last = day.astype(np.int64), day.astype(np.int64)
        for group, edges in enumerate(self.reports.edges):
            if (lengths := np.diff(edges)).max(initial=1) == 1:
                continue
            inside = (day >= edges[0]) & (day < edges[-1])
            if len(self.reports.edges) > 1:
                inside &= self.reports.group[line] == group
            some = slice(None) if inside.all() else inside
            since = first[some] - edges[0]
            first[some] = np.repeat(edges[:-1], lengths)[since]
            last[some] = np.repeat(edges[1:] - 1, lengths)[since]
        return first, last


@dataclass(frozen=True)
class History:
    """A sales history once its rows, ids and dates have been checked."""

    sales: Sales
    periods: Periods
    """All the whole periods that it covers. Rows outside them are not used for demand."""
    first_day: int
    """Of its earliest sound row, which may lie in a cut-off period before those."""
    note: str
    """How it was read, for a person."""
    report_days: np.ndarray | None = None
    """Consignees × periods, with the consignees in the order of `sales.lines`: the length in days
    of the totals that a cell is a share of, and at least the period's own. It is 0 where the
    consignee's totals do not cover the whole period. None if no total is longer than a period."""
    reports: Reports | None = None
    """What each row is a total of, where that is not simply the period that holds its date."""
    reported: ReportedSales | None = None
    """Only where the books are kept, and only within the stage validate."""

    @cached_property
    def spans(self) -> Reports:
        """What each row is a total of, in any history: a day, a period, or as in `reports`."""
        edges = self.periods.edges
        alike = edges if self.periods.are_totals else np.arange(edges[0], edges[-1] + 1)
        return self.reports or Reports([alike], np.zeros(self.sales.lines.height, np.int64))

    def rows_in_spans(self, first_day: int) -> Iterator[tuple[Rows, Integers]]:
        """Give the rows that reach into the days from `first_day` on, with their `spans`."""
        spans = self.spans
        first, stop = int(spans.ends(first_day).min()), int(spans.all_edges.max())
        for rows in self.sales.rows_between(first, stop):
            span = spans.span_of(rows.line, rows.day)
            kept = (span >= 0) & (spans.all_edges[span + 1] > first_day)
            yield (rows, span) if kept.all() else (rows.only(kept), span[kept])

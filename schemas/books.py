"""What the consignment books are kept from: checked movements, counts, sales and invoices.

A day is an integer, as in periods.py. `line` is a row's UInt32 place in `BookEntries.lines`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.sales import EXACT_PRICE, ReportedSales

KINDS = DELIVERY, RETURN, WRITE_OFF = "delivery", "return", "write_off"
KIND = pl.Enum(KINDS)
EARLIEST, LATEST = -(10**6), 10**6
"""Days before and after every date."""
DOUBTS = {"consignee_id": pl.String, "first": pl.Int64, "last": pl.Int64, "reason": pl.String}
"""The columns of a frame of doubts. Each makes a consignee's statements incomplete, from the day
`first` to the day `last`. Without a consignee_id it concerns all."""


class SoldRows(NamedTuple):
    """Some rows of the sales, as they were reported."""

    line: Integers
    first: Integers
    """The first day that the row covers."""
    last: Integers
    """The last one, on which it is booked."""
    quantity: Floats
    price: Floats
    """The row's own wholesale_price; NaN for none."""


@dataclass(frozen=True)
class BookEntries:
    """All that the books are kept from. It covers every line, whether planned or not."""

    start: int
    """The day on which the books open."""
    lines: pl.DataFrame
    """Each line with a movement, count or sale, sorted by its ids. It has its names, whether its
    sales are worked out `from_counts`, and as stated its wholesale_price, shrinkage_share,
    free_days and late_days. A value that is absent or has an error is NaN."""
    movements: pl.DataFrame
    """line, date, kind and quantity, sorted by line and date. The quantity is the change in stock,
    so it is negative for a return or a write-off. Rows before `start` and to come are included."""
    counts: pl.DataFrame
    """line, date and on_hand, sorted by line and date. A count holds at the start of its date.
    Its lots are added up, expired ones too. Counts before `start` are included."""
    sales: ReportedSales | None
    sales_lines: Integers
    """The place in `lines` of each line of `sales`."""
    invoices: pl.DataFrame | None
    """consignee_id, date and amount; None without that table."""
    closures: pl.DataFrame
    """consignee_id (null for all), and the `first` and `last` day on which it was closed."""
    doubts: pl.DataFrame
    """The rows that were left out or cannot be trusted, with the columns DOUBTS."""

    def knows_stock(self) -> Flags:
        """Mark the lines whose stock the books can tell.

        Those have a count since the books opened, or else a movement since then and no count.
        """
        known, is_since = (
            np.zeros(self.lines.height, bool),
            pl.col("date").to_physical() >= self.start,
        )
        known[self.movements.select(pl.col("line").filter(is_since)).to_series().to_numpy()] = True
        known[self.counts["line"].to_numpy()] = False
        known[self.counts.filter(is_since)["line"].to_numpy()] = True
        return known

    def sales_between_counts(self) -> pl.DataFrame:
        """Work out the sales of the lines `from_counts`, for the ledger and for the forecast.

        They are one count, plus deliveries, less returns, write-offs and the next count.

        Returns:
            For each count since the books opened but a line's first, sorted: `line`, and the units
            `sold` from the day `first` to just before the count's own day, `stop`.
        """
        own = pl.lit(self.lines["from_counts"]).gather(pl.col("line"))
        day, on_hand = pl.col("date").to_physical().cast(pl.Int64), pl.col("on_hand")
        counts = self.counts.filter(own, day >= self.start)
        moved = self.movements.filter(own)
        keys, moves = (
            rows.select(pl.col("line").cast(pl.Int64) * 2**32 + day).to_series().to_numpy()
            for rows in (counts, moved)
        )
        next_count = np.searchsorted(keys, moves, side="right")
        change = np.bincount(next_count, moved["quantity"].to_numpy(), len(keys) + 1)[:-1]
        sold = (on_hand.shift() + pl.Series(change) - on_hand).round(6) + 0.0
        rows = counts.select("line", first=day.shift(), stop=day, sold=sold)
        return rows.filter(pl.col("line") == pl.col("line").shift())

    def sold_rows(self) -> Iterator[SoldRows]:
        """Give all reported sales, a chunk at a time and in any order."""
        if self.sales is None:
            return
        for chunk in self.sales.rows.chunks:
            own = chunk["line"].to_numpy().astype(np.int64)
            first, last = self.sales.spans(own, chunk["date"].to_physical().to_numpy())
            price = np.full(chunk.height, np.nan)
            if EXACT_PRICE in chunk.columns:
                price = chunk[EXACT_PRICE].to_numpy()
            elif "wholesale_price" in chunk.columns:
                price = chunk["wholesale_price"].to_numpy().astype(np.float64).round(2)
            yield SoldRows(self.sales_lines[own], first, last, chunk["quantity"].to_numpy(), price)

"""A sales history, in a form small enough for tens of millions of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.schemas.periods import Periods


@dataclass(frozen=True)
class Rows:
    """Some of a history's rows, as arrays."""

    line: Integers
    day: Integers
    quantity: Floats
    columns: dict[str, np.ndarray]
    """Every column of the chunk, by name."""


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
    `lines`, `date` a Date and `quantity` a Float64. The two prices are there if the source has
    them, as Float32 with NaN for none."""
    digest: str
    """A hash of the rows' values, whatever their format and order."""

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
class History:
    """A sales history once its rows, ids and dates have been checked."""

    sales: Sales
    periods: Periods
    """All the whole periods that it covers. Rows outside them are not used for demand."""
    first_day: int
    """Of its earliest sound row, which may lie in a cut-off period before those."""
    note: str
    """How it was read, for a person."""

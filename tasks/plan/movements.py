"""Goods that move, as rows: one kind of record for orders, deliveries and production runs.

The idea is that of the operation plan in frePPLe. Stock, exceptions and tables are all derived from
these rows.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers

KINDS = pl.Enum(["ordered", "firm", "regular", "early", "extra"])
"""Ordered already; fixed by the planner; planned on a regular day; a top-up ahead of its line's
turn, on a trip that is made anyway; a further trip, or a further production run."""
LIMITS = pl.Enum(["max_stock", "storage_capacity", "consignor_stock"])

_COLUMNS: dict[str, Any] = {
    "kind": KINDS,
    "item": pl.Int32,
    "line": pl.Int32,  # null for a production run
    "start": pl.Int32,  # the day of dispatch, or on which the run starts
    "end": pl.Int32,  # the day of arrival, or on which all of the run is ready
    "units": pl.Float64,
    # Only planned deliveries have the rest.
    "required": pl.Float64,  # the units asked of the consignor
    "cut": pl.Float64,  # what the service goal wanted beyond those, and found no room for
    "limited_by": LIMITS,
    "level": pl.Float64,  # the order-up-to level
    "stock_before": pl.Float64,  # what it finds, with that day's orders; negative for a backlog
    "runs_out_first": pl.Boolean,  # whether demand finds no stock before it arrives
    "next_arrival": pl.Int32,  # of the line's next turn
    "demand": pl.Float64,  # the forecast until then
    "aim": pl.Float64,  # the stock that should be there on arrival, before rounding and cuts
    "safety_stock": pl.Float64,  # the part of the aim that should be left at the next turn
}
IS_REGULAR = pl.col("kind") == "regular"
IS_ASKED = IS_REGULAR | (pl.col("required") > 0)
"""Marks the deliveries that the consignor is asked for: every turn, and all others with goods."""


@dataclass(frozen=True)
class Movements:
    """Deliveries, sorted by line and arrival; or production runs, sorted by item."""

    rows: pl.DataFrame
    """With the columns of _COLUMNS, as far as they apply."""

    @classmethod
    def of(cls, rows: pl.DataFrame | None = None, **columns: Any) -> "Movements":
        """Make movements from arrays, or a frame and more columns. Other columns are dropped."""
        given = columns if rows is None else rows.with_columns(**columns).to_dict()
        series = (pl.Series(n, given[n]).cast(kind) for n, kind in _COLUMNS.items() if n in given)
        return cls(pl.DataFrame(list(series)))

    @classmethod
    def none(cls) -> "Movements":
        return cls(pl.DataFrame(schema=_COLUMNS))

    @classmethod
    def joined(cls, parts: Iterable["Movements"]) -> "Movements":
        """Put the movements of consecutive blocks of lines or items one after another."""
        return cls(pl.concat((part.rows for part in parts), rechunk=True))

    def __getitem__(self, column: str) -> np.ndarray:
        return self.rows[column].to_numpy()

    def as_required(self) -> "Movements":
        """Give the deliveries as they would be if the consignor had all that is asked for."""
        return Movements(self.rows.with_columns(units="required"))

    @cached_property
    def next_turns(self) -> pl.DataFrame:
        """Each line's first regular delivery."""
        return self._first_of_each_line(IS_REGULAR)

    @cached_property
    def next_top_ups(self) -> pl.DataFrame:
        """Each line's first delivery: its next turn, unless one comes before that."""
        return self._first_of_each_line(IS_ASKED)

    def arrivals(self, lines: Integers) -> tuple[Integers, Integers, Floats]:
        """Give what arrives at some sorted lines: its line's place in `lines`, day, and units."""
        line, day, units = self._arriving
        first, stop = line.searchsorted(np.array([lines[0], lines[-1] + 1], line.dtype))
        place = lines.searchsorted(line[first:stop])
        rows = np.flatnonzero(lines[place] == line[first:stop])
        return place[rows], day[first:stop][rows].astype(np.int64), units[first:stop][rows]

    @cached_property
    def _arriving(self) -> tuple[np.ndarray, ...]:
        return self["line"], self["end"], self["units"]

    def _first_of_each_line(self, among: pl.Expr) -> pl.DataFrame:
        places = self.rows.select(pl.arg_where(among)).to_series()
        return self.rows[places.filter(self.rows["line"].gather(places).diff().fill_null(1) != 0)]

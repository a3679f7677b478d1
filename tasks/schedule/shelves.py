"""Project some lines' stock at the consignees day by day, if sales follow the forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.line_rows import rows_of

_CELLS = 1_000_000
"""Lines × days that are projected at once."""


class Projection(NamedTuple):
    """Some lines' stock in units, as lines × days from the planning date. A backlog is negative."""

    lines: Integers
    found: Floats
    """With the day's open orders, before its delivery."""
    delivered: Floats
    sales: Floats
    """The forecast."""

    @property
    def shelf(self) -> Floats:
        """What takes up room after the day's delivery. An empty shelf counts as zero."""
        return self.found.clip(min=0.0) + self.delivered

    @property
    def unmet(self) -> Floats:
        """The demand that finds no stock."""
        return (self.sales - (self.found + self.delivered).clip(min=0.0)).clip(min=0.0)


@dataclass(frozen=True)
class Shelves:
    """What the lines' stock follows from. Days are counted from 1970-01-01."""

    problem: Problem
    forecast: Forecast
    safety_stock: Floats
    first_arrival: Integers
    """By line. One without a count is on plan: it has its safety stock left on this day."""
    today: int
    is_lost: bool

    def project(self, lines: Integers, deliveries: pl.DataFrame, stop: int) -> Iterator[Projection]:
        """Follow the sorted `lines` until just before the day `stop`, a chunk of them at a time.

        `deliveries` has `line`, `arrival` and `quantity`, and is sorted by line.
        """
        counts = self._counts(lines)
        first = min(counts["day"].to_numpy().min(initial=self.today), self.today)
        size = _CELLS // (stop - first) + 1
        for at in range(0, len(lines), size):
            yield self._follow(counts[at : at + size], deliveries, int(first), stop)

    def _counts(self, lines: Integers) -> pl.DataFrame:
        numbers = self.problem.numbers
        if "counted_on" in numbers.columns:
            counts = numbers.select("on_hand", "on_order", day="counted_on")[lines]
        else:
            none = pl.repeat(None, len(lines), dtype=pl.Float64)
            counts = pl.select(on_hand=none, on_order=none, day=none)
        day = pl.col("day").cast(pl.Int64).fill_null(self.today)
        return counts.with_columns(day, line=pl.Series(lines, dtype=pl.Int64))

    def _orders(self, counts: pl.DataFrame) -> pl.DataFrame:
        """Date the counted lines' open orders, as the top-ups do."""
        counts = counts.drop_nulls("on_hand")
        undated = counts.select("line", arrival="day", quantity="on_order").drop_nulls()
        if self.problem.open_orders is None:
            return undated
        dated = self.problem.open_orders.select(pl.col("line", "date").cast(pl.Int64), "quantity")
        late = pl.col("day").clip(lower_bound=self.today)
        arrival = pl.when(pl.col("date") < pl.col("day")).then(late).otherwise("date")
        dated = dated.join(counts, "line").select("line", arrival=arrival, quantity="quantity")
        return pl.concat([undated.join(dated, "line", "anti"), dated]).sort(pl.all())

    def _follow(
        self, counts: pl.DataFrame, deliveries: pl.DataFrame, first: int, stop: int
    ) -> Projection:
        lines, days, past = counts["line"].to_numpy(), np.arange(first, stop), self.today - first
        sales = self.forecast.of_lines(lines).mean(slice(None), first, stop)
        sales = sales * (days >= counts["day"].to_numpy()[:, None])
        ordered = _by_day(self._orders(counts), lines, first, stop)
        delivered = _by_day(deliveries, lines, first, stop)
        on_plan = np.sum(sales, axis=1, where=days < self.first_arrival[lines, None])
        stock = counts["on_hand"].to_numpy()
        stock = np.where(np.isnan(stock), self.safety_stock[lines] + on_plan, stock)
        found = np.empty(sales.shape)
        for day in range(len(days)):
            found[:, day] = stock + ordered[:, day]
            stock = found[:, day] + delivered[:, day]
            # Of the past, only a counted backlog is known to wait.
            is_lost = self.is_lost or day < past
            stock -= stock.clip(0.0, sales[:, day]) if is_lost else sales[:, day]
        return Projection(lines, found[:, past:], delivered[:, past:], sales[:, past:])


def _by_day(rows: pl.DataFrame, lines: Integers, first: int, stop: int) -> Floats:
    """Sum the quantities that arrive, as lines × days."""
    rows = rows_of(rows, lines).filter(pl.col("arrival") < stop)
    sums = np.zeros((len(lines), stop - first))
    cells = (np.searchsorted(lines, rows["line"].to_numpy()), rows["arrival"].to_numpy() - first)
    np.add.at(sums, cells, rows["quantity"].to_numpy())
    return sums

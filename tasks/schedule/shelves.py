"""Project some lines' stock at the consignees day by day, if sales follow the forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.inventory import Stock
from consignflow.model.records import Floats, Integers
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.line_rows import rows_of
from consignflow.tasks.top_ups import counted_stock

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
        first = int(self._stock.counted_on[lines].min(initial=self.today))
        size = _CELLS // (stop - first) + 1
        for at in range(0, len(lines), size):
            yield self._follow(lines[at : at + size], deliveries, first, stop)

    @cached_property
    def _stock(self) -> Stock:
        return counted_stock(self.problem, self.today)

    def _follow(
        self, lines: Integers, deliveries: pl.DataFrame, first: int, stop: int
    ) -> Projection:
        days, past = np.arange(first, stop), self.today - first
        counted_on, on_hand, orders = self._stock
        sales = self.forecast.of_lines(lines).mean(slice(None), first, stop)
        sales *= days >= counted_on[lines, None]
        coming = pl.DataFrame(
            {"line": orders.line, "arrival": orders.day, "quantity": orders.quantity}
        )
        ordered, delivered = (_by_day(rows, lines, first, stop) for rows in (coming, deliveries))
        on_plan = np.sum(sales, axis=1, where=days < self.first_arrival[lines, None])
        stock = np.where(
            np.isnan(on_hand[lines]), self.safety_stock[lines] + on_plan, on_hand[lines]
        )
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

"""What production runs are planned from, and the runs themselves.

A day is counted from the planning date here, so it is also a column of an array of items × days.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import Flags, Floats, Integers

SLACK = 1e-7
"""Units, or packs, that a sum over many days may be wrong by."""


class OpenDays(NamedTuple):
    """For each day from `first` on, the nearest working day before and after; itself if open."""

    first: int
    earlier: Integers
    later: Integers

    def on_or_before(self, days: Integers) -> Integers:
        return self._moved(days, self.earlier)

    def on_or_after(self, days: Integers) -> Integers:
        return self._moved(days, self.later)

    def _moved(self, days: Integers, table: Integers) -> Integers:
        at = days - self.first
        return np.where((at >= 0) & (at < len(table)), table.take(at, mode="clip"), days)


class Items(NamedTuple):
    """Each item's terms of production."""

    interval: Integers
    """T, the days between its regular runs."""
    next_day: Integers
    """The start of the first regular run that can still be ordered, before any move."""
    earliest: Integers
    """The first working day on which the notice lets a new run start."""
    rate: Floats
    """Units made a day; infinity without a production_rate."""
    load: Floats
    """The share of the time that it is in production, in an average year."""
    usual: Floats
    """The units of a run, in an average year."""
    pack: Floats
    """A run is a multiple of this many units; 0 for any size."""
    stock: Floats
    """Units at the consignor at the start of day 0; NaN without a count."""

    def within(self, block: slice) -> "Items":
        """Pick consecutive items."""
        return Items._make(values[block] for values in self)


class Runs(NamedTuple):
    """Production runs, as items × runs. A quantity of 0 is no run.

    Output comes evenly: none is there on the day `start`, and all on the day `ready`.
    """

    start: Integers
    ready: Integers
    quantity: Floats

    def beside(self, other: "Runs") -> "Runs":
        """Put two sets of runs of the same items together."""
        return Runs(*(np.hstack(pair) for pair in zip(self, other, strict=True)))

    def output(self, days: int) -> Floats:
        """Give the cumulative output that can be dispatched on each day, as items × days."""
        made = np.zeros((len(self.start), days))
        for start, ready, quantity in zip(*(cells.T for cells in self), strict=True):
            at = np.flatnonzero(quantity)
            to_go = (ready[at, None] - np.arange(days)) / (ready - start)[at, None].clip(min=1)
            made[at] += quantity[at, None] * (1.0 - to_go.clip(0.0, 1.0))
        return made


class Visits(NamedTuple):
    """The deliveries that could carry some lines, with what was planned before any shortfall."""

    line: Integers
    """Counted from 0."""
    item: Integers
    dispatch: Integers
    arrival: Integers
    quantity: Floats
    is_optional: Flags
    """It is not the line's turn and nothing is planned, so it rides only to avoid a stock-out."""
    stock_before: Floats
    """Negative for a backlog."""
    lowest: Floats
    """The least stock after a day's sales, until the line's next visit; negative if too little."""
    unmet: Floats
    """The demand that finds no stock until then."""
    rate: Floats
    """The forecast, in units a day."""
    pack: Floats
    max_stock: Floats
    """Infinity for none."""
    store: Integers
    """The consignee's place among those with a storage_capacity; −1 if it has none."""
    unit_space: Floats
    is_tight: Flags
    """A pack more than planned might not fit its max_stock or storage_capacity, now or later."""


def duration(quantity: Floats, rate: Floats) -> Integers:
    """Give the days that runs last, rounded up; 0 without a production_rate."""
    return np.ceil(quantity / rate * (1.0 - 1e-12)).astype(np.int64)


def rounded_up(units: Floats, pack: Floats) -> Floats:
    """Round up to whole packs, where `pack` is not 0, and never below zero."""
    size = np.where(pack > 0, pack, 1.0)  # `units` may be infinite, so never times 0
    packs = np.ceil(units / size - SLACK) * size
    return np.where(units > SLACK, np.where(pack > 0, np.abs(packs), units), 0.0)


def rounded_down(units: Floats, pack: Floats) -> Floats:
    """Round down to whole packs, where `pack` is not 0, and never below zero."""
    size = np.where(pack > 0, pack, 1.0)
    packs = np.floor(units / size + SLACK) * size
    return np.where(units > SLACK, np.where(pack > 0, packs, units), 0.0)

"""What production runs are planned from, and the runs themselves.

Days are counted from 1970-01-01. An array of items × days begins on the horizon's first day.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import Flags, Floats, Integers
from consignflow.model.working_days import WorkingDays

SLACK = 1e-7
"""Units, or packs, that a sum over many days may be wrong by."""


class Horizon(NamedTuple):
    """The days that a plan covers."""

    first_day: int
    """The planning date."""
    stop_day: int
    """The day after the last."""
    working: WorkingDays

    @property
    def length(self) -> int:
        return self.stop_day - self.first_day

    def days_of(self, cells: Floats) -> Integers:
        """Give the day of each column of items × days. They may go on beyond `stop_day`."""
        return self.first_day + np.arange(cells.shape[1])


class ItemTerms(NamedTuple):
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
    """Units at the consignor on the morning of the planning date; NaN without a count."""
    min_run: Floats
    """The smallest run, in units that make whole packs; 0 for none."""
    break_even: Floats
    """The units short that cost as much as a setup."""

    def within(self, block: slice) -> "ItemTerms":
        """Pick consecutive items."""
        return ItemTerms._make(values[block] for values in self)


class Reserves(NamedTuple):
    """The consignor's safety stock: z standard deviations of the error of each item's forecast."""

    first_day: int
    """The day from which the errors are summed."""
    factor: Floats
    """By item, z: the standard normal quantile of its lines' service goal."""
    notice: Integers
    """By item, the days from ordering a run to its start."""
    noise: Floats
    """The cumulative variance of the noise in units², as items × the edges of weeks."""
    drift: Floats
    """The cumulative standard deviation from errors in the levels, in units, likewise."""

    def within(self, block: slice) -> "Reserves":
        """Pick consecutive items."""
        return Reserves._make([self.first_day, *(values[block] for values in self[1:])])

    def units(self, start: Integers, stop: Integers) -> Floats:
        """Give each item's reserve for a run that starts on `start` and must last until `stop`.

        A run's size is fixed when it is ordered, so the error counts from then on.
        """
        first, last = (start - self.notice - self.first_day).clip(min=0), stop - self.first_day
        noise, drift = (
            (_sum_after(sums, last) - _sum_after(sums, first)).clip(min=0.0)
            for sums in (self.noise, self.drift)
        )
        return self.factor * np.sqrt(noise + drift**2)


def _sum_after(sums: Floats, days: Integers) -> Floats:
    """Interpolate weekly cumulative sums after so many days, and go on at their mean slope."""
    rows, weeks = np.arange(len(sums)), sums.shape[1] - 1
    week = (days // 7).clip(max=weeks - 1)
    before, after = sums[rows, week], sums[rows, week + 1]
    within = before + (after - before) * (days / 7 - week)
    return np.where(days > weeks * 7, sums[:, -1] * days / (weeks * 7), within)


class ProductionRuns(NamedTuple):
    """Production runs, as items × runs. A quantity of 0 is no run.

    Output comes evenly: none is there on the day `start`, and all on the day `ready`.
    """

    start: Integers
    ready: Integers
    quantity: Floats

    @classmethod
    def none(cls, items: int) -> "ProductionRuns":
        """Give no run for each of so many items."""
        day = np.zeros((items, 1), np.int64)
        return cls(day, day, np.zeros((items, 1)))

    def first(self) -> tuple[Integers, Integers]:
        """Give the days on which each item's first run starts, and on which it is ready."""
        at = np.arange(len(self.start)), (self.quantity > 0).argmax(axis=1)
        return self.start[at], self.ready[at]

    def beside(self, other: "ProductionRuns") -> "ProductionRuns":
        """Put two sets of runs of the same items together."""
        return ProductionRuns(*(np.hstack(pair) for pair in zip(self, other, strict=True)))

    def where(self, is_chosen: Flags, other: "ProductionRuns") -> "ProductionRuns":
        """Give these runs for the chosen items, and `other` for the rest."""
        pairs = zip(self, other, strict=True)
        return ProductionRuns(*(np.where(is_chosen[:, None], *pair) for pair in pairs))

    def output(self, days: Integers) -> Floats:
        """Give the cumulative output that can be dispatched on each day, as items × days."""
        made = np.zeros((len(self.start), len(days)))
        for start, ready, quantity in zip(*(cells.T for cells in self), strict=True):
            at = np.flatnonzero(quantity)
            to_go = (ready[at, None] - days) / (ready - start)[at, None].clip(min=1)
            made[at] += quantity[at, None] * (1.0 - to_go.clip(0.0, 1.0))
        return made


class Visits(NamedTuple):
    """The chances to deliver to some lines, with what was planned before any rationing.

    A visit is one line on one of its consignee's deliveries, whether or not it is that line's turn.
    """

    line: Integers
    """Numbered from 0, without gaps."""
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
    is_firm: Flags
    """The planner has fixed its quantity."""
    priority: Floats
    """Its consignee's; lower numbers are served first."""
    min_delivery: Floats
    """It sends nothing or at least so many units."""


def largest_first(*keys: Floats | Integers) -> Integers:
    """Give the order by the first key, falling, and among equals by the next keys.

    Keys are compared in single precision: the last digits of a sum depend on the order of its
    terms, and so on the ids.
    """
    return np.lexsort([-key.astype(np.float32) for key in reversed(keys)])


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

"""The periods into which a sales history is cut: weeks, or the months that its rows total.

A day is an integer here, counted from 1970-01-01, as a Date column stores it.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from consignflow.model.records import Integers

WEEK = 7
"""Days."""


@dataclass(frozen=True)
class Periods:
    """Consecutive whole periods: weeks, or the longer periods that the rows are totals of."""

    edges: Integers
    """Period p has the days from edges[p] to just before edges[p + 1]."""
    grain: str
    """What the rows are, in words, such as "weekly totals"."""
    are_totals: bool
    """Whether a row stands for its whole period, and not for one day."""

    @property
    def lengths(self) -> Integers:
        """Of each period, in days."""
        return np.diff(self.edges)

    def last(self, days: int) -> "Periods":
        """Keep the latest periods that come nearest to so many days, and at least one."""
        first = np.abs(self.edges[-1] - self.edges[:-1] - days).argmin()
        return Periods(self.edges[first:], self.grain, self.are_totals)


@dataclass(frozen=True)
class Reports:
    """The spans of days that rows are totals of, where consignees or years differ in that."""

    edges: list[Integers]
    """For each group of lines that are reported alike, the edges of its spans, as in `Periods`.
    A row belongs to the span that holds its date. Daily rows have spans of one day."""
    group: Integers
    """Each line's place in `edges`."""

    @cached_property
    def all_edges(self) -> Integers:
        """The groups' edges, one group after another. A span is known by its first edge's place."""
        return np.concatenate(self.edges).astype(np.int64)

    def span_of(self, line: Integers, day: Integers | int) -> Integers:
        """Give the span that holds each line's day, as a place in `all_edges`; -1 for none."""
        group = self.group[line].astype(np.int64)
        span = self._last_edge(group, day)
        return np.where(
            (span >= self._starts[group]) & (span + 1 < self._starts[group + 1]), span, -1
        )

    def ends(self, day: int) -> Integers:
        """Give each line the end of its last span that is over by `day`, or else its first edge."""
        last = self._last_edge(np.arange(len(self.edges)), day)
        return np.asarray(self.all_edges[np.maximum(last, self._starts[:-1])][self.group])

    def covered(self) -> tuple[Integers, Integers]:
        """Give each line's first edge and its last."""
        first, last = self._starts[:-1], self._starts[1:] - 1
        return self.all_edges[first][self.group], self.all_edges[last][self.group]

    def _last_edge(self, group: Integers, day: Integers | int) -> Integers:
        return np.asarray(np.searchsorted(self._keys, (group << 32) + day, side="right") - 1)

    @cached_property
    def _starts(self) -> Integers:
        return np.cumsum([0, *map(len, self.edges)])

    @cached_property
    def _keys(self) -> Integers:
        group = np.repeat(np.arange(len(self.edges)), np.diff(self._starts))
        return (group << 32) + self.all_edges


def as_date(day: int) -> date:
    return date(1970, 1, 1) + timedelta(days=int(day))


def as_day(when: date) -> int:
    return (when - date(1970, 1, 1)).days


def as_dates(name: str, days: Integers) -> pl.Series:
    """Give days counted from 1970-01-01 as a column of dates."""
    return pl.Series(name, days.astype(np.int32)).cast(pl.Date)

"""The periods into which a sales history is cut: weeks, or the months that its rows total.

A day is an integer here, counted from 1970-01-01, as a Date column stores it.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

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
    """For each group of consignees that report alike, the edges of its spans, as in `Periods`.
    A row belongs to the span that holds its date. Daily rows have spans of one day."""
    group: Integers
    """Each line's place in `edges`."""


def as_date(day: int) -> date:
    return date(1970, 1, 1) + timedelta(days=int(day))


def as_day(when: date) -> int:
    return (when - date(1970, 1, 1)).days

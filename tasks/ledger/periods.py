"""The periods of the books: calendar months, weeks from Monday, or quarters."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import Integers
from consignflow.schemas.periods import as_date, as_dates

_EVERY = {"month": "1mo", "week": "1w", "quarter": "1q"}


@dataclass(frozen=True)
class BookPeriods:
    """The periods from the one in which the books open to that of the planning date."""

    start: int
    """The day on which the books open."""
    today: int
    edges: Integers
    """Period p has the days from edges[p] to just before edges[p + 1]."""

    def __len__(self) -> int:
        return len(self.edges) - 1

    def of(self, days: Integers) -> Integers:
        """Give each day's period; the nearest for a day outside them all."""
        by_day = np.repeat(np.arange(len(self)), np.diff(self.edges))
        return by_day.take(days - self.edges[0], mode="clip")

    def dates(self, periods: Integers) -> list[pl.Series]:
        """Give the columns period_start and period_end."""
        return [
            as_dates("period_start", self.edges[periods]),
            as_dates("period_end", self.edges[periods + 1] - 1),
        ]


def book_periods(start: int, today: int, period: str) -> BookPeriods:
    """Cut the days from `start` to `today` into whole periods of one kind."""
    every = _EVERY[period]
    first, last = (pl.lit(as_date(day)).dt.truncate(every) for day in (start, max(start, today)))
    edges = pl.select(pl.date_range(first, last.dt.offset_by(every), every)).to_series()
    return BookPeriods(start, today, edges.cast(pl.Int64).to_numpy())


def days_of(dates: pl.Series) -> Integers:
    return dates.to_physical().to_numpy().astype(np.int64)

"""Set the counts against the books: the opening stock, and each later count's difference."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.books import SoldRows
from consignflow.tasks.ledger.periods import days_of
from consignflow.tasks.ledger.records import UNIT_PLACES

_DAYS = 2**22
"""More days than lie between any two dates, so that line × _DAYS + day sorts by both."""


class BookedCounts:
    """The counts since the books opened, sorted by line and day. Each holds at its day's start."""

    def __init__(self, counts: pl.DataFrame, start: int, lines: int) -> None:
        self.rows = counts.filter(pl.col("date").to_physical() >= start)
        self.line: Integers = self.rows["line"].to_numpy().astype(np.int64)
        self.day, self.on_hand = days_of(self.rows["date"]), self.rows["on_hand"].to_numpy()
        self.bounds: Integers = np.searchsorted(self.line, np.arange(lines + 1))
        """A line's counts are those from bounds[line] to just before bounds[line + 1]."""
        self.is_first: Flags = np.diff(self.line, prepend=-1) > 0
        self._keys = self.line * _DAYS + self.day
        self._first_day = self.by_line(self.day, self.bounds[:-1], start - 1)
        self.last_day = self.of_latest(self.day, start - 1)
        """By line, the day of its latest count; the day before the books open if it has none."""

    def by_line(self, values: np.ndarray, chosen: Integers, otherwise: float) -> np.ndarray:
        """Give for each line the value of its `chosen` count."""
        return np.append(values, otherwise)[np.where(np.diff(self.bounds) > 0, chosen, -1)]

    def of_latest(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        """Give for each line the value of its latest count."""
        return self.by_line(values, self.bounds[1:] - 1, otherwise)

    def add_to_next(self, sums: Floats, line: Integers, day: Integers, units: Floats) -> None:
        """Add units to the first count of their line that holds after their day, if it has one."""
        if not (is_counted := day < self.last_day[line]).all():
            line, day, units = line[is_counted], day[is_counted], units[is_counted]
        np.add.at(sums, self._next(line, day), units)

    def add_to_those_inside(self, sums: Floats, rows: SoldRows) -> None:
        """Add each total's units to the counts that fall after its first day and up to its last."""
        may = (rows.first < rows.last) & (rows.last >= self._first_day[rows.line])
        some = np.flatnonzero(may & (rows.first < self.last_day[rows.line]))
        line, last, units = rows.line[some], rows.last[some], rows.quantity[some]
        count = self._next(line, rows.first[some])
        while len(count):
            inside = (count < self.bounds[line + 1]) & (self.day.take(count, mode="clip") <= last)
            count, line, last, units = count[inside], line[inside], last[inside], units[inside]
            np.add.at(sums, count, units)
            count = count + 1

    def _next(self, line: Integers, day: Integers) -> Integers:
        count = self.bounds[line]
        later = np.flatnonzero(day >= self._first_day[line])
        count[later] = np.searchsorted(self._keys, line[later] * _DAYS + day[later], side="right")
        return count


@dataclass(frozen=True)
class Reconciled:
    """What the counts show."""

    opening: Floats
    """By line, the stock on the day on which the books open."""
    difference: Floats
    """By count, the units by which it is off the books."""
    so_far: Floats
    """By count, the sum of its line's differences up to and with it."""


def reconcile(counts: BookedCounts, until_count: Floats, around_count: Floats) -> Reconciled:
    """Work the opening stock back from each line's first count, and compare the later ones.

    A count inside a total's period fits a range of book stocks, from none to all of that total
    sold, and only what lies outside is a difference. A first count of that kind likewise leaves a
    range of opening stocks. Later counts narrow it before they show any difference.

    Args:
        counts: The counts.
        until_count: By count, the booked change in stock since the previous one or the opening.
        around_count: By count, the units of the total within whose period it falls.
    """
    numbers = np.diff(counts.bounds)
    low, high = np.where(numbers > 0, -np.inf, 0.0), np.where(numbers > 0, np.inf, 0.0)
    booked, (difference, so_far) = np.zeros(len(numbers)), np.zeros((2, len(counts.day)))
    lines = np.arange(len(numbers))
    for turn in range(numbers.max(initial=0)):
        lines = lines[numbers[lines] > turn]
        count = counts.bounds[lines] + turn
        booked[lines] += until_count[count]
        # The opening stocks with which this count would have no difference.
        fitting, total = counts.on_hand[count] - booked[lines], around_count[count]
        least, most = fitting + total.clip(max=0), fitting + total.clip(min=0)
        off = (least - high[lines]).clip(min=0) + (most - low[lines]).clip(max=0)
        low[lines], high[lines] = (x.clip(low[lines], high[lines]) for x in (least, most))
        difference[count] = off.round(UNIT_PLACES)
        so_far[count] = difference[count] + (so_far[count - 1] if turn else 0.0)
        booked[lines] += difference[count]
    # Of a range that is left, the stock nearest to zero claims the least.
    opening = np.zeros(len(numbers)).clip(low, high)
    return Reconciled(opening.round(UNIT_PLACES), difference, so_far)

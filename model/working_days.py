"""The days on which goods can leave and arrive: the weekdays worked, and their exceptions."""

from collections.abc import Sequence

import numpy as np

from consignflow.model.records import Flags, Integers

_NEVER = np.iinfo(np.int64).max


class WorkingDays:
    """The days on which goods leave, arrive and are made. Days are counted from 1970-01-01.

    Args:
        weekdays: From Monday on, whether each weekday is worked.
        closed: Days that are not worked, whatever their weekday.
        opened: Days that are worked, whatever their weekday, even if they are among `closed`.
    """

    def __init__(
        self, weekdays: Sequence[bool], closed: Sequence[int] = (), opened: Sequence[int] = ()
    ) -> None:
        self.weekdays = np.array(weekdays)
        self._calendar = np.busdaycalendar(list(weekdays), _as_dates(np.array(closed, np.int64)))
        # The calendar above cannot open a single day of a weekend.
        self._opened = np.array(sorted(opened), np.int64)

    def is_worked_weekday(self, days: Integers) -> Flags:
        """Mark the days whose weekday is worked, whether or not the day itself is."""
        return np.is_busday(_as_dates(days), self.weekdays.tolist())

    def is_open(self, days: Integers) -> Flags:
        found: Flags = np.is_busday(_as_dates(days), busdaycal=self._calendar)
        return found | np.isin(days, self._opened) if self._opened.size else found

    def on_or_after(self, days: Integers) -> Integers:
        """Give the first open day from each day on."""
        moved = np.busday_offset(_as_dates(days), 0, "forward", busdaycal=self._calendar)
        if not self._opened.size:
            return moved.astype(np.int64)
        following = np.append(self._opened, _NEVER)[np.searchsorted(self._opened, days)]
        return np.minimum(moved.astype(np.int64), following)

    def on_or_before(self, days: Integers) -> Integers:
        """Give the last open day up to each day."""
        moved = np.busday_offset(_as_dates(days), 0, "backward", busdaycal=self._calendar)
        if not self._opened.size:
            return moved.astype(np.int64)
        preceding = np.append(-_NEVER, self._opened)[np.searchsorted(self._opened, days, "right")]
        return np.maximum(moved.astype(np.int64), preceding)


def _as_dates(days: Integers) -> np.ndarray:
    return np.asarray(days).astype("datetime64[D]")

"""The days on which goods can leave and arrive: the weekdays worked, and their exceptions."""

import numpy as np

from consignflow.model.records import Flags, Integers
from consignflow.schemas.periods import as_date
from consignflow.schemas.schedule import WEEKDAYS, Schedule
from consignflow.tasks.calendars.country_days import days_off

_YEARS_AHEAD = 6
_NEVER = np.iinfo(np.int64).max


class WorkingDays:
    """The open days of a schedule; without one, every day. Days are counted from 1970-01-01."""

    def __init__(self, schedule: Schedule | None, today: int) -> None:
        schedule = schedule or Schedule(working_days=list(WEEKDAYS))
        closed = list(schedule.closed)
        if schedule.holidays:
            year = as_date(today).year
            closed.extend(days_off(schedule.holidays, range(year - 2, year + _YEARS_AHEAD)))
        self.weekdays = np.array([day in schedule.working_days for day in WEEKDAYS])
        """From Monday on, whether each weekday is ever worked."""
        self._calendar = np.busdaycalendar(self.weekdays.tolist(), closed)
        # The calendar above cannot open a single day of a weekend.
        self._opened = np.array(sorted(schedule.open), "datetime64[D]").astype(np.int64)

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

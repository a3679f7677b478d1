"""The days on which goods can leave and arrive: working days, less holidays and closed days."""

import numpy as np

from consignflow.model.records import Flags, Integers
from consignflow.schemas.periods import as_date
from consignflow.schemas.schedule import WEEKDAYS, Schedule

_YEARS_AHEAD = 6


class WorkingDays:
    """The open days of a schedule. Days are counted from 1970-01-01."""

    def __init__(self, schedule: Schedule, today: int) -> None:
        closed = list(schedule.closed)
        if schedule.holidays:
            from holidays import country_holidays  # slow, and most runs do without it

            country, _, part = schedule.holidays.partition("-")
            year = as_date(today).year
            years = range(year - 2, year + _YEARS_AHEAD)
            closed.extend(country_holidays(country, part or None, years))
        self.weekdays = np.array([day in schedule.working_days for day in WEEKDAYS])
        """From Monday on, whether each weekday is ever worked."""
        self._calendar = np.busdaycalendar(self.weekdays.tolist(), closed)

    def is_open(self, days: Integers) -> Flags:
        found: Flags = np.is_busday(_as_dates(days), busdaycal=self._calendar)
        return found

    def on_or_after(self, days: Integers) -> Integers:
        """Give the first open day from each day on."""
        moved = np.busday_offset(_as_dates(days), 0, "forward", busdaycal=self._calendar)
        return moved.astype(np.int64)

    def on_or_before(self, days: Integers) -> Integers:
        """Give the last open day up to each day."""
        moved = np.busday_offset(_as_dates(days), 0, "backward", busdaycal=self._calendar)
        return moved.astype(np.int64)


def _as_dates(days: Integers) -> np.ndarray:
    return np.asarray(days).astype("datetime64[D]")

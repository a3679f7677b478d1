"""The time and the planning date of a run. No stage reads the machine's clock; it gets this."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class Clock:
    """When a run started, and the date that it plans for."""

    started_at: datetime
    as_of: date
    """The planning date, from which every age and every delivery day is counted."""
    last_known_day: date | None = None
    """Where the planning date was stated: sales and counts dated after this day are left out."""

    @property
    def now(self) -> datetime:
        """The moment at which the age of the input is judged: on the planning date."""
        if self.last_known_day is None:
            return self.started_at
        return datetime.combine(self.as_of, time(), UTC)

    def on_the_morning_of(self, day: date) -> "Clock":
        """Give the clock of a run that plans on `day`, and knows only the days before it."""
        return replace(self, as_of=day, last_known_day=day - timedelta(days=1))


def read_clock(as_of: date | None, timezone: str | None = None) -> Clock:
    """Read the machine's clock, which a run does once.

    Args:
        as_of: The planning date that the settings state, if any. The default is today.
        timezone: Where it is today, such as Europe/Berlin. The default is the machine's zone.
    """
    now = datetime.now(UTC)
    today = now.astimezone(ZoneInfo(timezone) if timezone else None).date()
    return Clock(now, as_of or today, last_known_day=as_of)

"""The circumstances of one dated plan: its date, its horizon and its working days."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from consignflow.model.supply.records import Horizon
from consignflow.model.working_days import WorkingDays
from consignflow.schemas.periods import WEEK, as_date, as_day
from consignflow.schemas.schedule import WEEKDAYS, Schedule
from consignflow.schemas.settings import Settings
from consignflow.tasks.calendars.country_days import days_off

_YEARS_BACK, _YEARS_AHEAD = 2, 6
"""The years around the planning date whose holidays are looked up."""


@dataclass(frozen=True)
class PlanningContext:
    """What holds for all lines of a plan."""

    today: int
    """The planning date."""
    stop_day: int
    """The end of the horizon. All that is dispatched before this day is planned, and so is every
    line's next turn, however late. Without a schedule it is today."""
    working: WorkingDays
    is_lost: bool
    """Whether demand that finds no stock is lost; otherwise it waits."""
    schedule: Schedule | None
    threads: int = 1
    is_production_frozen: bool = False
    """If so, no run is planned, and the consignor can send only its counted stock."""

    @property
    def horizon(self) -> Horizon:
        return Horizon(self.today, self.stop_day, self.working)

    @property
    def keeps_backlog(self) -> bool:
        """Whether demand that is forecast to wait is made up. That takes a schedule."""
        return self.schedule is not None and not self.is_lost


def planning_context(settings: Settings, as_of: date, threads: int) -> PlanningContext:
    """Give the context of a plan on the morning of `as_of`."""
    today, schedule = as_day(as_of), settings.schedule
    return PlanningContext(
        today,
        stop_day=today + (WEEK * schedule.weeks if schedule else 0),
        working=working_days(schedule, today),
        is_lost=settings.planning.unmet_demand == "lost",
        schedule=schedule,
        threads=threads,
    )


def working_days(schedule: Schedule | None, today: int) -> WorkingDays:
    """Give the working days that the settings describe; without a schedule, every day."""
    if schedule is None:
        return WorkingDays([True] * WEEK)
    closed = [as_day(day) for day in schedule.closed]
    if schedule.holidays:
        closed += _holidays(schedule.holidays, as_date(today).year)
    weekdays = [name in schedule.working_days for name in WEEKDAYS]
    return WorkingDays(weekdays, closed, [as_day(day) for day in schedule.open])


@lru_cache(maxsize=16)  # a backtest asks for the same ones in each of its plans
def _holidays(place: str, year: int) -> tuple[int, ...]:
    return tuple(map(as_day, days_off(place, range(year - _YEARS_BACK, year + _YEARS_AHEAD))))

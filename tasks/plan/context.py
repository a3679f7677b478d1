"""The circumstances of one dated plan: its date, its horizon and its working days."""

from dataclasses import dataclass
from datetime import date

from consignflow.schemas.periods import WEEK, as_day
from consignflow.schemas.schedule import Schedule
from consignflow.schemas.settings import Settings
from consignflow.tasks.working_days import WorkingDays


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
        working=WorkingDays(schedule, today),
        is_lost=settings.planning.unmet_demand == "lost",
        schedule=schedule,
        threads=threads,
    )

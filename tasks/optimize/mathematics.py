"""Set up a model's mathematics, which solves and prices policies, within the settings' limits."""

from consignflow.model.calendar.mathematics import CalendarMathematics
from consignflow.model.paper.mathematics import PaperMathematics
from consignflow.model.paper.records import PaperRules
from consignflow.schemas.settings import Settings


def mathematics_for(settings: Settings) -> CalendarMathematics | PaperMathematics:
    """Give the calendar model's mathematics if the settings have a calendar, else the paper's."""
    limits = settings.limits
    max_cycle_days = float(limits.max_cycle_days)
    if settings.calendar:
        return CalendarMathematics(
            tuple(settings.calendar.days), max_cycle_days, settings.schedule is not None
        )
    best_delay = settings.planning.delayed_shipments == "best"
    return PaperMathematics(
        PaperRules(max_cycle_days, limits.max_shipments, limits.max_payments, best_delay)
    )

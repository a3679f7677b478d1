"""The models that the pipeline can run, and the one place where a run's model is chosen.

Stages never ask which model they serve: each is handed its part of a `Model`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from consignflow.model.calendar.mathematics import CalendarMathematics
from consignflow.model.interface import Mathematics
from consignflow.model.paper.mathematics import PaperMathematics
from consignflow.schemas.inputs import DEMAND_FORECAST, OPEN_ORDERS
from consignflow.schemas.parameters import ON_CALENDAR
from consignflow.schemas.rules import Rule
from consignflow.schemas.settings import Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import Memory, Review, SharedRuns, mathematics_for, plan_runs
from consignflow.tasks.publish import calendar_limits, paper_limits
from consignflow.tasks.report import ModelSections, calendar_sections, paper_sections
from consignflow.tasks.validate import ModelChecks, calendar_checks, paper_checks


@dataclass(frozen=True)
class Model:
    """All that the pipeline needs to know of a model."""

    checks: ModelChecks
    plan_runs: Callable[[Problem, int, Memory | None], SharedRuns] | None
    """Chooses each item's production interval, given a number of threads. None for the paper's."""
    mathematics: Mathematics
    """Solves and prices a batch of consignees."""
    new_review: Callable[[], Review]
    """Makes the collector that warns of implausible policies."""
    policy_limits: Sequence[Rule]
    """What the audit demands of its policies."""
    report_sections: ModelSections


def choose_model(settings: Settings) -> Model:
    """Give the model that the settings ask for."""
    mathematics = mathematics_for(settings)
    if isinstance(mathematics, CalendarMathematics):
        return _calendar(mathematics)
    return _paper(mathematics)


def _paper(mathematics: PaperMathematics) -> Model:
    return Model(
        checks=ModelChecks(
            paper_checks,
            ("shipments", "payments"),
            ON_CALENDAR,
            ("stock", OPEN_ORDERS, DEMAND_FORECAST),
        ),
        plan_runs=None,
        mathematics=mathematics,
        new_review=Review,
        policy_limits=paper_limits(mathematics.rules),
        report_sections=partial(paper_sections, mathematics),
    )


def _calendar(mathematics: CalendarMathematics) -> Model:
    days, max_cycle_days = list(mathematics.days), mathematics.max_cycle_days
    return Model(
        checks=ModelChecks(
            partial(calendar_checks, days[0]),
            ("run_days", "delivery_days"),
        ),
        plan_runs=partial(plan_runs, mathematics),
        mathematics=mathematics,
        new_review=partial(Review, days),
        policy_limits=calendar_limits(days, max_cycle_days),
        report_sections=calendar_sections,
    )

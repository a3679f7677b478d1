"""The stages of the dated plan in their order: the same for a night and for a backtest's day."""

from consignflow.flows import stages
from consignflow.flows.engines.runner import Runner
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan import (
    OpeningState,
    Plan,
    PlanningContext,
    Policy,
    keep_paying_trips,
)

_MOST_ROUNDS = 4


def plan_days(
    policy: Policy,
    forecast: Forecast,
    state: OpeningState,
    context: PlanningContext,
    runner: Runner,
) -> Plan:
    """Choose the days, size the deliveries that the consignees need, and supply them.

    Where an extra trip would pay, that is done again with it; and again without any that
    carries too little in the end, as when the consignor is short.
    """
    basis = (policy, forecast, state, context)
    timetable = runner.step(stages.TIMETABLE, *basis)
    required = runner.step(stages.REQUIREMENTS, timetable, *basis)
    plan = runner.step(stages.SUPPLY, required, timetable, *basis)
    timetable = runner.step(stages.EXTRA_TRIPS, plan, *basis)
    for _ in range(_MOST_ROUNDS):
        if timetable is plan.timetable:
            break
        with_extra = runner.step(stages.REQUIREMENTS, timetable, *basis, required)
        plan = runner.step(stages.SUPPLY, with_extra, timetable, *basis)
        timetable = keep_paying_trips(plan, policy)
    return plan

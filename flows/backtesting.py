"""The backtest: the stages of a night, run with the clock set back."""

from dataclasses import replace
from datetime import date
from functools import partial

from consignflow.flows import fan_outs, stages
from consignflow.flows.dated_plan import plan_days
from consignflow.flows.engines.runner import Runner, plain_runner
from consignflow.flows.engines.workers import worker_count
from consignflow.flows.preparing import check_and_estimate, choose_production
from consignflow.model.records import Integers
from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import InputError, Inputs
from consignflow.schemas.inputs import (
    COUNTS,
    DEMAND_FORECAST,
    FIRM_DELIVERIES,
    GOODS_MOVEMENTS,
    HISTORY,
    INVOICES,
    OPEN_ORDERS,
    OPEN_RUNS,
)
from consignflow.schemas.settings import Settings, Validation
from consignflow.tasks.backtest import (
    Backtest,
    EarlierRun,
    NightlyStages,
    NoBacktestError,
    first_replayed_day,
    reported_by,
    spelled_as_in,
)
from consignflow.tasks.estimate import Estimates
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan import dated_policy, planning_context

_OF_TODAY = (
    *COUNTS,
    OPEN_ORDERS,
    OPEN_RUNS,
    FIRM_DELIVERIES,
    DEMAND_FORECAST,
    GOODS_MOVEMENTS,
    INVOICES,
    "current_policies",
)
"""The input tables that an earlier run could not have had."""


def run_backtest(
    inputs: Inputs, estimates: Estimates | None, settings: Settings, clock: Clock, runner: Runner
) -> Backtest:
    """Choose a policy from the sales before the last weeks, and plan those weeks day by day."""
    if not settings.backtest:
        return Backtest(None, [])
    weeks = settings.backtest.weeks
    # A line that the earlier weeks make unfit to plan is left out, and stops nothing.
    lenient = Validation(on_invalid="skip", max_bad_share=1.0)
    settings = settings.model_copy(update={"validation": lenient, "grids": []})
    history = estimates.history if estimates else None
    as_sales = ("stock", GOODS_MOVEMENTS) if settings.ledger.sales_from_counts else ()
    timeless = {n: t for n, t in inputs.tables.items() if n not in _OF_TODAY or n in as_sales}
    try:
        then = clock.on_the_morning_of(first_replayed_day(history, weeks))
        validated = check_and_estimate(replace(inputs, tables=timeless), settings, then, runner)[0]
    except NoBacktestError as error:
        return error.as_warning()
    except InputError as error:
        reason = next(f.message for f in error.findings if f.severity == "error")
        return NoBacktestError(f"the earlier weeks alone cannot be planned: {reason}").as_warning()
    if HISTORY not in validated.tables:
        return NoBacktestError("the earlier weeks have too few counts to show sales").as_warning()
    problem, estimated = runner.step(stages.DEFUZZIFY, validated), validated.tables[HISTORY]
    del validated
    production = choose_production(problem, settings, runner)
    assert estimates is not None and production is not None
    policies = fan_outs.recommended_levels(problem, production, settings, runner)
    policy = dated_policy(problem, policies, production.rows)
    del production
    problem = spelled_as_in(estimates.history, problem)
    earlier = EarlierRun(then.as_of, problem, estimated, policies, policy)

    def forecast_on(day: date, places: Integers) -> Forecast:
        return stages.FORECAST.function(problem, reported_by(estimates, day), day, places)

    # The replayed nights are one stage: they log nothing, and are no tasks of their own.
    local = settings.execution.model_copy(update={"dask": None})
    with plain_runner(local, progress=lambda *_: None) as silent:
        context_on = partial(planning_context, settings, threads=worker_count(settings.execution))
        nightly = NightlyStages(context_on, forecast_on, partial(plan_days, runner=silent))
        return runner.step(stages.BACKTEST, earlier, estimates, nightly)

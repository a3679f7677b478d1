"""The stages of the dated plan in their order: the same for a night and for a backtest's day."""

import polars as pl

from consignflow.flows import stages
from consignflow.flows.engines.runner import Runner
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan import OpeningState, Plan, PlanningContext, Policy, plan_tables
from consignflow.tasks.publish import Tables


def plan_days(
    policy: Policy,
    forecast: Forecast,
    state: OpeningState,
    context: PlanningContext,
    runner: Runner,
) -> Plan:
    """Choose the days, size the deliveries that the consignees need, and supply them."""
    timetable = runner.step(stages.TIMETABLE, policy, forecast, state, context)
    required = runner.step(stages.REQUIREMENTS, timetable, policy, forecast, state, context)
    return runner.step(stages.SUPPLY, required, timetable, policy, forecast, state, context)


def write_dated_plan(
    policy: Policy,
    forecast: Forecast,
    state: OpeningState,
    context: PlanningContext,
    runner: Runner,
    tables: Tables,
) -> tuple[Plan, pl.DataFrame]:
    """Plan, and write the tables. The exceptions are returned, to be ranked with the books'."""
    plan = plan_days(policy, forecast, state, context, runner)
    exceptions = runner.step(stages.EXCEPTIONS, plan, policy, forecast, state, context)
    tables.write_findings(state.findings)
    for name, rows in plan_tables(plan, policy, state, context):
        tables.write(name, rows)
    return plan, exceptions

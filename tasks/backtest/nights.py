"""Plan the replayed days with the stages of a real night, and obey each plan."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.inventory.replay import Demand, Rules, sales_by_day
from consignflow.model.records import Integers
from consignflow.schemas.periods import WEEK, as_date
from consignflow.tasks.backtest.world import World
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan import OpeningState, Plan, PlanningContext, Policy


@dataclass(frozen=True)
class NightlyStages:
    """The stages of a real night, as the flow hands them to the backtest."""

    context_on: Callable[[date], PlanningContext]
    forecast_on: Callable[[date, Integers], Forecast]
    """Gives the forecast of a past morning, from the lines' places in the history."""
    plan_days: Callable[[Policy, Forecast, OpeningState, PlanningContext], Plan]

    def context_of_week(self, today: int, policy: Policy) -> PlanningContext:
        """Give a context whose horizon holds a week's deliveries, and the runs ordered in it."""
        context = self.context_on(as_date(today))
        stop_day = today + WEEK
        if context.schedule:
            ordered_until = int(context.working.on_or_after(np.array([stop_day]))[0])
            stop_day = min(ordered_until + int(policy.items.notice_days.max()), context.stop_day)
        return replace(context, stop_day=stop_day)


def play_week(
    world: World, previous: Plan, forecast: Forecast, sales: "Week", stages: NightlyStages
) -> Plan:
    """Plan all lines and the production on the first morning, and live through the days.

    On each later morning the consignees to which something leaves are planned again, from their
    stock of that day.

    Returns:
        The first morning's plan, whose days the next week keeps.
    """
    policy, first_day, every_line = world.policy, world.today, np.arange(len(world.shelves))
    context = stages.context_of_week(first_day, policy)
    plan = stages.plan_days(policy, forecast, world.opening_state(previous, every_line), context)
    order_by = plan.order_by(policy, context)
    world.order_runs(plan.runs.rows.filter(order_by < sales.stop_day))
    world.dispatch(plan.deliveries, every_line)
    for sold in sales_by_day(sales.demand, first_day, sales.stop_day):
        if world.today > first_day:
            _plan_again(world, plan, forecast, context, stages)
        world.pass_day(sold, sales.rules)
    return plan


@dataclass(frozen=True)
class Week:
    """The sales to play until just before `stop_day`, which is at most seven days away."""

    demand: Demand
    rules: Rules
    stop_day: int


def _plan_again(
    world: World, weekly: Plan, forecast: Forecast, context: PlanningContext, stages: NightlyStages
) -> None:
    """Plan and send today's deliveries, with production frozen."""
    policy, today = world.policy, world.today
    due = weekly.deliveries.rows.select("line", "item", "start", "units", "required")
    due = due.filter(pl.col("start") == today)
    if due.is_empty():
        return
    is_due = np.zeros(len(policy.consignees.lead_days), bool)
    is_due[policy.lines.consignee[due["line"].to_numpy()]] = True
    lines = np.flatnonzero(is_due[policy.lines.consignee])
    state = world.opening_state(weekly, lines)
    # What the week's plan holds back of a short item is for the consignees of later days.
    stock = state.consignor_counts.on_hand
    units, required = (np.bincount(due["item"], due[n], len(stock)) for n in ("units", "required"))
    stock = np.where(units < required * (1 - 1e-9), np.minimum(stock, units), stock)
    state = replace(state, consignor_counts=state.consignor_counts._replace(on_hand=stock))
    context = replace(context, today=today, stop_day=today + 1, is_production_frozen=True)
    plan = stages.plan_days(policy.of_lines(lines), forecast.of_lines(lines), state, context)
    world.dispatch(plan.deliveries, lines)

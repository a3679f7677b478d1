"""Set up the world on the first replayed morning, as if the plan had been followed before."""

import numpy as np
import polars as pl

from consignflow.model.demand.daily import span_sums
from consignflow.model.inventory.replay import SHELF, Demand, sold_between
from consignflow.model.records import Floats, Integers
from consignflow.model.supply.records import rounded_up
from consignflow.tasks.backtest.world import World
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan import (
    Movements,
    Plan,
    PlanningContext,
    Policy,
    blocks_of_any_lines,
)


def last_turns(plan: Plan, policy: Policy, today: int) -> Integers:
    """Give the regular arrival of each line's last turn before the plan's that is in by today."""
    regular, interval = plan.timetable.regular_days, policy.lines.interval
    days: Integers = regular + ((today - regular) // interval).clip(max=-1) * interval
    return days


def world_on_plan(
    plan: Plan, policy: Policy, forecast: Forecast, demand: Demand, context: PlanningContext
) -> World:
    """Give each line the stock and the orders that its earlier turns would have left it with.

    Each of those turns ordered up to its forecast until the next, plus the safety stock of the
    line's first planned turn. The real sales since are taken off, so that a line late in its cycle
    is as likely to run out as in any later cycle.

    Args:
        plan: That of the first morning, made without any counts.
        policy: The policy.
        forecast: The forecast of that morning.
        demand: The real sales.
        context: The plan's context.
    """
    today, interval, lead_days = context.today, policy.lines.interval, policy.lead_days
    turns, regular = plan.deliveries.next_turns, plan.timetable.regular_days
    start, end, following = (
        turns[name].to_numpy().astype(np.int64) for name in ("start", "end", "next_arrival")
    )
    level, last = turns["level"].to_numpy(), last_turns(plan, policy, today)
    pack = np.where(np.isnan(policy.lines.pack_size), forecast.is_whole, policy.lines.pack_size)
    shelves, orders = np.zeros(len(last), SHELF), [Movements.none().rows]
    shelves["line"], shelves["day"] = np.arange(len(last)), today

    def fill(block: slice) -> None:
        first = int((last - lead_days)[block].min())
        mean = forecast.mean(block, first, int(following[block].max()))

        def expected(at: Integers, since: Integers, until: Integers) -> Floats:
            return span_sums(mean, at - block.start, since - first, until - first)

        at = np.arange(block.start, block.stop)
        safety = level[at] - expected(at, start[at], following[at])
        arrival, position = last[at], None
        while len(at):
            dispatch, after = arrival - lead_days[at], arrival + interval[at]
            has_more = after < regular[at]
            wanted = safety + expected(at, dispatch, np.where(has_more, after, end[at]))
            wanted = np.fmin(wanted, policy.lines.max_stock[at] + expected(at, dispatch, arrival))
            sold = sold_between(demand, at, dispatch, today)
            if position is None:
                position = rounded_up(wanted, pack[at]) - sold
                position = np.fmin(position, policy.lines.max_stock[at])
                shelves["on_hand"][at] = position = position.clip(0 if context.is_lost else -np.inf)
            else:
                units = rounded_up(wanted - sold - position, pack[at])
                item, position = policy.lines.item[at], position + units
                sent = Movements.of(item=item, line=at, start=dispatch, end=arrival, units=units)
                orders.append(sent.rows.filter(units > 0))
            at, arrival = at[has_more], after[has_more]
            safety, position = safety[has_more], position[has_more]

    for block in blocks_of_any_lines(last - lead_days, following):
        fill(block)
    stock = (
        np.full(policy.production.height, np.nan)
        if plan.stock_on_plan is None
        else plan.stock_on_plan
    )
    return World(policy, today, shelves, pl.concat(orders, how="diagonal"), stock)

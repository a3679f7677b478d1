"""The stage extra_trips: a further delivery, where the shortage that it avoids costs more."""

from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.blocks import blocks_by_consignee, in_parallel
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.projection import StockProjector
from consignflow.tasks.plan.supply import Plan
from consignflow.tasks.plan.timetable import Timetable


def add_extra_trips(
    plan: Plan, policy: Policy, forecast: Forecast, state: OpeningState, context: PlanningContext
) -> Timetable:
    """Give the plan's timetable with the extra trips that pay; the same object if none does.

    A trip gains, for each line on it, the units short that it avoids until the consignee's next
    delivery, at their shortage_value, less the line's order_cost; and it costs the delivery_cost.
    Between two deliveries there is at most one, on the last of the days that gain most.
    """
    if not (context.schedule and context.schedule.extra_deliveries):
        return plan.timetable
    is_at_risk = (
        pl.col("runs_out_first") | (pl.col("cut") > 0) | (pl.col("units") < pl.col("required"))
    )
    at_risk = plan.deliveries.rows.select(pl.col("line").filter(is_at_risk))["line"]
    lines = np.union1d(at_risk, state.firm["line"]).astype(np.int64)
    days = np.arange(context.today, context.stop_day)
    days = days[context.working.is_open(days)]
    if not len(lines) or not len(days):
        return plan.timetable
    projector, owner = (
        StockProjector(policy, forecast, state, context),
        policy.lines.consignee[lines],
    )
    stop_day = context.stop_day + (policy.consignees.lead_days + plan.timetable.gap)[owner]
    first_day = np.minimum(state.counts.day[lines], context.today)
    blocks = blocks_by_consignee(first_day, stop_day, owner, np.ones(len(lines), bool))
    trips = in_parallel(
        lambda at: _best_trips(plan, projector, lines[at], days), blocks, context.threads
    )
    extra = Movements.joined(trips)
    return replace(plan.timetable, extra=extra) if extra.rows.height else plan.timetable


def keep_paying_trips(plan: Plan, policy: Policy) -> Timetable:
    """Give the plan's timetable without the extra trips whose goods do not pay for them."""
    extra = plan.timetable.extra
    sent = plan.deliveries.rows.filter(pl.col("kind") == "extra", pl.col("units") > 0)
    units = extra.rows.join(sent, ["line", "end"], "left", maintain_order="left")["units_right"]
    line, is_sent = extra["line"], units.is_not_null().to_numpy()
    avoided = np.minimum(extra["units"], units.fill_null(0.0).to_numpy())
    gain = (avoided * policy.lines.shortage_value[line] - policy.lines.order_cost[line]) * is_sent
    owner = policy.lines.consignee[line]
    trip = np.unique([owner, extra["end"]], axis=1, return_inverse=True)[1]
    pays = np.bincount(trip, gain)[trip] > policy.consignees.delivery_cost[owner]
    if pays[is_sent].all():
        return plan.timetable
    return replace(plan.timetable, extra=Movements(extra.rows.filter(pays & is_sent)))


def _best_trips(
    plan: Plan, projector: StockProjector, lines: Integers, days: Integers
) -> Movements:
    """Choose among the `days` of dispatch, for the consignees of some sorted lines."""
    policy, context = projector.policy, projector.context
    own, firsts, owner = np.unique(
        policy.lines.consignee[lines], return_index=True, return_inverse=True
    )
    # These are by consignee and day of dispatch.
    arrival = context.working.on_or_after(days + policy.consignees.lead_days[own, None])
    offsets, _, regular = plan.timetable.dated(lines, context.stop_day, context.today)[0]
    span = max(regular.max(), arrival.max()) + 1
    keys = regular + span * np.repeat(np.arange(len(own)), np.diff(offsets))
    next_delivery = keys.searchsorted(arrival + span * np.arange(len(own))[:, None])
    next_arrival = regular[np.minimum(next_delivery, offsets[1:, None] - 1)]

    avoided = _avoided(plan, projector, lines, days, arrival[owner], next_arrival[owner])
    gains = (
        avoided * policy.lines.shortage_value[lines, None] - policy.lines.order_cost[lines, None]
    )
    gains = np.where(avoided >= 1, gains, 0.0).clip(min=0.0)
    gain = (np.add.reduceat(gains, firsts) - policy.consignees.delivery_cost[own, None]).round(6)
    paying = np.flatnonzero(gain > 0)
    paying = paying[np.lexsort([-paying, -gain.flat[paying], next_delivery.flat[paying]])]
    is_chosen = np.zeros(gain.shape, bool)
    is_chosen.flat[paying[np.diff(next_delivery.flat[paying], prepend=-1) != 0]] = True
    row, day = np.nonzero(is_chosen[owner] & (gains > 0))
    return Movements.of(
        line=lines[row], start=days[day], end=arrival[owner[row], day], units=avoided[row, day]
    )


def _avoided(
    plan: Plan,
    projector: StockProjector,
    lines: Integers,
    days: Integers,
    arrival: Integers,
    next_arrival: Integers,
) -> Floats:
    """Give the units short that goods would avoid, as lines × days of dispatch, like the arrivals.

    They are no more than the consignor has left on that day, and than max_stock has room for.
    """
    terms, state = projector.policy.lines, projector.state
    stock = projector.project(
        lines, plan.deliveries, np.maximum(arrival, next_arrival).max(axis=1) + 1
    )
    first, stop = arrival - stock.first_day, next_arrival - stock.first_day
    before = stock.unmet.cumsum(axis=1) - stock.unmet
    short = np.take_along_axis(before, stop, 1) - np.take_along_axis(before, first, 1)
    found, item = np.take_along_axis(stock.on_hand, first, 1), terms.item[lines]
    assert plan.consignor_stock is not None
    at_hand = plan.consignor_stock[item[:, None], days - projector.context.today]
    at_hand = np.where(state.consignor_counts.is_known[item, None], at_hand, np.inf)
    room = np.fmin(at_hand, terms.max_stock[lines, None] - found.clip(min=0.0))
    least = np.fmax(np.fmax(terms.pack_size, terms.min_delivery)[lines, None], 0.0)
    avoided: Floats = np.minimum(short, room + found.clip(max=0.0)) * (room >= least)
    row, day, _ = state.firm.arrivals(lines)
    np.multiply.at(avoided, row, arrival[row] != day[:, None])
    return avoided

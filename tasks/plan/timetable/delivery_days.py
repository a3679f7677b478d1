"""Choose the days of each consignee's deliveries, and the deliveries that each line rides on.

All days here are regular days of arrival, before any move for a closed day, counted from
1970-01-01. An anchor is any one of a consignee's or a line's days; the rest follow by its interval.
"""

from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Integers
from consignflow.model.supply.levelling import FREE, Loads, level
from consignflow.schemas.periods import WEEK, as_day
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy, whole_days
from consignflow.tasks.plan.projection import StockProjector
from consignflow.tasks.plan.timetable.dating import Routes, Timetable
from consignflow.tasks.plan.timetable.run_days import first_output_days, next_run_days
from consignflow.tasks.plan.timetable.urgency import urgency_of
from consignflow.tasks.previous import PreviousTurns

A_MONDAY = as_day(date(2024, 1, 1))
"""Delivery days are counted from here where first_delivery is not given, so they never drift."""


def choose_timetable(
    policy: Policy, forecast: Forecast, state: OpeningState, context: PlanningContext
) -> Timetable:
    """Choose the regular days of every consignee's deliveries and every item's production runs.

    A consignee gets a delivery every D days, the shortest interval of its lines. Without levelling,
    all days are first_delivery plus whole intervals. With it, the days of the previous run are
    kept, and the others are chosen to even out the units dispatched and, as far as that allows, to
    bring goods before the stock runs out.
    """
    owner, firsts, today = policy.lines.consignee, policy.starts[:-1], context.today
    given, lead_days = policy.consignees.first_delivery, policy.consignees.lead_days
    routes = Routes(lead_days, ~np.isnan(given))
    anchor = np.where(routes.is_fixed, given, A_MONDAY).astype(np.int64)
    line_anchor, next_run_day = anchor[owner], None
    if context.schedule:
        next_run_day = next_run_days(policy, state.previous_run_days, context)
        if context.schedule.level:
            kept = _kept(state.previous_turns, policy, anchor, routes, context)
            projector = StockProjector(policy, forecast, state, context)
            anchor, line_anchor = _levelled(kept, next_run_day, projector)

    gap = np.gcd(policy.shortest_interval, np.gcd.reduceat(line_anchor - anchor[owner], firsts))
    first_day = _on_or_after(today + lead_days, anchor, gap)
    if state.previous_turns.is_earlier:
        first_day = _first_not_sent(first_day, gap, state.previous_turns, policy, routes, context)
    every = policy.lines.interval // gap[owner]
    first = (line_anchor - first_day[owner]) // gap[owner] % every
    return Timetable(
        starts=policy.starts,
        first_day=first_day,
        gap=gap,
        routes=routes,
        shares_room=policy.shares_room,
        first=first,
        every=every,
        working=context.working,
        today=today,
        next_run_day=next_run_day,
    )


class _Anchors(NamedTuple):
    """The anchors of the consignees and of the lines, and which of them are settled."""

    consignee: Integers
    has_day: Flags
    line: Integers
    has_turn: Flags


def _levelled(
    kept: _Anchors, next_run_day: Integers, projector: StockProjector
) -> tuple[Integers, Integers]:
    """Give the anchors of all consignees and all lines, choosing those that are not settled."""
    policy, forecast = projector.policy, projector.forecast
    if kept.has_turn.all():
        return kept.consignee, kept.line
    lines, lead_days = policy.lines, policy.consignees.lead_days
    rate = pl.Series(forecast.level).round_sig_figs(9).to_numpy() * ~forecast.stopped
    loads = Loads(
        rate,
        lines.interval,
        np.where(kept.has_turn, (kept.line - policy.lead_days) % lines.interval, FREE),
        first_output_days(policy, next_run_day)[lines.item],
        policy.items.interval[lines.item],
    )
    days = np.where(kept.has_day, (kept.consignee - lead_days) % policy.shortest_interval, FREE)
    urgency = urgency_of(projector, ~kept.has_turn, rate * lines.wholesale_price)
    days, line_days = level(loads, policy.starts, days, projector.context.working.weekdays, urgency)
    return days + lead_days, line_days + policy.lead_days


def _on_or_after(day: Integers, anchor: Integers, interval: Integers) -> Integers:
    return day + (anchor - day) % interval


def _kept(
    old: PreviousTurns, policy: Policy, given: Integers, routes: Routes, context: PlanningContext
) -> _Anchors:
    """Take over the previous run's days, as far as first_delivery and the working days allow."""
    working, today, firsts = context.working, context.today, policy.starts[:-1]
    interval, owner, shortest = (
        policy.lines.interval,
        policy.lines.consignee,
        policy.shortest_interval,
    )
    own = routes.of(owner)
    soonest = working.on_or_after(np.array([today])) + own.lead_days
    # What has left did so under the old lead time, and was meant to last for the old interval.
    unsent = np.maximum(soonest - own.lead_days + whole_days(old.lead_time), old.regular + 1)
    following = _on_or_after(unsent, old.regular, old.interval)
    next_day = np.where(old.dispatch >= today, old.regular, following)
    is_worked = working.weekdays[(next_day - own.lead_days - A_MONDAY) % WEEK]
    can_leave = is_worked | own.is_fixed | (shortest[owner] % WEEK > 0)
    has_turn = old.is_known & old.was_levelled & can_leave
    is_unchanged = has_turn & (old.interval == interval)

    leader = np.lexsort([next_day, interval, ~is_unchanged, ~has_turn, owner])[firsts]
    anchor = np.where(routes.is_fixed, given, next_day[leader])
    # Unchanged lines keep their days even where D has grown, and so no longer meets them all.
    offsets = np.where(is_unchanged & ~own.is_fixed, next_day - anchor[owner], 0)
    gap = np.gcd(shortest, np.gcd.reduceat(offsets, firsts))[owner]
    # Any other line that is off its consignee's days takes the last of them that comes in time.
    late_by = (next_day - anchor[owner]) % gap
    moved = np.maximum(next_day - late_by, _on_or_after(soonest, anchor[owner], gap))
    line_anchor = np.where(late_by == 0, next_day, moved)
    return _Anchors(anchor, routes.is_fixed | has_turn[leader], line_anchor, has_turn)


def _first_not_sent(
    first_day: Integers,
    gap: Integers,
    old: PreviousTurns,
    policy: Policy,
    routes: Routes,
    context: PlanningContext,
) -> Integers:
    """Give each consignee's first delivery that has not left, by the previous run's plan.

    `first_day` is the first whose regular dispatch is not past. But that one may have been moved
    forward and be gone, and an earlier one may have been put off and be waiting still.
    """
    working, today = context.working, context.today
    owner, starts = policy.lines.consignee, policy.starts
    line = np.lexsort([old.interval, old.regular, ~old.is_known, owner])[starts[:-1]]
    regular, is_waiting = old.regular[line], old.dispatch[line] >= today
    is_same_day = old.is_known[line] & ((regular - first_day) % gap == 0)
    routes = routes._replace(lead_days=whole_days(old.lead_time[line]))

    day = _on_or_after(working.on_or_after(np.array([today])) + routes.lead_days, first_day, gap)
    arrival = routes.moved(day, working)[1]
    # One that arrives with it was joined to it, and has not left either.
    while (is_joined := routes.moved(day - gap, working)[1] >= arrival).any():
        day = day - gap * is_joined
    shortest = np.minimum.reduceat(np.where(old.is_known, old.interval, 2**31), starts[:-1])
    last_sent = np.where(is_waiting, regular - shortest, regular)
    day = np.maximum(day, _on_or_after(last_sent + 1, first_day, gap))
    day = np.where(is_waiting, np.minimum(day, regular), day)
    return np.where(is_same_day, day, first_day)

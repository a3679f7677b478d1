"""Choose the days of each consignee's deliveries, and the deliveries that each line rides on.

All days here are regular days of arrival, before any move for a closed day, counted from
1970-01-01. An anchor is any one of a consignee's or a line's days; the rest follow by its interval.
"""

from datetime import date

import numpy as np
import polars as pl

from consignflow.model.inventory import ServiceTerms, Stock
from consignflow.model.records import Flags, Floats, Integers
from consignflow.model.supply.levelling import FREE, Loads, level
from consignflow.schemas.periods import WEEK, as_day
from consignflow.schemas.schedule import Schedule
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.previous import PreviousRun
from consignflow.tasks.top_ups.memory import Remembered, remembered
from consignflow.tasks.top_ups.timetable import Routes, Timetable
from consignflow.tasks.top_ups.urgency import urgency_of
from consignflow.tasks.working_days import WorkingDays

A_MONDAY = date(2024, 1, 1)
"""Delivery days are counted from here where first_delivery is not given, so they never drift."""
_LONGEST_LEAD_DAYS = 36_500
"""A lead time of over a century is dated as a century, which bounds the days to forecast."""


def delivery_days(
    problem: Problem,
    policies: pl.DataFrame,
    forecast: Forecast,
    terms: ServiceTerms,
    stock: Stock,
    today: int,
    schedule: Schedule | None,
    previous: PreviousRun | None,
    run_days: Integers | None,
    threads: int,
) -> Timetable:
    """Give each consignee a delivery every D days, the shortest interval of its lines.

    Without levelling, all days are first_delivery plus whole intervals. With it, the days of the
    previous run are kept, and the others are chosen to even out the units dispatched and, as far
    as that allows, to bring goods before the stock runs out.

    Args:
        problem: The lines, with their wholesale_price and first_delivery.
        policies: Each line's delivery_days, lead_time_days, run_days and safety_stock.
        forecast: Their demand.
        terms: Their service goals and limits.
        stock: Their counts and open orders.
        today: The planning date.
        schedule: The `[schedule]` settings, if there are any.
        previous: The previous run.
        run_days: By line, a day on which its item's production run is ready.
        threads: How many blocks of lines to work on at once.
    """
    starts, firsts = problem.starts, problem.starts[:-1]
    owner = np.repeat(np.arange(len(firsts)), np.diff(starts))
    interval = policies["delivery_days"].to_numpy().round().astype(np.int64)
    shortest = np.minimum.reduceat(interval, firsts)
    lead_days = _whole_days(policies["lead_time_days"].to_numpy()[firsts])
    given = problem.numbers["first_delivery"].gather(firsts)
    routes = Routes(lead_days, given.is_not_null().to_numpy())
    anchor = given.fill_null(A_MONDAY).cast(pl.Int64).to_numpy()
    line_anchor = anchor[owner]
    working = WorkingDays(schedule, today) if schedule else None
    old = remembered(
        previous if schedule else None,
        problem.labels,
        policies,
        today,
        has_counts="stock" in problem.digests,
    )

    if schedule and working and schedule.level:
        anchor, has_day, line_anchor, has_turn = _kept(
            old, interval, starts, anchor, routes, working, today
        )
        rate = pl.Series(forecast.level).round_sig_figs(9).to_numpy() * ~forecast.stopped
        run_interval = policies["run_days"].to_numpy().round().astype(np.int64)
        loads = Loads(
            rate,
            interval,
            np.where(has_turn, (line_anchor - lead_days[owner]) % interval, FREE),
            np.zeros_like(interval) if run_days is None else run_days.astype(np.int64),
            np.ones_like(interval) if run_days is None else run_interval,
        )
        days = np.where(has_day, (anchor - lead_days) % shortest, FREE)
        urgency = urgency_of(
            forecast,
            terms,
            stock._replace(on_hand=np.where(has_turn, np.nan, stock.on_hand)),
            policies["safety_stock"].to_numpy(),
            rate * problem.numbers["wholesale_price"].to_numpy(),
            interval,
            lead_days[owner],
            working,
            today,
            threads,
        )
        days, line_days = level(loads, starts, days, working.weekdays, urgency)
        anchor, line_anchor = days + lead_days, line_days + lead_days[owner]

    gap = np.gcd(shortest, np.gcd.reduceat(line_anchor - anchor[owner], firsts))
    first_day = _on_or_after(today + lead_days, anchor, gap)
    if working and old.is_earlier:
        first_day = _first_not_sent(first_day, gap, old, starts, routes, working, today)
    every = interval // gap[owner]
    first = (line_anchor - first_day[owner]) // gap[owner] % every
    shares_room = np.isfinite(problem.consignees["storage_capacity"].fill_null(np.inf).to_numpy())
    return Timetable(starts, first_day, gap, routes, shares_room, first, every, working, today)


def _whole_days(lead_time: Floats) -> Integers:
    days: Integers = np.ceil(np.minimum(lead_time, _LONGEST_LEAD_DAYS) - 1e-9).astype(np.int64)
    return days


def _on_or_after(day: Integers, anchor: Integers, interval: Integers) -> Integers:
    return day + (anchor - day) % interval


def _kept(
    old: Remembered,
    interval: Integers,
    starts: Integers,
    given: Integers,
    routes: Routes,
    working: WorkingDays,
    today: int,
) -> tuple[Integers, Flags, Integers, Flags]:
    """Take over the previous run's days, as far as first_delivery and the working days allow.

    Returns:
        The consignees' anchors and which of them have one, and the same for the lines.
    """
    firsts = starts[:-1]
    owner = np.repeat(np.arange(len(firsts)), np.diff(starts))
    shortest, own = np.minimum.reduceat(interval, firsts), routes.of(owner)
    soonest = working.on_or_after(np.array([today])) + own.lead_days
    # What has left did so under the old lead time, and was meant to last for the old interval.
    unsent = np.maximum(soonest - own.lead_days + _whole_days(old.lead_time), old.regular + 1)
    following = _on_or_after(unsent, old.regular, old.interval)
    next_day = np.where(old.dispatch >= today, old.regular, following)
    is_worked = working.weekdays[(next_day - own.lead_days - as_day(A_MONDAY)) % WEEK]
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
    return anchor, routes.is_fixed | has_turn[leader], line_anchor, has_turn


def _first_not_sent(
    first_day: Integers,
    gap: Integers,
    old: Remembered,
    starts: Integers,
    routes: Routes,
    working: WorkingDays,
    today: int,
) -> Integers:
    """Give each consignee's first delivery that has not left, by the previous run's plan.

    `first_day` is the first whose regular dispatch is not past. But that one may have been moved
    forward and be gone, and an earlier one may have been put off and be waiting still.
    """
    owner = np.repeat(np.arange(len(gap)), np.diff(starts))
    line = np.lexsort([old.interval, old.regular, ~old.is_known, owner])[starts[:-1]]
    regular, is_waiting = old.regular[line], old.dispatch[line] >= today
    is_same_day = old.is_known[line] & ((regular - first_day) % gap == 0)
    routes = routes._replace(lead_days=_whole_days(old.lead_time[line]))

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

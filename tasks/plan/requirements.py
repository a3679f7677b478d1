"""The stage requirements: the deliveries that the consignees need, whatever the consignor has."""

import numpy as np
import polars as pl

from consignflow.model.demand.daily import Daily
from consignflow.model.inventory.records import (
    EXTRA,
    FIRM,
    Consignees,
    DeliveryDays,
    Orders,
    Stock,
    UnmetDemand,
)
from consignflow.model.inventory.top_ups import size_top_ups
from consignflow.model.records import Flags, Floats, Integers, Records
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.blocks import blocks_by_consignee, in_parallel
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import KINDS, LIMITS, Movements
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.projection import StockProjector
from consignflow.tasks.plan.reasons import with_firm
from consignflow.tasks.plan.timetable import Timetable

_SLIGHT_CUT = 1e-4
"""A top-up that is cut by less than this share is as good as whole."""
_KIND = pl.Series(["regular", "early", "extra"], dtype=KINDS)
_LIMIT = pl.Series([None, "max_stock", "storage_capacity"], dtype=LIMITS)


def plan_requirements(
    timetable: Timetable,
    policy: Policy,
    forecast: Forecast,
    state: OpeningState,
    context: PlanningContext,
    without_extra: Movements | None = None,
) -> Movements:
    """Size a top-up for each line's turns, and early ones for lines that would run out before.

    This is distribution requirements planning with periodic review: each top-up meets its line's
    service goal until the next turn, within max_stock and the consignee's storage_capacity.

    `without_extra` are the requirements before the timetable had extra trips. If they are given,
    only the lines that those trips bear on are sized again.

    Returns:
        The deliveries that leave within the horizon, each line's until its next turn, and the firm
        ones. A turn has a row even if it needs no goods.
    """
    today, stop_day, owner = context.today, context.stop_day, policy.lines.consignee
    first_day = np.minimum(state.counts.day, today)
    # A shortage cost also weighs how soon what is left over will sell.
    intervals_ahead = np.where(policy.lines.shortage_cost > 0, 2, 1)
    unmet = UnmetDemand(context.is_lost, context.keeps_backlog, today)
    is_sized = (
        np.ones(len(owner), bool) if without_extra is None else _with_extra(timetable, policy)
    )
    sized = np.flatnonzero(is_sized)

    def plan(block: slice) -> Movements:
        lines = sized[block]
        deliveries, turns = timetable.dated(lines, stop_day, today)
        starts, capacity = _storage(policy, lines)
        firsts = np.repeat(deliveries.starts[:-1], np.diff(starts))
        ends = deliveries.arrival[firsts + turns.last + turns.every * intervals_ahead[lines]]
        daily = forecast.of_lines(lines).daily(
            slice(None), int(first_day[lines].min()), int(ends.max())
        )
        extra_trips, marks = (
            _extra_trips(timetable, lines, starts),
            _marks(timetable, state, lines, daily),
        )
        consignees = Consignees(starts, capacity, deliveries, extra_trips, marks)
        terms, stock = policy.service_terms(lines), _stock(state, lines)
        top_ups = size_top_ups(daily, terms, stock, consignees, turns, unmet)
        next_turn = deliveries.arrival[firsts + turns.first]
        return _as_movements(top_ups, next_turn, lines, policy, context)

    ends = timetable.rough_stop_days(stop_day, intervals_ahead)[sized]
    blocks = blocks_by_consignee(
        first_day[sized], ends, owner[sized], policy.shares_room[owner[sized]]
    )
    parts = in_parallel(plan, blocks, context.threads)
    if without_extra is not None:
        kept = without_extra.rows.filter(~is_sized[without_extra["line"]], pl.col("kind") != "firm")
        parts = [Movements(pl.concat([kept, *(part.rows for part in parts)]).sort("line", "end"))]
    return with_firm(Movements.joined(parts), StockProjector(policy, forecast, state, context))


def _with_extra(timetable: Timetable, policy: Policy) -> Flags:
    """Mark the lines that are on extra trips, and those that share their storage."""
    owner, lines = policy.lines.consignee, timetable.extra["line"]
    is_marked = np.isin(owner, owner[lines]) & policy.shares_room[owner]
    is_marked[lines] = True
    return np.asarray(is_marked)


def _storage(policy: Policy, lines: Integers) -> tuple[Integers, Floats]:
    """Give the place of each consignee's first line in a block, and its room.

    Part of a consignee gets its policies' share of the storage_capacity.
    """
    owner, space = policy.lines.consignee[lines], policy.lines.space_used
    firsts = np.flatnonzero(np.diff(owner, prepend=-1))
    capacity = policy.consignees.storage_capacity[owner[firsts]]
    whole = space[slice(*policy.starts[owner[0] : owner[0] + 2])]
    if len(firsts) == 1 and np.isfinite(capacity[0]) and whole.any():
        capacity = capacity * (space[lines].sum() / whole.sum())
    return np.append(firsts, len(lines)), capacity


def _stock(state: OpeningState, lines: Integers) -> Stock:
    """Give a block's counts, the open orders of its counted lines, and its firm deliveries."""
    counted_on, on_hand = state.counts.day[lines], state.counts.on_hand[lines]
    orders, firm = state.orders.arrivals(lines), state.firm.arrivals(lines)
    is_counted = ~np.isnan(on_hand[orders[0]])
    both = (np.append(a[is_counted], b) for a, b in zip(orders, firm, strict=True))
    return Stock(counted_on, on_hand, Orders._make(both))


def _extra_trips(timetable: Timetable, lines: Integers, starts: Integers) -> DeliveryDays:
    """Give the extra trips to a block's consignees."""
    line, dispatch, arrival = (timetable.extra[name] for name in ("line", "start", "end"))
    at = np.isin(line, lines)
    owner = starts.searchsorted(lines.searchsorted(line[at]), side="right") - 1
    owner, arrival, dispatch = np.unique([owner, arrival[at], dispatch[at]], axis=1)
    return DeliveryDays(owner.searchsorted(np.arange(len(starts))), dispatch, arrival)


def _marks(timetable: Timetable, state: OpeningState, lines: Integers, daily: Daily) -> np.ndarray:
    """Give `Consignees.marks` for a block."""
    marks = np.zeros(daily.mean.shape, np.int8)
    for mark, movements in ((EXTRA, timetable.extra), (FIRM, state.firm)):
        row, day, _ = movements.arrivals(lines)
        at = day - daily.first_day < daily.mean.shape[1]
        marks[row[at], day[at] - daily.first_day] = mark
    return marks


def _as_movements(
    top_ups: Records, next_turn: Integers, lines: Integers, policy: Policy, context: PlanningContext
) -> Movements:
    """Turn a block's TOP_UP records into movements. `next_turn` is by line, its day of arrival."""
    is_regular, is_within = ~top_ups["is_early"], top_ups["dispatch"] < context.stop_day
    is_next = (top_ups["arrival"] <= next_turn[top_ups["line"]]) & (top_ups["quantity"] > 0)
    is_next |= top_ups["arrival"] == next_turn[top_ups["line"]]
    kept = np.flatnonzero(is_next | (is_within & (is_regular | (top_ups["wanted"] > 0))))
    rows = top_ups[kept[np.argsort(top_ups["line"][kept], kind="stable")]]
    cut, line = _cuts(rows, context.is_lost), lines[rows["line"]]
    is_cut = rows["wanted"] - rows["quantity"] > _SLIGHT_CUT * rows["wanted"]
    limit = np.where(is_cut, 1 + (rows["quantity"] < rows["fitting"]), 0)
    return Movements.of(
        kind=_KIND.gather(rows["is_early"].astype(np.uint32) + rows["is_extra"]),
        item=policy.lines.item[line],
        line=line,
        start=rows["dispatch"],
        end=rows["arrival"],
        units=rows["quantity"],
        required=rows["quantity"],
        cut=cut,
        limited_by=_LIMIT.gather(limit),
        level=rows["level"],
        stock_before=rows["stock_before"],
        runs_out_first=rows["short"] > 0,
        next_arrival=rows["next_arrival"],
        demand=rows["demand"],
        aim=rows["aim"],
        safety_stock=rows["safety_stock"],
    )


def _cuts(top_ups: Records, is_lost: bool) -> Floats:
    """Give the units that each top-up loses to a limit. They are sorted by line and day."""
    cut = top_ups["wanted"] - top_ups["quantity"]
    at = np.flatnonzero(cut > _SLIGHT_CUT * top_ups["wanted"])
    units, found = cut[at], np.zeros(len(cut))
    if not is_lost:  # the next top-up asks again for what was cut, which must not count twice
        asks_again = (np.diff(top_ups["line"][at]) == 0) & (top_ups["stock_before"][at[1:]] <= 0)
        units[1:] -= np.minimum(units[:-1], units[1:]) * asks_again
    found[at] = units
    return found

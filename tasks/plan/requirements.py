"""The stage requirements: the deliveries that the consignees need, whatever the consignor has."""

import numpy as np
import polars as pl

from consignflow.model.inventory.records import Consignees, Orders, Stock, UnmetDemand
from consignflow.model.inventory.top_ups import size_top_ups
from consignflow.model.records import Floats, Integers, Records
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.blocks import in_parallel, line_blocks
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import KINDS, LIMITS, Movements
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.timetable import Timetable

_SLIGHT_CUT = 1e-4
"""A top-up that is cut by less than this share is as good as whole."""
_REGULAR_OR_EARLY = pl.Series(["regular", "early"], dtype=KINDS)
_LIMIT = pl.Series([None, "max_stock", "storage_capacity"], dtype=LIMITS)


def plan_requirements(
    timetable: Timetable,
    policy: Policy,
    forecast: Forecast,
    state: OpeningState,
    context: PlanningContext,
) -> Movements:
    """Size a top-up for each line's turns, and early ones for lines that would run out before.

    This is distribution requirements planning with periodic review: each top-up meets its line's
    service goal until the next turn, within max_stock and the consignee's storage_capacity.

    Returns:
        The deliveries that leave within the horizon, and each line's until its next turn. A turn
        has a row even if it needs no goods.
    """
    today, stop_day = context.today, context.stop_day
    first_day = np.minimum(state.counts.day, today)
    # A shortage cost also weighs how soon what is left over will sell.
    intervals_ahead = np.where(policy.lines.shortage_cost > 0, 2, 1)
    unmet = UnmetDemand(context.is_lost, context.keeps_backlog, today)

    def plan(lines: slice) -> Movements:
        deliveries, turns = timetable.dated(lines, stop_day, today)
        consignees = Consignees(*_storage(policy, lines), deliveries)
        firsts = np.repeat(deliveries.starts[:-1], np.diff(consignees.starts))
        ends = deliveries.arrival[firsts + turns.last + turns.every * intervals_ahead[lines]]
        daily = forecast.daily(lines, int(first_day[lines].min()), int(ends.max()))
        terms, stock = policy.service_terms(lines), _stock(state, lines)
        top_ups = size_top_ups(daily, terms, stock, consignees, turns, unmet)
        return _as_movements(
            top_ups, deliveries.arrival[firsts + turns.first], lines, policy, context
        )

    ends = timetable.rough_stop_days(stop_day, intervals_ahead)
    blocks = line_blocks(first_day, ends, policy.starts, policy.shares_room)
    return Movements.joined(in_parallel(plan, blocks, context.threads))


def _storage(policy: Policy, lines: slice) -> tuple[Integers, Floats]:
    """Give the first line of each consignee in a block, and its room.

    Part of a consignee gets its policies' share of the storage_capacity.
    """
    first, last = policy.lines.consignee[[lines.start, lines.stop - 1]]
    edges, space = policy.starts[first : last + 2], policy.lines.space_used
    capacity, whole = policy.consignees.storage_capacity[first : last + 1], space[slice(*edges[:2])]
    if first == last and np.isfinite(capacity[0]) and whole.any():
        capacity = capacity * (space[lines].sum() / whole.sum())
    return edges.clip(lines.start, lines.stop) - lines.start, capacity


def _stock(state: OpeningState, lines: slice) -> Stock:
    """Give a block's counts, and the open orders of the lines that have one."""
    on_hand = state.counts.on_hand[lines]
    orders = state.orders.arrivals(np.arange(lines.start, lines.stop))
    is_counted = ~np.isnan(on_hand[orders[0]])
    return Stock(state.counts.day[lines], on_hand, Orders._make(a[is_counted] for a in orders))


def _as_movements(
    top_ups: Records, next_turn: Integers, lines: slice, policy: Policy, context: PlanningContext
) -> Movements:
    """Turn a block's TOP_UP records into movements. `next_turn` is by line, its day of arrival."""
    is_regular, is_within = ~top_ups["is_early"], top_ups["dispatch"] < context.stop_day
    is_next = (top_ups["arrival"] <= next_turn[top_ups["line"]]) & (top_ups["quantity"] > 0)
    is_next |= top_ups["arrival"] == next_turn[top_ups["line"]]
    kept = np.flatnonzero(is_next | (is_within & (is_regular | (top_ups["wanted"] > 0))))
    rows = top_ups[kept[np.argsort(top_ups["line"][kept], kind="stable")]]
    cut, line = _cuts(rows, context.is_lost), rows["line"] + lines.start
    limit = np.where(cut > 0, 1 + (rows["quantity"] < rows["fitting"]), 0)
    return Movements.of(
        kind=_REGULAR_OR_EARLY.gather(rows["is_early"].astype(np.uint32)),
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
    )


def _cuts(top_ups: Records, is_lost: bool) -> Floats:
    """Give the units that each top-up loses to a limit. They are sorted by line and day."""
    cut = top_ups["wanted"] - top_ups["quantity"]
    at = np.flatnonzero(cut > _SLIGHT_CUT * top_ups["wanted"])
    units, found = cut[at], np.zeros(len(cut))
    if not is_lost:  # the next top-up asks again for what was cut, which must not count twice
        asks_again = (np.diff(top_ups["line"][at]) == 0) & (top_ups["stock_before"][at[1:]] == 0)
        units[1:] -= np.minimum(units[:-1], units[1:]) * asks_again
    found[at] = units
    return found

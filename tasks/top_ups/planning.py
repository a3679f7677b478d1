"""The stage top_ups: from policies, forecast and stock to each line's next top-up."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.inventory import ServiceTerms, roll_forward
from consignflow.model.records import Floats, Integers
from consignflow.schemas.periods import WEEK, as_day
from consignflow.schemas.schedule import Schedule
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.previous import PreviousRun
from consignflow.tasks.top_ups.blocks import line_blocks, stock_of
from consignflow.tasks.top_ups.delivery_days import delivery_days
from consignflow.tasks.top_ups.dispatches import (
    Dispatches,
    dispatch_rows,
    joined,
    later_dispatches,
    troubles_within,
)
from consignflow.tasks.top_ups.excess import excess_units
from consignflow.tasks.top_ups.results import first_top_ups, first_troubles, result_tables
from consignflow.tasks.top_ups.stock import counted_stock

POLICY_COLUMNS = ("delivery_days", "lead_time_days", "safety_stock", "space_used", "run_days")
"""What the stage needs of each line's recommended policy."""
_SPARE_DAYS = 28
"""Later dispatches reach this far past an item's second run, since closed days may move it."""


class TopUps(NamedTuple):
    """What the stage top_ups returns."""

    tables: dict[str, pl.DataFrame]
    """The rows of top_ups, next_deliveries and exceptions, by the table's name."""
    dispatches: Dispatches | None
    """None without a schedule."""


def plan_top_ups(
    problem: Problem,
    policies: pl.DataFrame,
    forecast: Forecast,
    as_of: date,
    unmet_demand: str,
    threads: int = 1,
    schedule: Schedule | None = None,
    previous: PreviousRun | None = None,
    run_days: Integers | None = None,
) -> TopUps:
    """Date and size each line's next top-up, and list what a planner should look at.

    With a schedule, all top-ups that are dispatched within its weeks are planned.

    Args:
        problem: The lines, with their terms, counts and open orders.
        policies: POLICY_COLUMNS of their recommended policies, in the same order.
        forecast: Their demand by day.
        as_of: The planning date.
        unmet_demand: "waits" or "lost".
        threads: How many blocks of lines to plan at once.
        schedule: The `[schedule]` settings, if there are any.
        previous: The previous run, whose delivery days a schedule keeps.
        run_days: The day of each item's first regular production run, from 1970-01-01, in the
            order of item_id. A schedule prefers turns that follow it.

    Returns:
        The result tables, and with a schedule what it dispatches.
    """
    numbers, starts, today = problem.numbers, problem.starts, as_day(as_of)
    capacity = problem.consignees["storage_capacity"].fill_null(np.inf).to_numpy()
    shares_room, is_lost = np.isfinite(capacity), unmet_demand == "lost"
    terms, stock = terms_of(numbers), counted_stock(problem, today)
    unit_space, safety_stock = numbers["unit_space"].to_numpy(), policies["safety_stock"].to_numpy()
    space_used = policies["space_used"].to_numpy()
    end, later_end, item = today, np.full(numbers.height, today), np.zeros(0, np.int64)
    if schedule:
        item = problem.labels["item_id"].rank("dense").cast(pl.Int64).to_numpy() - 1
        end += WEEK * schedule.weeks
        later_end = end + 2 * policies["run_days"].to_numpy().astype(np.int64) + _SPARE_DAYS
    line_runs = None if run_days is None or not schedule else np.asarray(run_days)[item]
    timetable = delivery_days(
        problem, policies, forecast, terms, stock, today, schedule, previous, line_runs, threads
    )
    first_day = np.minimum(stock.counted_on, today)
    intervals_ahead = np.where(terms.shortage_cost > 0, 2, 1)

    def plan(lines: slice) -> tuple[pl.DataFrame, Dispatches | None]:
        first, last = np.searchsorted(starts, [lines.start, lines.stop - 1], side="right") - 1
        edges = starts[first : last + 2]
        own_starts = edges.clip(lines.start, lines.stop) - lines.start
        deliveries, turns = timetable.dated(lines, end, int(later_end[lines].max()))
        firsts = np.repeat(deliveries.starts[:-1], np.diff(own_starts))
        stop_day = deliveries.arrival[firsts + turns.last + turns.every * intervals_ahead[lines]]
        daily = forecast.daily(lines, int(first_day[lines].min()), max(int(stop_day.max()), end))
        own_terms, own_stock = (
            ServiceTerms(*(values[lines] for values in terms)),
            stock_of(stock, lines),
        )
        top_ups = roll_forward(
            daily,
            own_terms,
            own_stock,
            deliveries,
            turns,
            starts=own_starts,
            capacity=_room(capacity[first : last + 1], edges, lines, space_used),
            unit_space=unit_space[lines],
            safety_stock=safety_stock[lines],
            is_lost=is_lost,
            as_of=today,
            keeps_backlog=schedule is not None and not is_lost,
        )
        found = first_top_ups(top_ups)
        found = found.with_columns(
            excess=excess_units(found, forecast, lines, own_terms, own_stock, today)
        )
        if not schedule:
            return found.hstack(first_troubles(found)), None
        troubles = troubles_within(top_ups, found, daily, own_terms, own_stock, is_lost, today, end)
        return found.hstack(troubles), Dispatches(
            dispatch_rows(top_ups, daily, deliveries, turns, firsts, lines.start, end),
            later_dispatches(
                forecast, lines, deliveries, turns, firsts, item[lines], end, later_end[lines]
            ),
        )

    stop_day = timetable.rough_stop_days(end, intervals_ahead)
    with ThreadPoolExecutor(threads) as pool:
        blocks = list(pool.map(plan, line_blocks(first_day, stop_day, starts, shares_room)))
    lines = problem.labels.hstack(pl.concat(found for found, _ in blocks)).with_columns(
        numbers["wholesale_price"],
        regular_date=pl.Series(timetable.regular_days.astype(np.int32)).cast(pl.Date),
        on_hand=pl.Series(stock.on_hand, nan_to_null=True),
        on_order=np.bincount(stock.orders.line, stock.orders.quantity, numbers.height).astype(
            float
        ),
        stopped=forecast.stopped,
    )
    dispatches = joined([part for _, part in blocks if part]) if schedule else None
    return TopUps(result_tables(lines, as_of, schedule is not None), dispatches)


def terms_of(numbers: pl.DataFrame) -> ServiceTerms:
    """Give the lines' service goals and limits, as the model takes them."""
    holding_cost = pl.col("consignee_holding_cost") + pl.col("financial_holding_cost")
    columns = numbers.with_columns(holding_cost=holding_cost).select(ServiceTerms._fields)
    return ServiceTerms(*(column.cast(pl.Float64).to_numpy() for column in columns))


def _room(capacity: Floats, edges: Integers, lines: slice, space_used: Floats) -> Floats:
    """Give a block's capacities. Part of a consignee gets its policies' share of the space."""
    whole = space_used[edges[0] : edges[1]]
    if len(capacity) == 1 and np.isfinite(capacity[0]) and whole.any():
        share: float = space_used[lines].sum() / whole.sum()
        return capacity * share
    return capacity

"""The stage schedule: from the dispatches to dated production runs and the final deliveries."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache, partial

import numpy as np
import polars as pl

from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers
from consignflow.model.supply.holding import added_stock
from consignflow.model.supply.records import Items, Visits
from consignflow.model.supply.supply import plan_supply
from consignflow.schemas.findings import Finding
from consignflow.schemas.periods import WEEK, as_day
from consignflow.schemas.schedule import Schedule
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.previous import PreviousRun
from consignflow.tasks.schedule import own_stock, results
from consignflow.tasks.schedule.items import (
    earliest_start,
    item_of_lines,
    largest,
    notice_days,
    open_days,
    weighted_mean,
)
from consignflow.tasks.schedule.reserves import Reserves, reserves
from consignflow.tasks.schedule.shelves import Shelves
from consignflow.tasks.schedule.visits import as_visits, free_room, visit_rows
from consignflow.tasks.top_ups import Dispatches

_MOST_CELLS, _MOST_LINES = 1_000_000, 50_000
"""Of a block of items: items × days, and lines, unless one item has more."""


@dataclass(frozen=True)
class Scheduled:
    """What the stage schedule returns."""

    tables: dict[str, pl.DataFrame]
    """The tables of the stage top_ups, amended, and production_runs."""
    findings: list[Finding]
    holding_cost: float
    """Of the stock that the schedule adds at the consignor, in money a year."""
    planned: pl.DataFrame
    """`Dispatches.rows`."""
    rationed: pl.DataFrame | None
    """The deliveries that replace those for the lines of the items that are short."""

    def chunks(self, problem: Problem) -> Iterator[tuple[str, pl.DataFrame]]:
        """Give all result rows with their table's name; deliveries, the largest, in pieces."""
        yield from self.tables.items()
        for rows in results.delivery_rows(problem, self.planned, self.rationed):
            yield "deliveries", rows


def plan_schedule(
    problem: Problem,
    policies: pl.DataFrame,
    forecast: Forecast,
    production: pl.DataFrame,
    tables: dict[str, pl.DataFrame],
    dispatches: Dispatches,
    schedule: Schedule,
    previous: PreviousRun | None,
    as_of: date,
    unmet_demand: str,
) -> Scheduled:
    """Plan the production runs that cover the dispatches, and cut those that cannot be covered.

    Args:
        problem: The lines, with the consignor's stock and open runs.
        policies: Their delivery_days, lead_time_days and safety_stock, in the same order.
        forecast: Their demand by day, for its error.
        production: What `run_days` returns.
        tables: The result tables of the stage top_ups.
        dispatches: What that stage would send, if the consignor had it.
        schedule: The weeks to plan, and the working days.
        previous: Says which runs should have been ordered by now.
        as_of: The planning date.
        unmet_demand: "waits" or "lost".
    """
    today, stop = as_day(as_of), schedule.weeks * WEEK
    days, item = open_days(schedule, today), item_of_lines(problem, production)
    lines, notice = _lines(problem, forecast, item), notice_days(problem, item)
    ids = production["item_id"]
    next_dispatch = tables["next_deliveries"]["dispatch_date"].cast(pl.Int64).to_numpy() - today
    counts = own_stock.by_item(problem.consignor_stock, ids, "on_hand", today)
    open_runs = own_stock.by_item(problem.open_runs, ids, "quantity", today)
    items = Items(
        interval=production["run_days"].to_numpy().round().astype(np.int64),
        next_day=production["next_run_date"].cast(pl.Int64).to_numpy() - today,
        earliest=earliest_start(notice, days),
        rate=(production["demand"] / production["load"] / DAYS_PER_YEAR).to_numpy(),
        load=production["load"].to_numpy(),
        usual=(production["demand"] * production["run_days"] / DAYS_PER_YEAR).to_numpy(),
        pack=_run_pack(problem, forecast, item),
        stock=own_stock.opening_stock(
            problem, policies, forecast, item, next_dispatch, counts, open_runs, today
        ),
    )
    reserve = reserves(problem, forecast, item, items.interval, notice, today, schedule.weeks)
    width = int(max(stop, items.next_day.max()) + 2 * items.interval.max() + 1)
    row_item = item.astype(np.int32)[dispatches.rows["line"].to_numpy()]
    lorries = cache(partial(_lorries, dispatches.rows, lines["consignee"]))
    shelves = Shelves(
        problem,
        forecast,
        policies["safety_stock"].to_numpy(),
        _first_arrivals(tables["next_deliveries"], dispatches.rows),
        today,
        is_lost=unmet_demand == "lost",
    )
    storage = cache(partial(free_room, shelves, dispatches.rows, lines))
    runs, rationed = [], []

    def plan(block: slice) -> None:
        own = items.within(block)
        is_own = (row_item >= block.start) & (row_item < block.stop)
        rows, visits = dispatches.rows.filter(is_own), []
        asked = rows.select("dispatch", "quantity", item=row_item[is_own])

        def visits_of(short: Flags) -> tuple[Visits, Floats]:
            which = pl.Series(np.flatnonzero(short) + block.start).implode()
            its_lines = lines.filter(pl.col("item").is_in(which))
            its_rows = rows.filter(short[row_item[is_own] - block.start])
            room, aside = storage()
            visits.append(visit_rows(shelves, its_rows, lorries(), its_lines, aside))
            return as_visits(visits[0], block.start, today), room

        supply = plan_supply(
            own,
            _by_day(asked, block, today, width) + _by_day(dispatches.later, block, today, width),
            own_stock.open_runs_of(open_runs, block, own.rate),
            partial(reserve.of, block),
            visits_of,
            days,
            stop,
            shelves.is_lost,
        )
        labels = production.select("item_id", "item_name")[block]
        for kind, planned in (("extra", supply.extra), ("regular", supply.regular)):
            runs.append(results.run_rows(planned, kind, labels, notice[block], days, today, stop))
        if supply.rationed is not None:
            sent, found, unmet, room = supply.rationed
            storage()[0][:] = room  # later blocks get what this one leaves
            rationed.append(
                visits[0]
                .select("line", "dispatch", "arrival", "next_arrival", "quantity", "is_early")
                .with_columns(sent=sent, found=found, unmet=unmet)
                .filter(~visits[0]["is_optional"] | (pl.col("sent") + pl.col("unmet") > 0))
            )

    for block in _blocks(production["lines"].to_numpy(), width):
        plan(block)

    tables = tables | {"production_runs": pl.concat(runs).sort("item_id", "start_date", "kind")}
    cuts = pl.concat(rationed).sort("line", "arrival") if rationed else None
    if cuts is not None:
        tables["top_ups"] = results.amended_top_ups(problem, tables["top_ups"], cuts)
        tables["exceptions"] = results.amended_exceptions(shelves, tables["exceptions"], cuts)
    return Scheduled(
        tables,
        own_stock.unordered_runs(problem, production, previous, as_of),
        _holding_cost(problem, policies, items, item, next_dispatch, reserve),
        dispatches.rows,
        cuts,
    )


def _holding_cost(
    problem: Problem,
    policies: pl.DataFrame,
    items: Items,
    item: Integers,
    next_dispatch: Integers,
    reserve: Reserves,
) -> float:
    """Price the reserves, and the stock that waits for the lines' turns, in money a year."""
    numbers, wait = problem.numbers, next_dispatch - items.next_day[item]
    demand = numbers["demand"].to_numpy() / DAYS_PER_YEAR
    every = policies["delivery_days"].to_numpy().round().astype(np.int64)
    held = reserve.of(slice(None), items.next_day, items.next_day + items.interval)
    for block in _blocks(np.bincount(item), int(items.interval.max())):
        own, at = items.within(block), np.flatnonzero((item >= block.start) & (item < block.stop))
        held[block] += added_stock(
            own.interval, own.load, item[at] - block.start, demand[at], every[at], wait[at]
        )
    unit_cost = (numbers["consignor_holding_cost"] + numbers["financial_holding_cost"]).to_numpy()
    return max(math.fsum(held * weighted_mean(problem, item, unit_cost)), 0.0)


def _lines(problem: Problem, forecast: Forecast, item: Integers) -> pl.DataFrame:
    """Give what rationing needs to know of each line."""
    consignee = np.repeat(np.arange(problem.consignees.height), np.diff(problem.starts))
    has_capacity = problem.consignees["storage_capacity"].is_not_null().to_numpy()
    return problem.numbers.select(
        line=pl.int_range(pl.len()),
        item=item,
        consignee=consignee,
        pack=pl.col("pack_size").fill_null(pl.Series(forecast.is_whole.astype(float))),
        max_stock=pl.col("max_stock").fill_null(np.inf),
        store=np.where(has_capacity, has_capacity.cumsum() - 1, -1)[consignee],
        unit_space="unit_space",
    )


def _first_arrivals(next_deliveries: pl.DataFrame, rows: pl.DataFrame) -> Integers:
    """Give the day of each line's first delivery; its regular day if that is after the weeks."""
    days = next_deliveries["regular_date"].cast(pl.Int64).to_numpy().copy()
    firsts = rows.select("line", "arrival").filter(pl.col("line").diff().fill_null(1) != 0)
    days[firsts["line"]] = firsts["arrival"]
    return days


def _run_pack(problem: Problem, forecast: Forecast, item: Integers) -> Floats:
    """Give each item's largest pack; else 1 if any of its lines sells whole units, or else 0."""
    pack = largest(item, problem.numbers["pack_size"].fill_null(0.0).to_numpy())
    return np.where(pack > 0, pack, largest(item, forecast.is_whole.astype(float)))


def _lorries(rows: pl.DataFrame, consignee: pl.Series) -> pl.DataFrame:
    """Give the days of each consignee's deliveries."""
    days = rows.lazy().select("dispatch", "arrival", consignee=pl.lit(consignee).gather("line"))
    return days.unique().sort(pl.all()).collect(engine="streaming")


def _by_day(rows: pl.DataFrame, block: slice, today: int, width: int) -> Floats:
    """Sum the quantities that some items dispatch, as items × days."""
    day = pl.col("dispatch").cast(pl.Int64) - today
    rows = rows.filter(pl.col("item").is_between(block.start, block.stop - 1), day < width)
    cells = rows.select((pl.col("item").cast(pl.Int64) - block.start) * width + day).to_series()
    sums = np.bincount(cells, rows["quantity"], (block.stop - block.start) * width)
    return sums.astype(float).reshape(-1, width)


def _blocks(lines: Integers, width: int) -> Iterator[slice]:
    """Cut the items, which have so many `lines` each, into blocks that fit in memory."""
    first, before = 0, np.append(0, lines.cumsum())
    while first < len(lines):
        stop = int(np.searchsorted(before, before[first] + _MOST_LINES, side="right")) - 1
        stop = max(min(stop, first + _MOST_CELLS // width), first + 1)
        yield slice(first, stop)
        first = stop

"""What each item's production is planned from: its terms, its stock and its open runs."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from consignflow.model.records import DAYS_PER_YEAR, Floats, Integers
from consignflow.model.supply.records import ItemTerms, ProductionRuns, duration, rounded_up
from consignflow.schemas.periods import WEEK
from consignflow.tasks.plan.blocks import blocks_of_any_lines
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.projection import StockProjector
from consignflow.tasks.plan.timetable import earliest_start

_MOST_CELLS, _MOST_LINES = 1_000_000, 50_000
"""Of a block of items: items × days, and lines, unless one item has more."""


def item_terms(projector: StockProjector, next_run_day: Integers, asked: Movements) -> ItemTerms:
    """Gather the items' terms. A run is a multiple of the largest pack, or of whole units."""
    policy, context = projector.policy, projector.context
    items, pack = policy.items, policy.max_by_item(policy.lines.pack_size)
    pack = np.where(pack > 0, pack, policy.max_by_item(projector.forecast.is_whole.astype(float)))
    setup_cost = policy.mean_by_item(policy.lines.setup_cost)
    with np.errstate(divide="ignore", invalid="ignore"):
        break_even = setup_cost / policy.mean_by_item(policy.lines.shortage_value)
        rate = items.demand / items.load / DAYS_PER_YEAR
    return ItemTerms(
        interval=items.interval,
        next_day=next_run_day,
        earliest=earliest_start(policy, context),
        rate=rate,
        load=items.load,
        usual=items.demand * items.interval / DAYS_PER_YEAR,
        pack=pack,
        stock=_consignor_stock(projector, asked.next_turns["start"].to_numpy()),
        min_run=rounded_up(policy.max_by_item(policy.lines.min_run), pack),
        break_even=np.where(setup_cost > 0, break_even, 0.0),
    )


def _consignor_stock(projector: StockProjector, next_dispatch: Integers) -> Floats:
    """Give each item's count, less what has left since; NaN without a count.

    What has left is the open orders and delivery notes dispatched since then. A delivery that they
    cannot show, since it is in the line's count or the line has none, is taken to have been on
    plan: one interval's sales, on each of the line's days of dispatch. The result is negative where
    goods of an open run have left already.
    """
    policy, state, today = projector.policy, projector.state, projector.context.today
    counted_on, stock = state.consignor_counts
    if not (counted_on < today).any():
        return stock
    ordered = np.zeros(len(stock))
    for sent in (state.orders, state.arrived):
        has_left = (sent["start"] >= counted_on[sent["item"]]) & (sent["start"] < today)
        ordered += np.bincount(sent["item"], sent["units"] * has_left, len(stock))

    every, week = policy.lines.interval, np.full(len(next_dispatch), today + WEEK)
    turns = (next_dispatch - counted_on[policy.lines.item]) // every
    turns = (turns - (next_dispatch - state.orders_known_from) // every).clip(min=0)
    rate = np.concatenate(
        [
            projector.forecast.mean(lines, today, today + WEEK).mean(axis=1)
            for lines in blocks_of_any_lines(week - WEEK, week)
        ]
    )
    runs = state.open_runs
    ready = np.bincount(runs["item"], runs["units"] * (runs["end"] <= today), len(stock))
    return np.maximum(stock - ordered - policy.sum_by_item(rate * turns * every), -ready)


def open_runs_of(open_runs: Movements, items: slice, rate: Floats) -> ProductionRuns:
    """Lay out some items' open runs, which make `rate` units a day."""
    rows = open_runs.rows.filter(pl.col("item").is_between(items.start, items.stop, closed="left"))
    rows = rows.group_by("item", "end", maintain_order=True).agg(pl.col("units").sum())
    item = rows["item"].to_numpy() - items.start
    place = np.arange(len(item)) - np.searchsorted(item, item)
    shape = (len(rate), place.max(initial=0) + 1)
    ready, quantity = np.zeros(shape, np.int64), np.zeros(shape)
    ready[item, place], quantity[item, place] = rows["end"], rows["units"]
    return ProductionRuns(ready - duration(quantity, rate[:, None]), ready, quantity)


def item_blocks(policy: Policy, days: int) -> Iterator[slice]:
    """Cut the items into blocks that fit in memory with so many days each."""
    first, before = 0, np.append(0, policy.sum_by_item(np.ones(policy.labels.height)).cumsum())
    while first < policy.production.height:
        stop = int(np.searchsorted(before, before[first] + _MOST_LINES, side="right")) - 1
        stop = max(min(stop, first + _MOST_CELLS // days), first + 1)
        yield slice(first, stop)
        first = stop

"""The consignor's own stock and open runs, and the runs that should have been ordered by now."""

from contextlib import suppress
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.model.supply.records import Runs, duration
from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import OPEN_RUNS
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.previous import DAMAGED, PreviousRun

_NAMED = 5
"""Runs that are named in a warning."""


def by_item(rows: pl.DataFrame | None, ids: pl.Series, units: str, today: int) -> pl.DataFrame:
    """Give an input table as `item`, a place in `ids`; `day`, counted from today; and `units`."""
    if rows is None:
        return pl.DataFrame(schema={"item": pl.Int64, "day": pl.Int64, "units": pl.Float64})
    return rows.select(
        item=pl.col("item_id").cast(pl.Enum(ids)).to_physical().cast(pl.Int64),
        day=(pl.col("date").cast(pl.Int64) - today).fill_null(0),
        units=pl.col(units).cast(pl.Float64),
    ).sort(pl.all())


def opening_stock(
    problem: Problem,
    policies: pl.DataFrame,
    forecast: Forecast,
    item: Integers,
    next_dispatch: Integers,
    counts: pl.DataFrame,
    open_runs: pl.DataFrame,
    today: int,
) -> Floats:
    """Give each item's count, less what has left since; NaN without a count.

    What has left is the open_orders that were dispatched since the count. A delivery that they
    cannot show, since it is in the line's count or the line has none, is taken to have been on
    plan: one interval's sales, on each of the line's days of dispatch. The result is negative where
    goods of an open run have left already.
    """
    stock, counted_on = np.full(item.max() + 1, np.nan), np.zeros(item.max() + 1, np.int64)
    stock[counts["item"]], counted_on[counts["item"]] = counts["units"], counts["day"]
    if not (counted_on < 0).any():
        return stock.clip(min=0.0)
    since, numbers = counted_on[item], problem.numbers
    every = policies["delivery_days"].to_numpy().round().astype(np.int64)
    lead = np.ceil(policies["lead_time_days"].to_numpy() - 1e-9).astype(np.int64)
    shown_from, left = np.zeros(len(item), np.int64), np.zeros(len(stock))
    if problem.open_orders is not None:
        line, units = (problem.open_orders[name].to_numpy() for name in ("line", "quantity"))
        sent_on = problem.open_orders["date"].cast(pl.Int64).to_numpy() - today - lead[line]
        left += np.bincount(item[line], units * (sent_on >= since[line]) * (sent_on < 0), len(left))
        if "counted_on" in numbers.columns:
            arrived_from = numbers["counted_on"].cast(pl.Int64).to_numpy() - today
            shown_from = np.nan_to_num(arrived_from - lead).astype(np.int64).clip(max=0)
    turns = ((next_dispatch - since) // every - (next_dispatch - shown_from) // every).clip(min=0)
    size = 200_000
    for first in range(0, len(item), size):
        lines = slice(first, first + size)
        rate = forecast.mean(lines, today, today + 7).mean(axis=1)
        left += np.bincount(item[lines], rate * (turns * every)[lines], len(left))
    coming = np.bincount(open_runs["item"], open_runs["units"] * (open_runs["day"] <= 0), len(left))
    return np.maximum(stock.clip(min=0.0) - left, -coming)


def open_runs_of(rows: pl.DataFrame, items: slice, rate: Floats) -> Runs:
    """Lay out some items' open runs. One that is due by now, or overdue, is ready today."""
    rows = rows.filter(pl.col("item").is_between(items.start, items.stop, closed="left"))
    rows = rows.group_by("item", pl.col("day").clip(lower_bound=0), maintain_order=True).sum()
    item = rows["item"].to_numpy() - items.start
    place = np.arange(len(item)) - np.searchsorted(item, item)
    shape = (len(rate), place.max(initial=0) + 1)
    ready, quantity = np.zeros(shape, np.int64), np.zeros(shape)
    ready[item, place], quantity[item, place] = rows["day"], rows["units"]
    return Runs(ready - duration(quantity, rate[:, None]), ready, quantity)


def unordered_runs(
    problem: Problem,
    production: pl.DataFrame,
    previous: PreviousRun | None,
    as_of: date,
) -> list[Finding]:
    """Warn of the previous run's production runs that are past order_by and not in open_runs.

    An open run stands for the planned one that is nearest in time, within half an interval. A run
    that was due before its item's count may be in that count. It is missed only if the count
    is less than the run should have left after the planned dispatches.
    """
    if previous is None:
        return []
    with suppress(*DAMAGED):
        due = previous.table("production_runs").filter(pl.col("order_by") < as_of)
        runs = due.select("item_id", "order_by", "start_date", "date", "quantity").collect()
        runs = runs.join(production.select("item_id", "run_days"), "item_id")
        runs = runs.drop_nulls().sort("item_id", "date", "quantity").with_row_index("run")
        if problem.open_runs is not None:
            ordered = problem.open_runs.filter(pl.col("quantity") > 0).with_row_index("order")
            apart = (pl.col("date") - pl.col("date_right")).dt.total_days().abs()
            pairs = runs.join(ordered, "item_id").filter(apart <= pl.col("run_days") / 2)
            runs = runs.join(pairs.sort(apart, "run").unique("order", keep="first"), "run", "anti")
        return _warning(_not_in_stock(runs, problem, previous, as_of))
    return []


def _not_in_stock(
    runs: pl.DataFrame, problem: Problem, previous: PreviousRun, as_of: date
) -> pl.DataFrame:
    if problem.consignor_stock is None or runs.is_empty():
        return runs.filter(pl.col("date") >= as_of)
    counts = problem.consignor_stock.select("item_id", "on_hand", counted_on="date")
    gone = (
        previous.table("deliveries")
        .filter(pl.col("dispatch_date") < as_of)
        .group_by("item_id")
        .agg(gone=pl.col("quantity").sum())
        .collect()
    )
    runs = runs.join(counts, "item_id", "left").join(gone, "item_id", "left")
    counted_on = pl.col("counted_on").fill_null(as_of)
    is_absent = pl.col("on_hand") + pl.col("gone").fill_null(0.0) < pl.col("quantity") * (1 - 1e-6)
    is_later = (pl.col("date") > counted_on) | (pl.col("start_date") >= counted_on)
    return runs.filter(is_later | is_absent)


def _warning(runs: pl.DataFrame) -> list[Finding]:
    if runs.is_empty():
        return []
    first = runs.sort("order_by", "run").head(_NAMED)
    named = ", ".join(
        f"{units:,.0f} of {item} (by {day})"
        for item, units, day in first.select("item_id", "quantity", "order_by").rows()
    )
    more = f" and {runs.height - _NAMED:,} more" if runs.height > _NAMED else ""
    message = (
        f"production runs were to be ordered by now, but are not in open_runs: {named}{more}. "
        "They are not counted on, and their goods are planned anew. Add each that was ordered to "
        "open_runs, or it may be made twice"
    )
    return [Finding("warning", "run_not_ordered", OPEN_RUNS, message)]

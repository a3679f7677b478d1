"""With a schedule: what leaves within its weeks and after them, and what goes wrong in them."""

from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.demand.daily import Daily, span_sums
from consignflow.model.inventory import DeliveryDays, Orders, ServiceTerms, Stock, Turns, stock_outs
from consignflow.model.records import Integers, Records
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.top_ups.results import SLIGHT_CUT

_SLIGHT_SHORTAGE = 1e-6
"""Fewer units than this are a rounding error."""
_CELLS_AT_ONCE = 250_000
"""Lines × days of the forecast beyond the weeks."""


class Dispatches(NamedTuple):
    """What the consignor has to send. Lines, items and days (from 1970-01-01) are Int32."""

    rows: pl.DataFrame
    """One for each line and delivery that is dispatched within the weeks, also with quantity 0,
    sorted by line and day: `line`, `dispatch`, `arrival`, `next_arrival` (of its next turn),
    `quantity`, `is_early`, `stock_before`, and `rate`, the forecast a day between those arrivals.
    """
    later: pl.DataFrame
    """What leaves after the weeks, for two of the item's production intervals and more, if every
    line is on plan: `item` (its rank by item_id, from 0), `dispatch` and `quantity`, in that order.
    """


def joined(parts: list[Dispatches]) -> Dispatches:
    """Join the dispatches of consecutive blocks of lines."""
    later = pl.concat([part.later for part in parts])
    later = later.group_by("item", "dispatch").agg(pl.col("quantity").sum().round(6))
    rows = pl.concat([part.rows for part in parts], rechunk=False)
    return Dispatches(rows, later.sort("item", "dispatch"))


def dispatch_rows(
    top_ups: Records,
    daily: Daily,
    deliveries: DeliveryDays,
    turns: Turns,
    firsts: Integers,
    first_line: int,
    end: int,
) -> pl.DataFrame:
    """Give `Dispatches.rows` for a block, whose lines' deliveries begin at the rows `firsts`."""
    is_sent = (top_ups["dispatch"] < end) & (~top_ups["is_early"] | (top_ups["quantity"] > 0))
    rows = np.flatnonzero(is_sent)
    sent = top_ups[rows[np.argsort(top_ups["line"][rows], kind="stable")]]
    line, arrival = sent["line"], sent["arrival"]
    # Arrivals rise within a consignee, so one search finds the delivery after each top-up's.
    span = np.ptp(deliveries.arrival) + 1
    keys = deliveries.arrival + span * np.repeat(deliveries.starts[:-1], np.diff(deliveries.starts))
    after = np.searchsorted(keys, arrival + span * firsts[line], side="right")
    turn = after + (firsts[line] + turns.first[line] - after) % turns.every[line]
    next_arrival = deliveries.arrival[turn]
    sales = span_sums(daily.mean, line, arrival - daily.first_day, next_arrival - daily.first_day)
    days = {"dispatch": sent["dispatch"], "arrival": arrival, "next_arrival": next_arrival}
    return pl.DataFrame(
        {
            name: cells.astype(np.int32)
            for name, cells in ({"line": line + first_line} | days).items()
        }
        | {name: sent[name].copy() for name in ("quantity", "is_early", "stock_before")}
        | {"rate": sales / (next_arrival - arrival)}
    )


def later_dispatches(
    forecast: Forecast,
    lines: slice,
    deliveries: DeliveryDays,
    turns: Turns,
    firsts: Integers,
    item: Integers,
    end: int,
    later_end: Integers,
) -> pl.DataFrame:
    """Give `Dispatches.later` for a block: the turns that leave from `end` until `later_end`."""
    stops = deliveries.starts[np.searchsorted(deliveries.starts, firsts, side="right")]
    counts = (stops - 1 - firsts - turns.first) // turns.every
    line = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(line)) - np.repeat(np.cumsum(counts) - counts, counts)
    turn = firsts[line] + turns.first[line] + number * turns.every[line]
    dispatch = deliveries.dispatch[turn]
    is_later = (dispatch >= end) & (dispatch < later_end[line])
    line, turn, dispatch = line[is_later], turn[is_later], dispatch[is_later]
    arrival, next_arrival = deliveries.arrival[turn], deliveries.arrival[turn + turns.every[line]]
    stop_day, sales = int(next_arrival.max(initial=end + 1)), np.zeros(len(line))
    step = _CELLS_AT_ONCE // (stop_day - end) + 1
    for at in range(0, len(counts), step):
        part = slice(lines.start + at, min(lines.start + at + step, lines.stop))
        rows = slice(*np.searchsorted(line, [at, at + step]))
        mean = forecast.mean(part, end, stop_day)
        sales[rows] = span_sums(
            mean, line[rows] - at, arrival[rows] - end, next_arrival[rows] - end
        )
    width = int(later_end.max()) - end
    cells, cell = np.unique(item[line] * width + dispatch - end, return_inverse=True)
    quantity = np.bincount(cell, sales).astype(float)
    days = {"item": cells // width, "dispatch": cells % width + end}
    return pl.DataFrame(
        {name: values.astype(np.int32) for name, values in days.items()} | {"quantity": quantity}
    )


def troubles_within(
    top_ups: Records,
    first: pl.DataFrame,
    daily: Daily,
    terms: ServiceTerms,
    stock: Stock,
    is_lost: bool,
    today: int,
    end: int,
) -> pl.DataFrame:
    """Give the columns of `first_troubles`, over all days and top-ups until `end`.

    A line's next top-up, which is in `first`, counts even if it leaves after that.
    """
    arrives = first["date"].cast(pl.Int64).to_numpy()
    is_counted = ~np.isnan(stock.on_hand)
    planned = (top_ups[name] for name in ("line", "arrival", "quantity"))
    supplied = Stock(
        np.where(is_counted, stock.counted_on, arrives),
        np.where(is_counted, stock.on_hand, first["stock_before"].to_numpy()),
        Orders._make(map(np.append, stock.orders, planned)),
    )
    stop = np.maximum(arrives, end)
    lacking, lacking_on = stock_outs(daily, terms, supplied, stop, is_lost=is_lost, as_of=today)

    is_due = (top_ups["dispatch"] < end) | (top_ups["arrival"] <= arrives[top_ups["line"]])
    is_cut = top_ups["wanted"] - top_ups["quantity"] > SLIGHT_CUT * top_ups["wanted"]
    cuts = top_ups[is_due & is_cut]
    cuts = cuts[np.argsort(cuts["line"], kind="stable")]
    units = cuts["wanted"] - cuts["quantity"]
    line, earliest = np.unique(cuts["line"], return_index=True)
    if not is_lost:  # the next top-up asks again for what was cut, which must not count twice
        is_next = (np.diff(cuts["line"]) == 0) & (cuts["stock_before"][1:] == 0)
        units[1:] -= np.minimum(units[:-1], units[1:]) * is_next
    cut_on, is_shared = arrives.copy(), np.zeros(len(arrives), bool)
    cut_on[line] = cuts["arrival"][earliest]
    is_shared[line] = (cuts["quantity"] < cuts["fitting"])[earliest]
    return pl.DataFrame(
        {
            "lacking": np.where(lacking > _SLIGHT_SHORTAGE, lacking, 0.0),
            "lacking_on": pl.Series(lacking_on.astype(np.int32)).cast(pl.Date),
            "cut": np.bincount(cuts["line"], units, len(arrives)).astype(float),
            "cut_on": pl.Series(cut_on.astype(np.int32)).cast(pl.Date),
            "is_shared": is_shared,
        }
    )

"""Add a history's rows up, line by line."""

from collections.abc import Callable, Iterator
from operator import attrgetter

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.sales import History, Rows, Sales

_RECENT_DAYS = 91
_PRICE_DIGITS = 7
"""The history keeps its prices to about this many digits."""


def sold_by_period(
    history: History, edges: Integers, units: Callable[[Rows], Floats] = attrgetter("quantity")
) -> Floats:
    """Sum the units sold, less returns, or other `units` of each row, as lines × periods.

    Period p has the days from edges[p] to just before edges[p + 1]. Where consignees report at
    different intervals, each total is spread evenly over its days.
    """
    if history.reports:
        return _spread(history, edges, units)
    sales, periods = history.sales, len(edges) - 1
    period_of = np.repeat(np.arange(periods), np.diff(edges))
    sold = np.zeros(sales.lines.height * periods)
    for rows in sales.rows_between(edges[0], edges[-1]):
        np.add.at(sold, rows.line * periods + period_of[rows.day - edges[0]], units(rows))
    return sold.reshape(-1, periods)


def _spread(history: History, edges: Integers, units: Callable[[Rows], Floats]) -> Floats:
    """Give each period the share of each total that its days have in the total's span."""
    periods, ends = len(edges) - 1, history.spans.all_edges
    sold = np.zeros(history.sales.lines.height * periods)
    for rows, span in history.rows_in_spans(int(edges[0])):
        first, stop, left, totals = ends[span], ends[span + 1], np.arange(len(span)), units(rows)
        period = np.searchsorted(edges, first, side="right").clip(min=1) - 1
        while (goes_on := (period < periods) & (edges[period] < stop[left])).any():
            left, period = left[goes_on], period[goes_on]
            start = np.maximum(first[left], edges[period])
            share = (np.minimum(stop[left], edges[period + 1]) - start) / (stop - first)[left]
            np.add.at(sold, rows.line[left] * periods + period, totals[left] * share)
            period += 1
    return sold.reshape(-1, periods)


def first_sales(sales: Sales, first: int, stop: int) -> tuple[Integers, Integers]:
    """Give each line's first day with a sale, and its number of sales."""
    days, sold = np.full(sales.lines.height, stop), np.zeros(sales.lines.height, np.int64)
    for rows in sales.rows_between(first, stop):
        is_sale = rows.quantity > 0
        np.minimum.at(days, rows.line[is_sale], rows.day[is_sale])
        np.add.at(sold, rows.line[is_sale], 1)
    return days, sold


def are_whole(sales: Sales, first: int, stop: int) -> Flags:
    """Mark the lines whose quantities are all whole numbers."""
    is_whole = np.ones(sales.lines.height, bool)
    for rows in sales.rows_between(first, stop):
        is_whole[rows.line[rows.quantity != np.rint(rows.quantity)]] = False
    return is_whole


def recent_prices(sales: Sales, name: str, first: int, stop: int) -> pl.Series:
    """Average a price by quantity, over the 13 weeks up to each line's last priced sale."""

    def priced() -> Iterator[tuple[Rows, Flags, Floats]]:
        for rows in sales.rows_between(first, stop):
            prices = rows.columns[name]
            yield rows, (rows.quantity > 0) & (prices > 0), prices

    count = sales.lines.height
    latest, revenue, units = np.full(count, first), np.zeros(count), np.zeros(count)
    for rows, counts, _ in priced():
        np.maximum.at(latest, rows.line[counts], rows.day[counts])
    for rows, counts, prices in priced():
        counts &= rows.day > latest[rows.line] - _RECENT_DAYS
        np.add.at(revenue, rows.line[counts], (rows.quantity * prices)[counts])
        np.add.at(units, rows.line[counts], rows.quantity[counts])
    mean = np.divide(revenue, units, out=np.full(count, np.nan), where=units > 0)
    return pl.Series(name, mean, nan_to_null=True).round_sig_figs(_PRICE_DIGITS)

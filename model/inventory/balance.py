"""The stock balance: goods arrive before a day's demand, and what finds no stock is unmet.

Unmet demand is either lost, or waits as a backlog, which is a negative stock that the next arrivals
serve first. Every projection and replay of stock takes its days through `after_demand`.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import helper, inlined, kernel
from consignflow.model.inventory.records import TOLERANCE, Days
from consignflow.model.records import Floats, Integers


@inlined
def after_demand(stock: float, demand: float, waits: bool) -> tuple[float, float]:
    """Give the stock after one day's demand, and the part of that demand which is unmet."""
    unmet = max(demand - max(stock, 0.0), 0.0)
    return stock - (demand if waits else demand - unmet), unmet


class StockPath(NamedTuple):
    """What becomes of one line's stock over some days, in units."""

    end: float
    peak: float
    short: float
    """The demand that finds no stock."""


@helper
def follow(days: Days, stock: float, first: int, stop: int) -> StockPath:
    """Follow one line's stock from the start of day `first` to the start of day `stop`."""
    peak, short, sold = max(stock, 0.0), 0.0, 0.0
    for day in range(first, stop):
        stock += days.inflow[day]
        peak, sold = max(peak, stock), sold + days.mean[day]
        stock, unmet = after_demand(stock, days.mean[day], days.keeps_backlog)
        if unmet > TOLERANCE * abs(sold):
            short += unmet
    return StockPath(stock, peak, short)


def project_stock(
    opening: Floats, arrivals: Floats, demand: Floats, stop: Integers, waits_from: int
) -> tuple[Floats, Floats]:
    """Project the units on hand, by line and day. The days are the columns of the arrays.

    Args:
        opening: By line, the stock at the start of the first day.
        arrivals: The units that arrive, as lines × days.
        demand: The units asked for, likewise.
        stop: By line, the day before which to end. Later days stay at zero.
        waits_from: The first day whose unmet demand waits. Until then it is lost.

    Returns:
        The stock after each day's arrivals and before its demand, and the unmet demand.
    """
    results = np.zeros((2, *demand.shape))
    _project(opening, arrivals, np.ascontiguousarray(demand), stop, waits_from, results)
    return results[0], results[1]


@kernel
def _project(
    opening: Floats,
    arrivals: Floats,
    demand: Floats,
    stop: Integers,
    waits_from: int,
    results: Floats,
) -> None:
    for line in range(len(opening)):
        stock, sold = opening[line], 0.0
        for day in range(min(stop[line], demand.shape[1])):
            stock += arrivals[line, day]
            results[0, line, day], sold = stock, sold + demand[line, day]
            stock, unmet = after_demand(stock, demand[line, day], day >= waits_from)
            if unmet > TOLERANCE * abs(sold):
                results[1, line, day] = unmet

"""The probability distribution of a line's stock on a later day, where unmet sales are lost."""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import helper, inlined
from consignflow.model.inventory.distribution import Distribution, beyond, deviation, fitted
from consignflow.model.inventory.records import Days
from consignflow.model.records import Floats, Record

MOST_CELLS = 256
"""Bounds the work for one line. A wider range of stock gets wider cells."""
_NEGLIGIBLE = 1e-7
"""A probability."""


class Lattice(NamedTuple):
    """A distribution of stock: lowest + i × width has the probability chances[i], for i < size."""

    lowest: float
    width: float
    size: int
    chances: Floats


@helper
def total(values: Floats, first: int, stop: int) -> float:
    """Sum the days from `first` to just before `stop`; negated if `stop` comes first."""
    result = 0.0
    for day in range(min(first, stop), max(first, stop)):
        result += values[day]
    return result if first <= stop else -result


@inlined
def is_recorded(line: Record, days: Days, day: int) -> bool:
    """Say whether a day's sales are known."""
    return bool(day < line.as_of and days.noise[day] == 0.0)


@helper
def stock_at(line: Record, days: Days, arrival: int, next_arrival: int, work: Floats) -> Lattice:
    """Give the distribution of the stock at the start of day `arrival`, where sales are lost.

    The days since the count are cut into segments at each open order, and the demand of each is
    convolved with the stock. Segments are taken as independent, so the error of the level, which
    they share, is added to the earlier one: a segment with the mean m has the variance

        its noise + level_error × m × (m + 2 × the mean from its end to next_arrival)

    The variances then add up to that of the whole. `work` has three rows of TABLE_SIZE.
    """
    stock = Lattice(
        max(line.stock, 0.0), _cell_width(line, days, arrival, next_arrival), 1, work[0]
    )
    work[0, 0] = 1.0
    day, later = line.counted_on, total(days.mean, line.counted_on, next_arrival)
    while day < arrival:
        stock = Lattice(stock.lowest + days.inflow[day], stock.width, stock.size, stock.chances)
        is_known, first = is_recorded(line, days, day), day
        day += 1
        while day < arrival and days.inflow[day] == 0 and is_recorded(line, days, day) == is_known:
            day += 1
        mean, variance = total(days.mean, first, day), total(days.noise, first, day)
        later -= mean
        if not is_known:
            variance += line.level_error * mean * (mean + 2 * later)
        is_count = line.is_whole and stock.width == 1.0
        if not is_count:
            # Spreading demand over the cells adds this much variance again.
            variance = max(variance - stock.width**2 / 6, variance / 4)
        stock = _after(stock, fitted(mean, variance, is_count, work[1]), work[2])
    return stock


@helper
def _cell_width(line: Record, days: Days, arrival: int, next_arrival: int) -> float:
    """Choose cells of one unit for small counts, and else a third of a standard deviation."""
    mean = variance = 0.0
    supply = max(line.stock, 0.0)
    for day in range(line.counted_on, arrival):
        supply += days.inflow[day]
        variance += days.noise[day]
        mean += 0.0 if is_recorded(line, days, day) else days.mean[day]
    variance += line.level_error * mean * (mean + 2 * total(days.mean, arrival, next_arrival))
    if mean <= 0.0 or variance <= 0.0 or supply <= 0.0:
        return 1.0
    spread = math.sqrt(variance)
    span = min(supply, min(mean, 6 * spread) + 6 * spread + 10 * variance / mean)
    if line.is_whole and span < MOST_CELLS - 2:
        return 1.0
    return float(max(min(spread / 3, supply / 24), span / (MOST_CELLS - 2)))


@helper
def _after(stock: Lattice, demand: Distribution, work: Floats) -> Lattice:
    """Give the distribution of max(stock − demand, 0), in the place of that of `stock`.

    Demand is put on the lattice by second differences of its loss function, which keeps its mean.
    """
    width, size, chances = stock.width, stock.size, stock.chances
    if demand.scale == 0.0 and (size == 1 or stock.lowest >= demand.mean):
        return Lattice(max(stock.lowest - demand.mean, 0.0), width, size, chances)
    least = max(demand.mean - 6 * deviation(demand), min(demand.mean, 0.0))
    most = demand.mean + 6 * deviation(demand) + 10 * demand.scale
    top = max(np.ceil((stock.lowest - least) / width) + size - 1, 0.0)
    bottom = max(np.floor((stock.lowest - most) / width), 0.0, top - MOST_CELLS + 1)
    cells = int(top - bottom) + 1

    # Demand k takes the old cell i to the new cell i + cells − 1 − k.
    steps, lowest = work[MOST_CELLS:], stock.lowest - top * width
    before, here = beyond(demand, lowest - width)[0], beyond(demand, lowest)[0]
    for k in range(size + cells - 2):
        x = lowest + (k + 1) * width
        ahead = max(demand.mean - x, 0.0) if x < least or x > 2 * most else beyond(demand, x)[0]
        steps[k] = max((before - 2 * here + ahead) / width, 0.0)
        before, here = here, ahead
    rest = 1.0
    for cell in range(1, cells):
        chance = 0.0
        for old in range(size):
            chance += chances[old] * steps[old + cells - 1 - cell]
        work[cell] = chance
        rest -= chance
    work[0] = max(rest, 0.0)

    first, last = 0, cells - 1
    while first < last and work[first] < _NEGLIGIBLE:
        work[first + 1] += work[first]
        first += 1
    while first < last and work[last] < _NEGLIGIBLE:
        work[last - 1] += work[last]
        last -= 1
    for cell in range(first, last + 1):
        chances[cell - first] = work[cell] / (1.0 - min(rest, 0.0))
    return Lattice((bottom + first) * width, width, last - first + 1, chances)

"""A line's stocks under a periodic-review order-up-to policy, (R, S), as in docs/calendar-model.md.

Stocks are in units, times in years, and d is the line's demand a year.
"""

import math
from typing import NamedTuple

from consignflow.model.compiled import inlined
from consignflow.model.records import ROUNDING, Record


class Level(NamedTuple):
    """A line's order-up-to level S, and its safety stock and peak stock, all in units."""

    order_up_to: float
    safety_stock: float
    peak_stock: float


@inlined
def level(line: Record, interval: float, lead_time: float, cover: float) -> Level:
    """Give the order-up-to level S, for stock on hand and on its way, and the stocks that follow.

        S            = d·(R + l) + cover, rounded up to a whole unit where there are packs
        safety_stock = S − d·(R + l) + spare/2
        peak_stock   = S − d·l + spare

    `spare`, a pack less one unit, is the most by which whole packs overshoot S.
    """
    mean = line.demand * (interval + lead_time)
    order_up_to, spare = mean + cover, 0.0
    if line.pack_size > 0.0:
        order_up_to = float(math.ceil(order_up_to * (1.0 - ROUNDING)))
        spare = max(line.pack_size - 1.0, 0.0)
    above_mean = max(order_up_to - mean, 0.0)
    return Level(order_up_to, above_mean + spare / 2, line.demand * interval + above_mean + spare)


@inlined
def rounding_cost(line: Record, stocks: Level, cover: float) -> float:
    """Give the annual cost of holding the part of a unit by which `level` has rounded S up."""
    added = stocks.safety_stock - cover - max(line.pack_size - 1.0, 0.0) / 2
    holding = line.consignee_holding_cost + line.financial_holding_cost
    return holding * max(added, 0.0) if line.pack_size > 0.0 else 0.0


@inlined
def consignor_stock(line: Record, run: float, interval: float) -> float:
    """Give the mean stock that is made and not yet shipped, for T = `run` and R = `interval`.

        d·ρ·min(T, R)/2 + d·(1 − ρ)·max(T − R, 0)/2

    ρ is the item's load: the share of the time that it is in production. This is the paper's stock
    with all shipments but the first delayed [4.33], for shipments of d·R units.
    """
    in_production = line.load * min(run, interval)
    held_back = (1.0 - line.load) * max(run - interval, 0.0)
    return line.demand * (in_production + held_back) / 2

"""A line's stocks on a calendar, as in docs/calendar.md. Times are in years."""

import math
from typing import NamedTuple

from consignflow.model.compiled import inlined
from consignflow.model.records import ROUNDING, Record


class Level(NamedTuple):
    order_up_to: float
    safety_stock: float
    peak_stock: float


@inlined
def level(line: Record, interval: float, lead_time: float, cover: float) -> Level:
    """Give the level S to which a line is topped up, and the stocks that follow from it."""
    mean = line.demand * (interval + lead_time)
    order_up_to, spare = mean + cover, 0.0
    if line.pack_size > 0.0:
        order_up_to = float(math.ceil(order_up_to * (1.0 - ROUNDING)))
        spare = max(line.pack_size - 1.0, 0.0)
    above_mean = max(order_up_to - mean, 0.0)
    return Level(order_up_to, above_mean + spare / 2, line.demand * interval + above_mean + spare)


@inlined
def consignor_stock(line: Record, run: float, interval: float) -> float:
    """Give the mean stock that is made and not yet shipped, for T = `run` and R = `interval`."""
    in_production = line.load * min(run, interval)
    held_back = (1.0 - line.load) * max(run - interval, 0.0)
    return line.demand * (in_production + held_back) / 2

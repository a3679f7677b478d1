"""Find stock that is far above what its line needs."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.projection import StockProjector

_SURPLUS_DAYS = 28
"""A surplus that sells within so many days is not worth fetching."""
_SEASON_DAYS = 91
"""Stock for a rise in sales within so many days is needed."""


def excess_units(projector: StockProjector, next_top_ups: pl.DataFrame) -> Floats:
    """Give the whole units that could be taken back from each line; mostly none.

    The surplus is the stock that the next delivery finds, less the order-up-to level, and less
    what sales will rise by in the 13 weeks after. It is an excess if it is above that level, above
    a pack, and above the sales of four weeks.
    """
    level, found, arrival = (next_top_ups[n].to_numpy() for n in ("level", "stock_before", "end"))
    least = np.maximum(level, np.fmax(projector.policy.lines.pack_size, 1.0))
    lines = np.flatnonzero((found - level > least) & (projector.state.counts.on_hand > 0))
    stop_day, today = arrival[lines].astype(np.int64) + _SEASON_DAYS, projector.context.today
    units = np.zeros(len(level))

    def measure(block: slice) -> None:
        at = lines[block]
        stock = projector.project(at, Movements.none(), stop_day[block]).since(today)
        arrives = arrival[at, None]
        ahead = np.take_along_axis(stock.demand, arrives - today + np.arange(_SEASON_DAYS), axis=1)
        soon = ahead[:, :_SURPLUS_DAYS].sum(axis=1)
        rise = (ahead.sum(axis=1) - soon * _SEASON_DAYS / _SURPLUS_DAYS).clip(min=0.0)
        surplus = found[at] - level[at] - rise
        # No more can go than is on the shelf on every day until then, whatever is still on order.
        is_before = stock.days < np.maximum(arrives, today + 1)
        lowest = np.min(stock.on_hand - stock.demand, axis=1, where=is_before, initial=np.inf)
        spare = np.floor(np.minimum(surplus, lowest) + 1e-6).clip(min=0.0)
        units[at] = np.where(surplus > np.maximum(least[at], soon), spare, 0.0)

    projector.in_blocks(measure, lines, stop_day)
    return units

"""Find stock that is far above what its line needs."""

import numpy as np
import polars as pl

from consignflow.model.inventory import ServiceTerms, Stock
from consignflow.model.records import Floats
from consignflow.tasks.forecast import Forecast

_SURPLUS_DAYS = 28
"""A surplus that sells within so many days is not worth fetching."""
_SEASON_DAYS = 91
"""Stock for a rise in sales within so many days is needed."""


def excess_units(
    first: pl.DataFrame,
    forecast: Forecast,
    lines: slice,
    terms: ServiceTerms,
    stock: Stock,
    today: int,
) -> Floats:
    """Give the whole units that could be taken back from each line of a block; mostly none.

    The surplus is the stock that the next delivery finds, less the order-up-to level, and less
    what sales will rise by in the 13 weeks after. It is an excess if it is above that level, above
    a pack, and above the sales of four weeks. `first` is from `first_top_ups`.
    """
    level = first["order_up_to"].to_numpy()
    surplus = first["stock_before"].to_numpy() - level
    least = np.maximum(level, np.fmax(terms.pack_size, 1.0))
    units = np.zeros(len(level))
    at = np.flatnonzero((surplus > least) & (stock.on_hand > 0))
    if not len(at):
        return units
    arrival = first["date"].cast(pl.Int64).to_numpy()[at, None]
    days = np.arange(min(stock.counted_on[at].min(), today), arrival.max() + _SEASON_DAYS)
    mean = forecast.of_lines(lines.start + at).mean(slice(None), int(days[0]), int(days[-1]) + 1)
    ahead = np.take_along_axis(mean, arrival - days[0] + np.arange(_SEASON_DAYS), axis=1)
    soon = ahead[:, :_SURPLUS_DAYS].sum(axis=1)
    rise = (ahead.sum(axis=1) - soon * _SEASON_DAYS / _SURPLUS_DAYS).clip(min=0.0)
    surplus = surplus[at] - rise

    # No more can go than is on the shelf on every day until then, whatever is still on order.
    change = -mean * (days >= stock.counted_on[at, None])
    line, day, quantity = stock.orders
    is_own = np.isin(line, at) & (day <= days[-1])
    np.add.at(change, (np.searchsorted(at, line[is_own]), day[is_own] - days[0]), quantity[is_own])
    is_before = (days >= today) & (days < np.maximum(arrival, today + 1))
    lowest = stock.on_hand[at] + np.where(is_before, change.cumsum(axis=1), np.inf).min(axis=1)
    spare = np.floor(np.minimum(surplus, lowest) + 1e-6).clip(min=0.0)
    units[at] = np.where(surplus > np.maximum(least[at], soon), spare, 0.0)
    return units

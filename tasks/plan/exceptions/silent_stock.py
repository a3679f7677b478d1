"""The exception count_needed: stock that is on record, and does not sell (phantom inventory)."""

import numpy as np
import polars as pl

from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.opening_state import OpeningState


def counts_needed(forecast: Forecast, state: OpeningState, today: int) -> pl.DataFrame:
    """Give the `line`, `day`, `units` in doubt and `message` of each silent line that has stock.

    A line that has stopped for good is left to the exception not_selling.
    """
    first, stop, rate = forecast.recorded
    arrived = state.orders.rows.filter(state.orders["end"] < stop[state.orders["line"]])
    units = state.counts.on_hand - rate * (stop - first)
    units += np.bincount(arrived["line"], arrived["units"], len(units))
    lines = np.flatnonzero((forecast.silent_days > 0) & ~forecast.stopped & (units.round(6) > 0))
    message = pl.format(
        "It has stock on record, but sold nothing in {} days that should have sold about {}. "
        "Have it counted, and put the count in stock: if the goods are gone, it is topped up. "
        "If they are there but were not on sale, add those days to events with a factor of 0.",
        pl.col("days").cast(pl.Int64),
        pl.col("missed").round_sig_figs(2).round().clip(upper_bound=1e18).cast(pl.Int64),
    )
    columns = {"units": units, "days": forecast.silent_days, "missed": forecast.missed_sales}
    rows = pl.DataFrame({"line": lines} | {name: cells[lines] for name, cells in columns.items()})
    return rows.with_columns(day=today, message=message)

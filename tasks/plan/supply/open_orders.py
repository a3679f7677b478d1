"""The open orders that have not left, and that the consignor cannot send on their day."""

import polars as pl

from consignflow.model.records import Floats
from consignflow.model.supply.records import SLACK, Horizon
from consignflow.tasks.plan.movements import Movements


def unsupplied_orders(unsent: Movements, available: Floats, horizon: Horizon) -> Movements:
    """Give the horizon's orders that lack units on their day of dispatch, with those units.

    Orders are served before all else, the earliest first, and what one lacks stays owed.

    Args:
        unsent: The orders that have not left.
        available: The consignor's stock and cumulative output, as items × days.
        horizon: The days of `available`.
    """
    rows = unsent.rows.filter(pl.col("start") < horizon.stop_day).sort("start", "line", "end")
    at_hand = available[rows["item"].to_numpy(), rows["start"].to_numpy() - horizon.first_day]
    lacking = pl.col("units").cum_sum().over("item") - pl.Series(at_hand).fill_nan(None)
    rows = rows.with_columns(units=lacking.clip(upper_bound="units"))
    return Movements(rows.filter(pl.col("units") > 100 * SLACK).sort("line", "end"))

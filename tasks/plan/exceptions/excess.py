"""The exceptions excess and not_selling: stock that is far above what its line needs."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats
from consignflow.tasks.plan.exceptions.wording import in_units, largest_of_each_item
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.projection import StockProjector

_SURPLUS_DAYS = 28
"""A surplus that sells within so many days is not worth fetching."""
_SEASON_DAYS = 91
"""Stock for a rise in sales within so many days is needed."""


def excess(projector: StockProjector, deliveries: Movements, short: pl.DataFrame) -> pl.DataFrame:
    """Give the lines with an excess, and who could use it among the lines that are `short`."""
    policy = projector.policy
    units = _excess_units(projector, deliveries.next_top_ups) * ~projector.forecast.stopped
    rows = pl.DataFrame({"units": units, "item": policy.lines.item}).with_row_index("line")
    # A line can have too much now, and run out in a later season.
    short = short.filter(units[short["line"].to_numpy()] == 0)
    needy = largest_of_each_item(short.select("line", pl.col("units").round()), policy)
    message = pl.format(
        "It holds far more than its forecast needs. {} could be taken back{}.",
        in_units("units"),
        pl.format(
            ", or moved to {}, which will be {} short", "other", in_units("its_units")
        ).fill_null(""),
    )
    rows = rows.filter(pl.col("units") > 0).join(needy, "item", "left")
    return rows.with_columns(day=projector.context.today, message=message)


def not_selling(projector: StockProjector, deliveries: Movements) -> pl.DataFrame:
    """Give the lines that have stopped selling, with the stock that they have left."""
    rows = deliveries.next_top_ups.with_columns(is_counted=projector.state.counts.is_known)
    remedy = (
        pl.when(pl.col("units") > 0)
        .then(pl.lit("Its stock could be taken back."))
        .when("is_counted")
        .then(pl.lit("It has no stock; if that is why, mark those days with in_stock."))
        .otherwise(pl.lit("Count it, to see what could be taken back."))
    )
    return (
        rows.filter(projector.forecast.stopped)
        .with_columns(units=pl.col("stock_before").clip(lower_bound=0.0) * pl.col("is_counted"))
        .with_columns(
            day=projector.context.today,
            message=pl.lit("It has stopped selling, and gets no more top-ups. ") + remedy,
        )
    )


def _excess_units(projector: StockProjector, next_top_ups: pl.DataFrame) -> Floats:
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

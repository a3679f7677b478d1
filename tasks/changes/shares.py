"""On a calendar, the totals by which lines share an item's setups and a consignee's deliveries.

A line's profit there depends on other lines, through its shares of demand and its item's load. So
the totals are needed as they stand at the start, and after each of the causes that move them.
"""

import numpy as np
import polars as pl

from consignflow.tasks.changes.runs import ComparedRun
from consignflow.tasks.previous import side_by_side

START = "start"
MOMENTS = (START, "lines_removed", "demand", "production_rate", "lines_added")


def demand_after(moment: str) -> pl.Expr:
    """Give a line's demand at one of the MOMENTS, in units a year; 0 while it does not count."""
    old, new = pl.col("demand_before"), pl.col("demand_after")
    if moment in (START, "lines_added"):
        return (old if moment == START else new).fill_null(0.0)
    stays = old.is_not_null() & new.is_not_null()
    return pl.when(stays).then(old if moment == "lines_removed" else new).otherwise(0.0)


def item_totals(before: ComparedRun, after: ComparedRun) -> pl.DataFrame:
    """Sum each item's demand and load over all consignees, at each of the MOMENTS.

    Returns:
        item_id, `demand.MOMENT` and `load.MOMENT`, for each item of the earlier run.
    """
    names = ("consignee_id", "item_id", "demand", "production_rate")
    terms = {}
    for moment in MOMENTS:
        is_new = MOMENTS.index(moment) >= MOMENTS.index("production_rate")
        rate = pl.col("production_rate_after" if is_new else "production_rate_before")
        terms[f"demand.{moment}"] = demand_after(moment)
        terms[f"load.{moment}"] = demand_after(moment) / rate.fill_null(np.inf)
    with after.reading():
        new = after.stored.table("parameters").select(names)
    with before.reading():
        old = before.stored.table("parameters").select(names)
        items = old.select(pl.col("item_id").unique().drop_nulls().sort()).collect()
        sums = {name: np.zeros(items.height + 1) for name in terms}
        for both in side_by_side(old, new):
            item_of = positions_in(items, both["item_id"])
            for cells in both.select(**terms):
                sums[cells.name] += np.bincount(item_of, cells.to_numpy(), items.height + 1)
    return items.hstack(pl.DataFrame(sums).head(-1))


def positions_in(items: pl.DataFrame, ids: pl.Series) -> np.ndarray:
    """Find each id's row in `items`; one past the last for an item that is not there."""
    rows = ids.cast(pl.Enum(items["item_id"]), strict=False).to_physical()
    return rows.cast(pl.Int64).fill_null(items.height).to_numpy()

"""Find the closures with no last_date that the later sales contradict."""

import numpy as np
import polars as pl

from consignflow.model.demand.observations import Observations, ratio
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK
from consignflow.schemas.sales import Sales
from consignflow.tasks.calendars.events import FIRST_DAY, SCOPES, of_scope

_SELL_OFF_DAYS = 56
"""A delisted item may go on selling for so long, from what is left on the shelves."""
_STILL_SELLING = 0.5
"""The share of its earlier sales at which something has plainly not closed."""


def still_selling(events: pl.DataFrame, sales: Sales, observed: Observations) -> pl.DataFrame:
    """Give the closures for good whose lines sold much as before in the history's last week."""
    edges = observed.edges
    first, stop = int(edges[edges <= edges[-1] - WEEK].max(initial=edges[0])), int(edges[-1])
    quiet_from = FIRST_DAY + pl.col("item_id").is_not_null() * _SELL_OFF_DAYS
    closures = events.filter(pl.col("last_date").is_null(), quiet_from <= first, factor=0)
    if closures.is_empty():
        return closures
    units = np.zeros(sales.lines.height)
    for rows in sales.rows_between(first, stop):
        units += np.bincount(rows.line, rows.quantity, len(units))
    sold = (observed.sold * (observed.exposure > 0)).sum(axis=1)
    rate = ratio(sold, observed.exposure.sum(axis=1, dtype=float))
    lines = sales.lines.select(LINE_KEY).with_columns(now=units, before=rate * (stop - first))
    sells = pl.sum("now") > _STILL_SELLING * pl.sum("before").clip(lower_bound=0)
    return pl.concat(
        of_scope(closures, key).join(lines.group_by(key).having(sells).agg(), key, "semi")
        for key in SCOPES[:-1]
    )

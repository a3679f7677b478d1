"""A history's rows and units, added up by day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.sales import Sales

_FAR_DAYS, _FAR_GAPS, _STRAY_SHARE = 180, 10, 0.05
"""A date is stray if it is this many days and usual gaps from the rest, with so few of the rows."""
_SAMPLED_LINES = 1000


@dataclass(frozen=True)
class Dates:
    """The distinct days of a history, in order."""

    days: Integers
    rows: Integers
    """The number of rows on each day."""
    sold: Floats
    """The units sold on each day, over all lines."""

    def only(self, kept: Flags | slice) -> "Dates":
        return Dates(self.days[kept], self.rows[kept], self.sold[kept])


def dates_of(sales: Sales | pl.DataFrame) -> Dates:
    """Count the rows and the units of each day, in a history or a frame with date and quantity."""
    chunks = sales.chunks if isinstance(sales, Sales) else [sales]
    totals = (pl.sum("quantity"), pl.len().cast(pl.Int64))
    by_day = pl.concat(chunk.group_by("date").agg(totals) for chunk in chunks)
    by_day = by_day.group_by("date").sum().sort("date")
    days = by_day["date"].cast(pl.Int64).to_numpy()
    return Dates(days, by_day["len"].to_numpy(), by_day["quantity"].to_numpy())


def stray_dates(dates: Dates) -> Flags:
    """Mark the few dates that lie far before or after all the others."""
    gaps = np.diff(dates.days)
    if len(gaps) < 2:
        return np.zeros(len(dates.days), bool)
    is_far = gaps > max(_FAR_DAYS, _FAR_GAPS * np.median(gaps))
    cluster = np.append(0, np.cumsum(is_far))
    rows = np.bincount(cluster, dates.rows)
    few = min(max(_STRAY_SHARE * rows.sum(), 1), rows.max() - 1)
    solid = np.flatnonzero(rows > few)
    stray: Flags = (cluster < solid[0]) | (cluster > solid[-1])
    return stray


def repeats_days(sales: Sales) -> bool:
    """Whether a line has several rows on one day. A sample of the lines shows that."""
    step = sales.lines.height // _SAMPLED_LINES + 1
    sample = pl.concat(
        chunk.select("line", "date").filter(pl.col("line") % step == 0) for chunk in sales.chunks
    )
    return sample.n_unique() < sample.height


def month_of(days: Integers) -> Integers:
    """Give each day's month, counted from January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_days(months: Integers) -> Integers:
    """Give the first day of each month."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)

"""Work out what a history's rows stand for (invoice lines, or totals), and their periods."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.periods import WEEK, Periods
from consignflow.schemas.sales import Sales

_FAR_DAYS, _FAR_GAPS, _STRAY_SHARE = 180, 10, 0.05
"""A date is stray if it is this many days and usual gaps from the rest, with so few of the rows."""
_SAME_WEEKDAY = 0.95
_SAMPLED_LINES = 1000


@dataclass(frozen=True)
class Dates:
    """The distinct days of a history, in order."""

    days: Integers
    rows: Integers
    """The number of rows on each day."""
    sold: Floats
    """The units sold on each day, over all lines."""

    def only(self, kept: Flags) -> "Dates":
        return Dates(self.days[kept], self.rows[kept], self.sold[kept])


def dates_of(sales: Sales) -> Dates:
    """Count the rows and the units of each day."""
    totals = (pl.sum("quantity"), pl.len().cast(pl.Int64))
    by_day = pl.concat(chunk.group_by("date").agg(totals) for chunk in sales.chunks)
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


def periods_of(sales: Sales, dates: Dates, today: int) -> Periods:
    """Find the grain of the rows, and the whole periods that they cover."""
    periods = _months(dates) or _weeks(dates)
    if periods is None:
        return _weeks_of_days(dates, "invoice lines" if _repeats_days(sales) else "daily totals")
    return _without_cut_off_ends(periods, dates, today)


def _months(dates: Dates) -> Periods | None:
    """Give calendar months or quarters, if the dates fall on about the same day of each."""
    months = dates.days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    gaps = np.diff(dates.days)
    # Totals of four weeks also fall in different months, for a while.
    is_four_weekly = len(gaps) > 1 and (gaps == 4 * WEEK).all()
    if not len(gaps) or gaps.min() < 4 * WEEK or not np.diff(months).all() or is_four_weekly:
        return None
    day_in_month = dates.days - _first_days(months)
    if np.ptp(day_in_month) > 3:
        return None
    step = int(np.gcd.reduce(np.diff(months)))
    grain = "monthly totals" if step == 1 else f"totals of {step} months"
    return Periods(_first_days(np.arange(months[0], months[-1] + 2 * step, step)), grain, True)


def _first_days(months: Integers) -> Integers:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _weeks(dates: Dates) -> Periods | None:
    """Give periods of one or more weeks, if nearly all rows fall on one weekday."""
    by_weekday = np.bincount(dates.days % WEEK, dates.rows, WEEK)
    usual = dates.days[dates.days % WEEK == by_weekday.argmax()]
    if len(usual) < 2 or by_weekday.max() < _SAME_WEEKDAY * by_weekday.sum():
        return None
    step = int(np.gcd.reduce(np.diff(usual)))
    grain = "weekly totals" if step == WEEK else f"totals of {step // WEEK} weeks"
    return Periods(np.arange(usual[0], usual[-1] + 2 * step, step), grain, True)


def _weeks_of_days(dates: Dates, grain: str) -> Periods:
    """Count weeks back from the last day, so that only the first can be cut off."""
    first, stop = int(dates.days[0]), int(dates.days[-1]) + 1
    edges = np.arange(stop, first - WEEK, -WEEK)[::-1]
    # It is whole if it lacks only weekdays on which nothing ever sells.
    is_cut_off = np.isin(np.arange(edges[0], first) % WEEK, dates.days % WEEK).any()
    if len(edges) == 2:
        return Periods(np.array([first, stop]), grain, False)
    return Periods(edges[1:] if is_cut_off else edges, grain, False)


def _without_cut_off_ends(periods: Periods, dates: Dates, today: int) -> Periods:
    """Drop a first or last total that is far below all others, or low and not yet over."""
    edges = periods.edges
    inside = (dates.days >= edges[0]) & (dates.days < edges[-1])
    period = np.searchsorted(edges, dates.days[inside], side="right") - 1
    rates = np.bincount(period, dates.sold[inside], len(edges) - 1) / periods.lengths
    if len(rates) < 4:
        return periods
    usual, least = np.median(rates[1:-1]), np.quantile(rates[1:-1], 0.05)
    low = min(0.7 * usual, 0.8 * least)
    is_under_way = edges[-1] > today and rates[-1] < 0.9 * usual
    first, cut = int(rates[0] < low), int(rates[-1] < low or is_under_way)
    return Periods(edges[first : len(edges) - cut], periods.grain, True)


def _repeats_days(sales: Sales) -> bool:
    """Whether a line has several rows on one day. A sample of the lines shows that."""
    step = sales.lines.height // _SAMPLED_LINES + 1
    sample = pl.concat(
        chunk.select("line", "date").filter(pl.col("line") % step == 0) for chunk in sales.chunks
    )
    return sample.n_unique() < sample.height

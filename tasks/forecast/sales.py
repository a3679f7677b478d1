"""The rows of the table sales: past and forecast sales by week, in all and for items and lines."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.inventory.ranges import likely_range
from consignflow.model.records import Floats, Integers
from consignflow.schemas.periods import WEEK, as_day
from consignflow.schemas.sales import History
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.estimate import sold_by_period
from consignflow.tasks.forecast.forecasting import Forecast
from consignflow.tasks.forecast.weekly import weekly_forecast

MOST_ITEMS, MOST_LINES, PAST_WEEKS = 500, 1000, 52
_LEAST_CHANGES = 12
"""So many changes from week to week are needed to measure how a sum varies."""
_MEAN_CHANGE = 2 / np.pi**0.5
"""The mean distance between two independent normal variables, in standard deviations."""


class _Series(NamedTuple):
    """What is summed. Series 0 is all lines; the largest items and the largest lines follow."""

    labels: pl.DataFrame
    """By series: its scope, ids and names."""
    members: Integers
    """3 × lines: the series that a line counts in, at each scope. The place after the last series
    stands for none."""

    def summed(self, lines: Integers, column: Integers, cells: Floats, width: int) -> Floats:
        """Add cells, each of a line and a column, into a table of series × `width`."""
        size = (self.labels.height + 1) * width
        sums = np.zeros(size)
        for series in self.members:
            sums += np.bincount(series[lines] * width + column, cells, size)
        return sums.reshape(-1, width)[:-1]


def forecast_and_sales(
    forecast: Forecast, problem: Problem, history: History | None, as_of: date, weeks: int
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Give the tables forecast and sales in pieces, working out each line's forecast only once.

    The variance of a sum is that of independent lines, or else what the sum's own past shows, if
    that is more: lines rise and fall together, and their errors then do not cancel.

    Args:
        forecast: The lines' demand by day.
        problem: The lines, with their ids, names and prices.
        history: Their sales, if there are any.
        as_of: The first day of the forecast's first week.
        weeks: How many weeks to forecast.

    Yields:
        A table's name, and some of its rows.
    """
    series, today, first = _series(problem), as_day(as_of), 0
    mean, variance = np.zeros((2, series.labels.height, weeks))
    for rows in weekly_forecast(forecast, problem.labels, as_of, weeks):
        line, week = np.divmod(first + np.arange(rows.height), weeks)
        mean += series.summed(line, week, rows["quantity"].to_numpy(), weeks)
        variance += series.summed(line, week, rows["variance"].to_numpy(), weeks)
        first += rows.height
        yield "forecast", rows

    def by_series(marks: np.ndarray) -> Floats:
        lines = np.flatnonzero(marks)
        return series.summed(lines, np.zeros_like(lines), np.ones(len(lines)), 1)

    past_days, sold = _sold(history, problem, series, today)
    is_sum = by_series(np.ones_like(forecast.is_whole)) > 1
    variance = np.maximum(variance, is_sum * (_relative_noise(sold) * mean) ** 2)
    is_whole = np.repeat(by_series(~forecast.is_whole) == 0, weeks)
    low, high = likely_range(mean.ravel(), variance.ravel(), is_whole)
    days = np.append(past_days, today + WEEK * np.arange(weeks)).astype(np.int32)

    def column(past: Floats | float, coming: Floats | float) -> pl.Series:
        cells = np.empty((len(mean), len(days)))
        cells[:, : len(past_days)], cells[:, len(past_days) :] = past, coming
        # The last bits differ with the order of the history's rows.
        return pl.Series(cells.ravel(), nan_to_null=True).round(6)

    rows = series.labels[np.repeat(np.arange(len(mean)), len(days))].with_columns(
        date=pl.Series(np.tile(days, len(mean))).cast(pl.Date),
        sold=column(sold, np.nan),
        forecast=column(np.nan, mean),
        low=column(np.nan, low.reshape(mean.shape)),
        high=column(np.nan, high.reshape(mean.shape)),
    )
    yield "sales", rows


def _series(problem: Problem) -> _Series:
    """Choose the items and the lines with the most retail revenue, the largest first."""
    revenue = problem.numbers["demand"] * problem.numbers["retail_price"]
    lines = problem.labels.with_row_index("line").with_columns(revenue=revenue)
    items = (
        lines.group_by("item_id")
        .agg(pl.first("item_name"), pl.sum("revenue").round_sig_figs(9))
        .sort("revenue", "item_id", descending=[True, False])
        .head(MOST_ITEMS)
    )
    largest = lines[np.argsort(-revenue.round_sig_figs(9).to_numpy(), kind="stable")[:MOST_LINES]]
    scopes = {"all": pl.DataFrame({"revenue": [0.0]}), "item": items, "line": largest}
    labels = pl.concat(
        (rows.with_columns(scope=pl.lit(scope)) for scope, rows in scopes.items()), how="diagonal"
    )
    members = np.full((len(scopes), lines.height), labels.height)
    members[0] = 0
    members[1] = lines["item_id"].replace_strict(
        items["item_id"], pl.Series(1 + np.arange(items.height)), default=labels.height
    )
    members[2, largest["line"].to_numpy()] = 1 + items.height + np.arange(largest.height)
    return _Series(labels.drop("line", "revenue"), members)


def _sold(
    history: History | None, problem: Problem, series: _Series, today: int
) -> tuple[Integers, Floats]:
    """Give the first days of the history's last weeks, and their sales as series × weeks.

    A total of another period than these weeks is spread evenly over its days.
    """
    if history is None:
        return np.zeros(0, np.int64), np.zeros((series.labels.height, 0))
    sales, edges = history.sales, history.periods.edges
    end = edges[edges <= today].max(initial=edges[0])
    weeks = end - WEEK * np.arange(min(PAST_WEEKS, (end - edges[0]) // WEEK), -1, -1)
    places = sales.places_of(problem.labels)
    members = np.full((len(series.members), sales.lines.height + 1), series.labels.height)
    members[:, places] = series.members  # the last place takes the lines that the history lacks
    series = series._replace(members=members)
    sold = np.zeros((series.labels.height, len(weeks) - 1))
    if not history.reports:
        ends = edges if history.periods.are_totals else weeks
        ends = ends[max(np.searchsorted(ends, weeks[0], side="right") - 1, 0) :]
        span_of_day = np.repeat(np.arange(len(ends) - 1), np.diff(ends))
        totals = np.zeros((len(sold), len(ends) - 1))
        for rows in sales.rows_between(ends[0], ends[-1]):
            span = span_of_day[rows.day - ends[0]]
            totals += series.summed(rows.line, span, rows.quantity, len(ends) - 1)
        elapsed = ((weeks - ends[:-1, None]) / np.diff(ends)[:, None]).clip(0, 1)
        sold += totals @ np.diff(elapsed)
    else:
        for week, units in enumerate(sold_by_period(history, weeks).T):
            lines = np.arange(len(units))
            sold[:, [week]] = series.summed(lines, np.zeros_like(lines), units, 1)
    return weeks[:-1], sold


def _relative_noise(sold: Floats) -> Floats:
    """Estimate each series' weekly coefficient of variation from its successive differences.

    Unlike a standard deviation, their mean size is little moved by a season.
    The result is series × 1.
    """
    noise = np.zeros((len(sold), 1))
    for at, units in enumerate(sold):
        if len(changes := np.diff(np.log(units[units > 0]))) >= _LEAST_CHANGES:
            noise[at] = np.abs(changes).mean() / _MEAN_CHANGE
    return noise.round(9)

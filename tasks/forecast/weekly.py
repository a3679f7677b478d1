"""The rows of the table forecast: each line's expected sales by week, with their likely range."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.inventory.ranges import likely_range
from consignflow.schemas.periods import WEEK, as_day
from consignflow.tasks.forecast.forecasting import Forecast

_ROWS_AT_ONCE = 250_000


def weekly_forecast(
    forecast: Forecast, labels: pl.DataFrame, as_of: date, weeks: int
) -> Iterator[pl.DataFrame]:
    """Give the table forecast in pieces, each made only when it is asked for.

    Args:
        forecast: The lines' demand by day.
        labels: Their ids and names.
        as_of: The first day of the first week.
        weeks: How many weeks to give.

    Yields:
        Rows in the order of line and week. `low` to `high` holds 80% of outcomes, and
            `variance` is in units².
    """
    today, step = as_day(as_of), _ROWS_AT_ONCE // weeks
    first_days = (today + WEEK * np.arange(weeks)).astype(np.int32)
    for first in range(0, labels.height, step):
        daily = forecast.daily(slice(first, first + step), today, today + WEEK * weeks)
        line = np.repeat(np.arange(len(daily.mean)), weeks)
        mean, noise = (cells.reshape(-1, WEEK).sum(axis=1) for cells in (daily.mean, daily.noise))
        variance = noise + daily.level_error[line] * mean**2
        low, high = likely_range(mean, variance, daily.is_whole[line])
        yield labels[first : first + step][line].with_columns(
            date=pl.Series(np.tile(first_days, len(daily.mean))).cast(pl.Date),
            quantity=mean,
            low=low,
            high=high,
            variance=variance,
        )

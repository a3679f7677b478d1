"""Find the part of the yearly profit that closures and delistings end."""

from datetime import date

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import as_day
from consignflow.tasks.calendars.events import event_factors


def ending_profit(
    events: pl.DataFrame | None, policies: pl.LazyFrame
) -> tuple[float, date] | tuple[None, None]:
    """Sum the profit a year of the lines whose demand an event sets to 0 for good.

    Args:
        events: The rows of the table events.
        policies: The table policies.

    Returns:
        That profit, and the day from which all of it has ended; None for both if no line ends.
    """
    if events is None:
        return None, None
    lasting = events.filter(pl.col("last_date").is_null())
    endings = lasting.filter(factor=0.0)
    if endings.is_empty():
        return None, None
    lines = policies.filter("recommended").select(*LINE_KEY, "profit").collect()
    day = as_day(lasting.select(pl.max("first_date")).item())
    factors, pattern = event_factors(lasting, lines, day, day + 1)
    ended = lines.filter(factors[pattern, 0] == 0)
    if ended.is_empty():
        return None, None
    known = (pl.col(key).is_in(ended[key].implode()).fill_null(True) for key in LINE_KEY)
    return float(ended["profit"].sum()), endings.filter(known).select(pl.max("first_date")).item()

"""Events, such as promotions and closures, as a factor on each line's demand for each day."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.schemas.inputs import LINE_KEY

FIRST_DAY = pl.col("first_date").cast(pl.Int64)
STOP_DAY = (pl.col("last_date").cast(pl.Int64) + 1).fill_null(np.iinfo(np.int32).max)
"""The day after an event's last. One with no last_date goes on for good."""
NAME = pl.col("name").str.strip_chars().str.to_lowercase()
"""By this, events are the same."""


def event_factors(
    events: pl.DataFrame, lines: pl.DataFrame, first_day: int, stop_day: int
) -> tuple[Floats, Integers]:
    """Multiply the factors of the events that apply to each line, on each of some days.

    Args:
        events: Rows of the table events. An empty id means all.
        lines: The lines' ids.
        first_day, stop_day: The days, counted from 1970-01-01; the last is not included.

    Returns:
        Patterns × days, with NaN in an event that has no factor; and each line's pattern. Lines
        that no event tells apart share one.
    """
    events = events.select(
        *LINE_KEY,
        "factor",
        first=FIRST_DAY.clip(lower_bound=first_day) - first_day,
        stop=STOP_DAY.clip(upper_bound=stop_day) - first_day,
    ).filter(pl.col("first") < pl.col("stop"))
    named = lines.select(
        pl.when(pl.col(name).is_in(events[name].drop_nulls().implode())).then(name)
        for name in LINE_KEY
    )
    patterns = named.unique(maintain_order=True).with_row_index("pattern")
    of_line = named.join(patterns, LINE_KEY, nulls_equal=True, maintain_order="left")["pattern"]
    factors = np.ones((patterns.height, stop_day - first_day))
    for key in (LINE_KEY, LINE_KEY[:1], LINE_KEY[1:], ()):
        own = events.filter(pl.col(name).is_not_null() == (name in key) for name in LINE_KEY)
        applied = patterns.join(own, key) if key else patterns.join(own, how="cross")
        days = applied.sort("factor").select(
            "pattern", "factor", day=pl.int_ranges("first", "stop")
        )
        pattern, factor, day = (cells.to_numpy() for cells in days.explode("day").drop_nulls("day"))
        np.multiply.at(factors, (pattern, day), factor)
    return factors, of_line.cast(pl.Int64).to_numpy()

"""Give a coming event that has no factor the one measured in past events of the same name."""

import numpy as np
import polars as pl

from consignflow.model.demand.observations import Observations, ratio
from consignflow.model.demand.season import Season
from consignflow.model.records import Floats
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.calendars.events import FIRST_DAY, NAME, STOP_DAY, event_factors

_NEARBY_DAYS = 91
"""Sales this near to an event, before and after, show what it would have sold without it."""


def with_measured_factors(
    events: pl.DataFrame,
    lines: pl.DataFrame,
    all_sold: Floats,
    observed: Observations,
    season: Season,
    today: int,
) -> pl.DataFrame:
    """Fill in the factors of the events that are not over, where the history shows one.

    The factor is the sales in the earlier events over what the nearby periods suggest. An event of
    one item gets that item's own, if it has had such an event.

    Args:
        events: The table events.
        lines: The ids of the history's lines.
        all_sold: Their units as lines × periods, including those sold in events.
        observed: The same periods, with no exposure in events that have no factor.
        season: The seasonal indices.
        today: The planning day.
    """
    edges, items = observed.edges, lines["item_id"]
    is_wanted = pl.col("factor").is_null() & (today < STOP_DAY)
    middles = (edges[:-1] + edges[1:]) / 2
    is_near = (np.abs(middles[:, None] - middles) <= _NEARBY_DAYS).astype(float)
    indices = season.by_period(edges)
    for name in events.filter(is_wanted).select(NAME.unique().drop_nulls()).to_series():
        past = events.filter(name == NAME, int(edges[-1]) > FIRST_DAY).with_columns(factor=0.0)
        factors, pattern = event_factors(past, lines.select(LINE_KEY), edges[0], edges[-1])
        days_in = np.add.reduceat(factors == 0, edges[:-1] - edges[0], axis=1, dtype=float)
        usual, extra = np.zeros((2, len(pattern)))
        for block in observed.blocks():
            some, days = observed.of_lines(block), days_in[pattern[block]]
            index, is_outside = indices[season.rows(some.item)], days == 0
            near_days = (some.exposure * index * is_outside) @ is_near
            rate = ratio((some.units * is_outside) @ is_near, near_days) * index
            # Not before a launch, in a gap or on an empty shelf: a sale shows that it took part.
            is_counted = (
                ~is_outside & (rate > 0) & ((all_sold[block] > 0) | (rate * some.lengths < 5))
            )
            usual[block] = (rate * days * is_counted).sum(axis=1)
            extra[block] = ((all_sold[block] - rate * some.lengths) * is_counted).sum(axis=1)
        if usual.sum() > 0:
            sums = pl.DataFrame({"item_id": items, "usual": usual, "extra": extra}).filter(
                usual > 0
            )
            own = sums.group_by("item_id").agg(factor=1 + pl.sum("extra") / pl.sum("usual"))
            factor = pl.col("item_id").replace_strict(
                own["item_id"],
                own["factor"],
                default=1 + extra.sum() / usual.sum(),
                return_dtype=pl.Float64,
            )
            events = events.with_columns(
                factor=pl.when(is_wanted, name == NAME)
                .then(factor.clip(lower_bound=0).round_sig_figs(8))
                .otherwise("factor")
            )
    return events

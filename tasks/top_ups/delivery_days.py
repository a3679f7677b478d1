"""Choose the days of each consignee's deliveries, and the deliveries that each line rides on."""

from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import Integers
from consignflow.model.top_ups import Deliveries, Turns

A_MONDAY = date(2024, 1, 1)
"""Delivery days are counted from here where first_delivery is not given, so they never drift."""
_LONGEST_LEAD_DAYS = 36_500
"""A lead time of over a century is dated as a century, which bounds the days to forecast."""


def delivery_days(
    policies: pl.DataFrame,
    first_delivery: pl.Series,
    starts: Integers,
    shares_room: np.ndarray,
    as_of: int,
) -> tuple[Deliveries, Turns]:
    """Date the deliveries that the lead time can still reach: first_delivery plus whole intervals.

    A consignee has a delivery every D days, the shortest interval of its lines.

    Args:
        policies: Each line's delivery_days and lead_time_days.
        first_delivery: By line, any day on which its consignee is delivered to; may be null.
        starts: Consignee c has the lines starts[c]:starts[c + 1].
        shares_room: By consignee, whether its lines share a storage capacity. All of them are then
            planned until the last has had its first turn.
        as_of: The planning date, in days from 1970-01-01.
    """
    firsts, sizes = starts[:-1], np.diff(starts)
    interval = policies["delivery_days"].to_numpy().round().astype(np.int64)
    shortest = np.minimum.reduceat(interval, firsts)
    lead_time = policies["lead_time_days"].to_numpy()[firsts]
    lead_days = np.ceil(np.minimum(lead_time, _LONGEST_LEAD_DAYS) - 1e-9).astype(np.int64)
    anchor = first_delivery.gather(firsts).fill_null(A_MONDAY).cast(pl.Int64).to_numpy()
    earliest = as_of + lead_days
    first_arrival = earliest + (anchor - earliest) % shortest

    every = interval // np.repeat(shortest, sizes)
    first = np.repeat((anchor - first_arrival) // shortest, sizes) % every
    latest = np.repeat(np.maximum.reduceat(first, firsts), sizes)
    last = np.where(np.repeat(shares_room, sizes), latest, first)

    counts = np.maximum.reduceat(last + 2 * every, firsts) + 1
    offsets = np.append(0, np.cumsum(counts))
    owner = np.repeat(np.arange(len(counts)), counts)
    arrival = first_arrival[owner] + (np.arange(offsets[-1]) - offsets[owner]) * shortest[owner]
    return Deliveries(offsets, arrival - lead_days[owner], arrival), Turns(first, every, last)

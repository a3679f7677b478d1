"""Choose the days of each line's deliveries in the replay."""

from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.inventory.replay import SHELF
from consignflow.model.records import ROUNDING, Flags, Integers, Records
from consignflow.schemas.periods import WEEK, Periods

_GOLDEN = 0.6180339887498949
"""Multiples of the golden ratio, modulo 1, spread evenly over any number of lines."""
_LONGEST_LEAD_DAYS = 36_500
"""As for the real top-ups, this bounds the days to forecast."""


class Cycles(NamedTuple):
    """Each line's delivery days. Lengths are in whole days, and dates count from 1970-01-01."""

    interval: Integers
    """R, between its own turns."""
    gap: Integers
    """D, between its consignee's deliveries, on which it may ride early."""
    lead_days: Integers
    first_turn: Integers
    """The arrival of its last turn that is not after the first replayed day."""
    first_arrival: Integers
    """That of the delivery with which it starts. Lines that share their room start together."""

    def shelves(self, gap: Integers, first_arrival: Integers) -> Records:
        """Give an empty SHELF for each line, on the day of its first dispatch."""
        shelves = np.zeros(len(gap), SHELF)
        shelves["line"], shelves["day"] = np.arange(len(gap)), first_arrival - self.lead_days
        shelves["gap"], shelves["next_arrival"] = gap, first_arrival
        return shelves


def cycles_of(
    policies: pl.DataFrame, starts: Integers, shares_room: Flags, replayed: Periods
) -> Cycles:
    """Start the lines at different points of their cycles, or all would be caught just filled.

    Args:
        policies: Each line's delivery_days and lead_time_days.
        starts: Consignee c has the lines starts[c]:starts[c + 1].
        shares_room: By consignee, whether it has a storage capacity. Its lines then ride on the
            same deliveries.
        replayed: The periods to replay.
    """
    firsts, sizes = starts[:-1], np.diff(starts)
    interval = policies["delivery_days"].to_numpy().round().astype(np.int64)
    gap = np.repeat(np.minimum.reduceat(interval, firsts), sizes)
    age = (np.arange(len(interval)) * _GOLDEN % 1 * interval).astype(np.int64)
    if replayed.are_totals:  # a cycle that cuts through a week would smooth its total
        age -= age % np.gcd(interval, WEEK)
    is_shared = np.repeat(shares_room, sizes)
    age = np.where(is_shared, age - age % gap + np.repeat(age[firsts], sizes) % gap, age)
    oldest = np.where(is_shared, np.repeat(np.maximum.reduceat(age, firsts), sizes), age)
    lead_time, cut = policies["lead_time_days"].to_numpy(), replayed.edges[0]
    lead_days = np.ceil(np.minimum(lead_time, _LONGEST_LEAD_DAYS) - ROUNDING).astype(np.int64)
    return Cycles(interval, gap, lead_days, cut - age, cut - oldest)

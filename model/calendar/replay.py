"""Replay real sales, day by day, against a top-up policy. Times are in whole days."""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import kernel
from consignflow.model.records import ROUNDING, Floats, Integers, Records

TOP_UP = np.dtype(
    [
        ("line", np.int64),  # in the sales
        ("interval", np.int64),
        ("lead_time", np.int64),
        ("first_day", np.int64),  # of its top-ups; it starts there with a full level
        ("order_up_to", np.float64),
        ("pack_size", np.float64),
    ]
)
"""An order-up-to policy, (R, S), to replay. Quantities are in units; a pack_size of 0 is none."""
REPLAYED = np.dtype([(name, np.float64) for name in ("demand", "short", "average_stock")])
"""Units over the counted days: total demand, the part not served at once, mean stock on hand."""


class Demand(NamedTuple):
    """Sales in the order of their lines; line i has the rows starts[i]:starts[i + 1]."""

    starts: Integers
    periods: np.ndarray
    quantities: Floats
    edges: Integers
    """A row's quantity is spread evenly from edges[period] to just before edges[period + 1]."""


def replay(demand: Demand, top_ups: Records, first_counted: int) -> Records:
    """Give each policy's REPLAYED figures from the day `first_counted` on; earlier days warm up.

    Each morning a due top-up is ordered and one may arrive. Demand that finds no stock is short,
    and waits for the next arrival.
    """
    found, (sold, arriving) = np.zeros(len(top_ups), REPLAYED), np.empty((2, demand.edges[-1]))
    _replay(demand, top_ups, first_counted, sold, arriving, found)
    return found


@kernel
def _replay(
    demand: Demand,
    top_ups: Records,
    first_counted: int,
    sold: Floats,
    arriving: Floats,
    out: Records,
) -> None:
    days = len(sold)
    for index in range(len(top_ups)):
        policy, result = top_ups[index], out[index]
        for day in range(days):
            sold[day] = arriving[day] = 0.0
        for row in range(demand.starts[policy.line], demand.starts[policy.line + 1]):
            first, stop = demand.edges[demand.periods[row]], demand.edges[demand.periods[row] + 1]
            for day in range(first, stop):
                sold[day] += demand.quantities[row] / (stop - first)
        on_hand = position = policy.order_up_to
        next_top_up = policy.first_day
        for day in range(policy.first_day, days):
            if day == next_top_up:
                quantity = max(policy.order_up_to - position, 0.0)
                if policy.pack_size > 0.0:
                    packs = quantity / policy.pack_size - 1e3 * ROUNDING
                    quantity = policy.pack_size * math.ceil(packs)
                position, next_top_up = position + quantity, day + policy.interval
                if day + policy.lead_time < days:
                    arriving[day + policy.lead_time] += quantity
            at_dawn = on_hand + arriving[day]
            on_hand, position = at_dawn - sold[day], position - sold[day]
            if day >= first_counted:
                result.demand += max(sold[day], 0.0)
                result.short += max(sold[day] - max(at_dawn, 0.0), 0.0)
                mean = (max(at_dawn, 0.0) + max(on_hand, 0.0)) / 2
                result.average_stock += mean / (days - first_counted)

"""Where a line's stock is through one production cycle."""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import DAYS_PER_YEAR, Floats


class StockCurves(NamedTuple):
    """Units in each place at each of `days`. Stock is linear between those days."""

    days: Floats
    consignor: Floats
    transit: Floats
    consignee: Floats


def stock_curves(
    demand: float, production_rate: float, n: int, k: int, q: float, lead_time_days: float
) -> StockCurves:
    """Trace a line's stock through one cycle of the steady state, from the start of production.

    A shipment leaves as soon as it is made; a delayed one when its predecessor has been sold.

    Args:
        demand: Units a year.
        production_rate: Units a year; infinity for no limit.
        n: Shipments per production cycle.
        k: How many of those are delayed.
        q: Units in a shipment.
        lead_time_days: Days that a shipment is in transit.

    Returns:
        The units at the consignor, in transit and at the consignee, around each event.
    """
    making, selling = (DAYS_PER_YEAR * q / rate for rate in (production_rate, demand))
    cycle, number = n * selling, np.arange(1, n + 1)
    dispatches = np.minimum(number, n - k) * making + np.maximum(number - (n - k), 0) * selling
    events = np.concatenate((dispatches, dispatches + lead_time_days, [n * making])) % cycle
    instant = 1e-7 * cycle
    corners = np.concatenate((events - instant, events + instant, [instant, cycle - instant]))
    days = np.unique(corners[(corners > 0) & (corners < cycle)])

    def dispatched(by: Floats) -> Floats:
        cycles, within = np.divmod(by, cycle)
        return q * (n * cycles + np.searchsorted(dispatches, within, side="right"))

    sent, arrived = dispatched(days), dispatched(days - lead_time_days)
    made = q * (np.minimum(days / making, n) if making else n)
    sold = q * (days - making - lead_time_days) / selling
    return StockCurves(days, made - sent, sent - arrived, arrived - sold)

"""Size the top-ups of some consignees' deliveries in turn, from a forecast by day."""

import numpy as np

from consignflow.model.demand.daily import Daily
from consignflow.model.inventory.distribution import TABLE_SIZE
from consignflow.model.inventory.records import (
    LINE,
    TOP_UP,
    Consignees,
    Days,
    DeliveryDays,
    ServiceTerms,
    Stock,
    Turns,
    UnmetDemand,
)
from consignflow.model.inventory.rolling import roll
from consignflow.model.records import Records


def size_top_ups(
    daily: Daily,
    terms: ServiceTerms,
    stock: Stock,
    consignees: Consignees,
    turns: Turns,
    unmet: UnmetDemand,
) -> Records:
    """Size each line's top-ups, each to last until its next turn: periodic review, (R, S).

    Args:
        daily: The lines' forecast, from their counts and the planning date to the arrival of the
            delivery last + every; with a shortage cost, last + 2 × every.
        terms: Their service goals and limits.
        stock: Their counts and open orders.
        consignees: Their storage, and their deliveries up to every line's last + 2 × every.
        turns: The deliveries that each line rides on.
        unmet: What becomes of demand that finds no stock.

    Returns:
        TOP_UP records in the order of consignee and delivery: one for every turn, even with no
            quantity, and one for every delivery that a line should ride on early.
    """
    origin, (offsets, dispatch, arrival) = daily.first_day, consignees.deliveries
    lines = np.zeros(len(daily.mean), LINE)
    for name, values in terms._asdict().items():
        lines[name] = np.where(np.isnan(values), np.inf if name == "max_stock" else 0.0, values)
    for name, values in turns._asdict().items():
        lines[name] = values
    lines["level_error"], lines["is_whole"] = daily.level_error, daily.is_whole
    lines["stock"], lines["is_counted"] = stock.on_hand, ~np.isnan(stock.on_hand)
    lines["counted_on"], lines["as_of"] = stock.counted_on - origin, unmet.as_of - origin

    # Kernels do not check their indices.
    firsts = np.repeat(offsets[:-1], np.diff(consignees.starts))
    ends = (dispatch[firsts] - origin, arrival[firsts + turns.last + turns.every] - origin)
    for days in (lines["counted_on"], lines["as_of"], *ends):
        if ((days < 0) | (days > daily.mean.shape[1])).any():
            raise ValueError("The forecast does not cover the days of the top-ups.")

    by_column = Consignees(
        np.array(consignees.starts, np.int64),
        np.array(consignees.capacity, np.float64),
        _by_column(consignees.deliveries, origin),
        _by_column(consignees.extra_trips, origin),
        consignees.marks,
    )
    most = int((turns.last + 1).sum()) + np.count_nonzero(consignees.marks)
    top_ups, work = np.zeros(most, TOP_UP), np.empty((3, TABLE_SIZE))
    top_ups = top_ups[
        : roll(lines, _days(daily, stock, unmet), by_column, unmet.is_lost, work, top_ups)
    ]
    for name in ("dispatch", "arrival", "next_arrival"):
        top_ups[name] += origin
    return top_ups


def _by_column(deliveries: DeliveryDays, origin: int) -> DeliveryDays:
    starts, dispatch, arrival = (np.array(values, np.int64) for values in deliveries)
    return DeliveryDays(starts, dispatch - origin, arrival - origin)


def _days(daily: Daily, stock: Stock, unmet: UnmetDemand) -> Days:
    inflow, (line, day, quantity) = np.zeros(daily.mean.shape), stock.orders
    is_within = day < daily.first_day + daily.mean.shape[1]
    np.add.at(inflow, (line[is_within], day[is_within] - daily.first_day), quantity[is_within])
    mean, noise = (np.require(cells, np.float64, ["C", "W"]) for cells in (daily.mean, daily.noise))
    return Days(mean, noise, inflow, unmet.keeps_backlog)

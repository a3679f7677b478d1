"""Size top-ups from a forecast by day: one for each line, or a consignee's deliveries in turn."""

import numpy as np

from consignflow.model.demand.daily import Daily
from consignflow.model.inventory.distribution import TABLE_SIZE
from consignflow.model.inventory.records import (
    LINE,
    TOP_UP,
    Days,
    DeliveryDays,
    ServiceTerms,
    Stock,
    Turns,
)
from consignflow.model.inventory.rolling import follow_each, roll
from consignflow.model.inventory.sizing import size_each
from consignflow.model.records import Floats, Integers, Records


def size_top_ups(
    daily: Daily,
    terms: ServiceTerms,
    stock: Stock,
    dispatch: Integers,
    arrival: Integers,
    next_arrival: Integers,
    *,
    is_lost: bool,
    as_of: int | Integers | None = None,
) -> Records:
    """Size one top-up for each line, to last from its arrival to the next.

    Args:
        daily: The lines' forecast, from their counts and dispatches to `next_arrival`. A shortage
            cost also looks at one interval more, as far as it is there.
        terms: Their service goals, packs and max_stock.
        stock: Their counts and open orders.
        dispatch: By line, the day on which the top-up leaves.
        arrival: The day on which it arrives, before that day's sales.
        next_arrival: The day on which the line's next one arrives.
        is_lost: Whether demand that finds no stock is lost; otherwise it waits.
        as_of: The planning date. The default is the day of dispatch.

    Returns:
        A TOP_UP record for each line, with its `quantity` and its order-up-to `level`.
    """
    lines = _lines(daily, terms, stock, dispatch if as_of is None else as_of)
    dates = np.empty((len(lines), 4), np.int64)
    dates.T[:] = np.broadcast_arrays(dispatch, arrival, next_arrival, 2 * next_arrival - arrival)
    dates -= daily.first_day
    _check_covered(daily, lines, dates[:, 0], dates[:, 2])
    top_ups = np.zeros(len(lines), TOP_UP)
    top_ups["line"] = np.arange(len(lines))
    size_each(lines, _days(daily, stock), dates, is_lost, np.empty((3, TABLE_SIZE)), top_ups)
    return _dated(top_ups, daily)


def roll_forward(
    daily: Daily,
    terms: ServiceTerms,
    stock: Stock,
    deliveries: DeliveryDays,
    turns: Turns,
    *,
    starts: Integers,
    capacity: Floats,
    unit_space: Floats,
    safety_stock: Floats,
    is_lost: bool,
    as_of: int,
    keeps_backlog: bool = False,
) -> Records:
    """Plan each consignee's deliveries in turn, with early top-ups and within its capacity.

    Args:
        daily: The lines' forecast, from their counts and `as_of` to the arrival of the delivery
            last + every; with a shortage cost, last + 2 × every.
        terms: Their service goals, packs and max_stock.
        stock: Their counts and open orders.
        deliveries: The consignees' days, up to every line's delivery last + 2 × every.
        turns: The deliveries that each line rides on.
        starts: Consignee c has the lines starts[c]:starts[c + 1].
        capacity: Each consignee's storage_capacity; infinity for none.
        unit_space: By line, the space that a unit takes.
        safety_stock: By line. One without a count is taken to be on plan: it has this much left
            whenever a top-up arrives.
        is_lost: Whether demand that finds no stock is lost; otherwise it waits.
        as_of: The planning date.
        keeps_backlog: Whether all demand that waits from `as_of` on is made up. Otherwise only
            that of a top-up's lead time is.

    Returns:
        TOP_UP records in the order of consignee and delivery: one for every turn, even with no
            quantity, and one for every delivery that a line should ride on early.
    """
    lines = _lines(daily, terms, stock, as_of)
    for name, values in turns._asdict().items():
        lines[name] = values
    lines["unit_space"], lines["safety_stock"] = unit_space, safety_stock
    dispatch, arrival = (days - daily.first_day for days in deliveries[1:])
    firsts = np.repeat(deliveries.starts[:-1], np.diff(starts))
    _check_covered(daily, lines, dispatch[firsts], arrival[firsts + turns.last + turns.every])
    top_ups = np.zeros(int((turns.last + 1).sum()), TOP_UP)
    count = roll(
        lines,
        _days(daily, stock, keeps_backlog),
        np.array(starts, np.int64),
        np.array(capacity, np.float64),
        DeliveryDays(np.array(deliveries.starts, np.int64), dispatch, arrival),
        is_lost,
        np.empty((3, TABLE_SIZE)),
        top_ups,
    )
    return _dated(top_ups[:count], daily)


def stock_outs(
    daily: Daily, terms: ServiceTerms, stock: Stock, stop: Integers, *, is_lost: bool, as_of: int
) -> tuple[Floats, Integers]:
    """Give each line's forecast demand that finds no stock, and the first day on which it does.

    The days from `as_of` to just before the line's `stop` count. `stock` has a count for every
    line, and the planned top-ups among its orders.
    """
    lines, stop = _lines(daily, terms, stock, as_of), stop - daily.first_day
    _check_covered(daily, lines, stop, stop)
    short, runs_out_on = np.empty(len(lines)), np.empty(len(lines), np.int64)
    follow_each(lines, _days(daily, stock, not is_lost), stop, short, runs_out_on)
    return short, runs_out_on + daily.first_day


def _lines(daily: Daily, terms: ServiceTerms, stock: Stock, as_of: int | Integers) -> Records:
    lines = np.zeros(len(daily.mean), LINE)
    for name, values in terms._asdict().items():
        lines[name] = np.where(np.isnan(values), np.inf if name == "max_stock" else 0.0, values)
    lines["level_error"], lines["is_whole"] = daily.level_error, daily.is_whole
    lines["stock"], lines["is_counted"] = stock.on_hand, ~np.isnan(stock.on_hand)
    lines["counted_on"] = stock.counted_on - daily.first_day
    lines["as_of"] = as_of - daily.first_day
    return lines


def _days(daily: Daily, stock: Stock, keeps_backlog: bool = False) -> Days:
    inflow: Floats = np.zeros(daily.mean.shape)
    line, day, quantity = stock.orders
    is_within = day < daily.first_day + daily.mean.shape[1]
    np.add.at(inflow, (line[is_within], day[is_within] - daily.first_day), quantity[is_within])
    mean, noise = (np.require(cells, np.float64, ["C", "W"]) for cells in (daily.mean, daily.noise))
    return Days(mean, noise, inflow, keeps_backlog)


def _check_covered(daily: Daily, lines: Records, first: Integers, stop: Integers) -> None:
    """Refuse days outside the forecast, since kernels do not check their indices."""
    for days in (lines["counted_on"], lines["as_of"], first, stop):
        if ((days < 0) | (days > daily.mean.shape[1])).any():
            raise ValueError("The forecast does not cover the days of the top-ups.")


def _dated(top_ups: Records, daily: Daily) -> Records:
    for name in ("dispatch", "arrival", "runs_out_on"):
        top_ups[name] += daily.first_day
    return top_ups

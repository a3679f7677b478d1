"""Switching costs: what the search charges for leaving a choice of the previous plan.

Each is `min_gain` times the yearly costs that the choice bears on, with the previous plan priced on
today's input. The search minimises real costs plus switching costs, so changes that are made
together must save more than the sum of their charges (hysteresis). Nobody pays a switching cost,
and no published figure includes one.

    choice     the costs that it bears on
    R          the line's orders, crashing, shortages, and stock at the consignee and the consignor;
               and the delivery trips, shared by demand among the lines whose R sets D
    T          the item's setups, and its stock at the consignor
    lead time  the consignee's crashing, goods in transit, safety stocks and shortages
    contract   all that its lines' R and its lead time bear on, and the financing of unpaid sales

With packs, a level is rounded up to a whole unit. That moves a slow mover's costs by more than
`min_gain`, and by another amount every night. So what a change of R saves in that rounding is
charged too: it must pay on the unrounded levels as well as on the rounded ones.

A line whose top-up falls below a pack must take a longer R. So that it does not swing about that
limit, a shorter R whose top-up is below PACK_MARGIN packs is charged all that R bears on.
"""

import numpy as np

from consignflow.model.calendar.options import PACK_MARGIN, consignor_stock_cost
from consignflow.model.calendar.stocks import level, rounding_cost
from consignflow.model.compiled import kernel
from consignflow.model.profit import delay_factor
from consignflow.model.records import DAYS_PER_YEAR, Floats, Network, Records, consignee_of

STAKE = np.dtype(
    [(name, np.float64) for name in ("interval", "run", "lead_time", "contract", "rounding")]
)
"""A line's part of the costs that each choice bears on, and its `rounding_cost`; money a year."""


def stakes(network: Network, policies: Records) -> Records:
    """Give a STAKE for each line, under the given policies."""
    lines, owners = network.lines, consignee_of(network)
    found = np.empty(len(lines), STAKE)
    _fill_stakes(lines, policies, found)
    shares = lines["consignee_share"]
    per_trip = np.bincount(owners, lines["delivery_cost"] * shares)[owners]
    setting = shares * (policies["delivery_days"] == policies["visit_days"])
    trips = per_trip * DAYS_PER_YEAR / policies["visit_days"]
    trips *= setting / np.bincount(owners, setting)[owners]
    found["interval"] += trips
    found["contract"] += trips
    return found


def switching_costs(network: Network, policies: Records) -> Floats:
    """Give what `network.switching` charges each consignee for these policies, in money a year."""
    kept = network.switching
    charges = kept["interval_charge"].copy()
    if kept["rounding_cost"].any():
        now = np.empty(len(policies), STAKE)
        _fill_stakes(network.lines, policies, now)
        charges += (kept["rounding_cost"] - now["rounding"]).clip(min=0.0)
    days, lines = policies["delivery_days"], network.lines
    is_near = lines["demand"] * (days / DAYS_PER_YEAR) < PACK_MARGIN * lines["pack_size"]
    charges += kept["pack_charge"] * (is_near & (days < kept["delivery_days"]))
    charges *= policies["delivery_days"] != kept["delivery_days"]
    charges += kept["lead_time_charge"] * (policies["lead_time_days"] != kept["lead_time_days"])
    return np.bincount(consignee_of(network), charges).astype(np.float64)


@kernel
def _fill_stakes(lines: Records, policies: Records, out: Records) -> None:
    for at in range(len(lines)):
        line, policy = lines[at], policies[at]
        run, interval = policy.run_days / DAYS_PER_YEAR, policy.delivery_days / DAYS_PER_YEAR
        lead_time, financing = policy.lead_time_days / DAYS_PER_YEAR, line.financial_holding_cost
        holding = line.consignee_holding_cost + financing
        stocks = level(line, interval, lead_time, policy.cover)
        safety_stock = max(stocks.safety_stock, 0.0)
        service = holding * safety_stock + line.shortage_cost * policy.shortage
        crashing = policy.crash_cost / interval
        top_ups = line.order_cost / interval + holding * line.demand * interval / 2
        at_consignor = consignor_stock_cost(line, run, interval)
        transit = (line.transit_holding_cost + financing) * line.demand * lead_time
        period = line.invoice_days / DAYS_PER_YEAR
        unpaid_sales = delay_factor(line, policy.case) * line.demand * period / 2
        out[at].rounding = rounding_cost(line, stocks, policy.cover)
        out[at].interval = top_ups + crashing + service + at_consignor
        out[at].run = line.setup_cost * line.item_share / run + at_consignor
        out[at].lead_time = crashing + transit + service
        out[at].contract = out[at].interval + transit + financing * unpaid_sales

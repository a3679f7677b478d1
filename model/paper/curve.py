"""The part of a line's annual cost that its policy changes.

With n shipments of q units, k of them delayed, and m payments, it is K/q + H·q:

    K = per_shipment + (per_setup + per_payment·m)/n
    H = h0 + n·(h1 + w/m) + delay·k(k + 1)/2n + peak_price·peak_shipments

docs/exactness.md derives this and the searches that rest on it.
"""

import math
from typing import NamedTuple

from consignflow.model.compiled import inlined
from consignflow.model.paper.records import Rules
from consignflow.model.profit import delay_factor
from consignflow.model.records import DAYS_PER_YEAR, Record


class Curve(NamedTuple):
    per_shipment: float
    per_setup: float
    per_payment: float
    h0: float
    h1: float
    w: float
    delay: float
    utilisation: float
    peak_price: float
    pack_size: float


class Bounds(NamedTuple):
    """What a search may choose from. Counts are floats, as they only meet floats."""

    min_shipments: float
    max_shipments: float
    min_payments: float
    max_payments: float
    min_delayed: float
    max_delayed: float
    min_size: float
    max_size: float
    max_stock: float
    max_batch: float
    delay_all: bool
    """k is n − 1, whatever min_delayed and max_delayed say."""


class Choice(NamedTuple):
    cost: float
    """Infinite where nothing is feasible."""
    shipments: float
    payments: float
    delayed: float
    size: float


@inlined
def cost_curve(line: Record, case: int, crash_cost: float, space_price: float) -> Curve:
    demand = line.demand
    utilisation = demand / line.production_rate
    consignor, consignee = line.consignor_holding_cost, line.consignee_holding_cost
    financial = line.financial_holding_cost
    interest = line.retail_price * line.consignee_interest_rate
    return Curve(
        demand * (line.order_cost + crash_cost),
        demand * line.setup_cost,
        demand * line.transaction_cost,
        utilisation * ((consignor + consignee) / 2 + financial),
        (1 - utilisation) * (consignee + financial) / 2,
        delay_factor(line, case) * (financial - interest) / 2,
        (1 - utilisation) * (consignor - consignee),
        utilisation,
        space_price * line.unit_space,
        line.pack_size,
    )


@inlined
def line_bounds(line: Record, case: int, rules: Rules) -> Bounds:
    """Everything that the line's contract and limits allow."""
    choose = case > 2 and rules.choose_delay
    # Where the consignor stores no dearer, each delay saves both money and room.
    always_pays = line.consignor_holding_cost <= line.consignee_holding_cost
    max_batch = line.demand * rules.max_cycle_days / DAYS_PER_YEAR
    return Bounds(
        1.0,
        float(rules.max_shipments),
        1.0,
        float(rules.max_payments),
        0.0,
        float(rules.max_shipments - 1) if choose else 0.0,
        line.pack_size,
        math.inf,
        line.max_stock,
        max_batch,
        case > 2 and (always_pays or not choose),
    )


@inlined
def daily_transit_cost(line: Record) -> float:
    """What each day of lead time costs a year, whatever the policy."""
    return line.demand * (line.transit_holding_cost + line.financial_holding_cost) / DAYS_PER_YEAR

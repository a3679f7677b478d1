"""What a search of one line works on: its cost curve, its bounds, and a choice within them.

The curve is the part of the annual cost that the policy changes. With n shipments of q units, k of
them delayed, and m payments, it is K/q + H·q:

    K = per_shipment + (per_setup + per_payment·m)/n
    H = h0 + n·(h1 + w/m) + delay·k(k + 1)/2n + peak_price·peak_shipments

K/q is ordering, setups and payments, and H·q is holding, both in money a year. h0 is the holding
cost that n does not change, and h1 what each shipment adds. w is the cost of financing unpaid
sales less the interest that they earn, and `delay` the extra cost of stock that is held back at
the consignor. Either can be negative.

docs/exactness.md derives this and the searches that rest on it.
"""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import inlined
from consignflow.model.paper.records import PaperRules
from consignflow.model.profit import delay_factor
from consignflow.model.records import DAYS_PER_YEAR, Record


class Curve(NamedTuple):
    """The coefficients of K and H above, for one line at one lead time."""

    per_shipment: float
    per_setup: float
    per_payment: float
    h0: float
    h1: float
    w: float
    delay: float
    utilisation: float
    """Demand over production rate."""
    peak_price: float
    """The price on space, per unit of peak stock. It is 0 unless a warehouse is full."""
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
    """The most that n·q may be: the demand of the longest cycle."""
    delay_all: bool
    """k is n − 1, whatever min_delayed and max_delayed say."""


class Choice(NamedTuple):
    """A line's n, m, k and q, and their cost on its curve."""

    cost: float
    """Infinite where nothing is feasible."""
    shipments: float
    payments: float
    delayed: float
    size: float


# Bounds and Choice as they are kept in arrays.
BOUNDS = np.dtype(list(Bounds.__annotations__.items()), align=True)
CHOICE = np.dtype(list(Choice.__annotations__.items()), align=True)


@inlined
def cost_curve(line: Record, case: int, crash_cost: float, space_price: float) -> Curve:
    """A line's curve, given the crashing cost per shipment and a yearly price on space."""
    demand = line.demand
    utilisation = demand / line.production_rate
    consignor, consignee = line.consignor_holding_cost, line.consignee_holding_cost
    financial = line.financial_holding_cost
    interest = line.retail_price * line.consignee_interest_rate
    return Curve(
        per_shipment=demand * (line.order_cost + crash_cost),
        per_setup=demand * line.setup_cost,
        per_payment=demand * line.transaction_cost,
        h0=utilisation * ((consignor + consignee) / 2 + financial),
        h1=(1 - utilisation) * (consignee + financial) / 2,
        w=delay_factor(line, case) * (financial - interest) / 2,
        delay=(1 - utilisation) * (consignor - consignee),
        utilisation=utilisation,
        peak_price=space_price * line.unit_space,
        pack_size=line.pack_size,
    )


@inlined
def line_bounds(line: Record, case: int, rules: PaperRules) -> Bounds:
    """The bounds that a line's contract and limits set on its policy."""
    delays_shipments = case > 2
    choose = delays_shipments and rules.choose_delay
    # Where the consignor stores no dearer, each delay saves both money and room.
    always_pays = line.consignor_holding_cost <= line.consignee_holding_cost
    max_batch = line.demand * line.max_cycle_days / DAYS_PER_YEAR
    return Bounds(
        min_shipments=1.0,
        max_shipments=float(rules.max_shipments),
        min_payments=1.0,
        max_payments=float(rules.max_payments),
        min_delayed=0.0,
        max_delayed=float(rules.max_shipments - 1) if choose else 0.0,
        min_size=line.pack_size,
        max_size=math.inf,
        max_stock=line.max_stock,
        max_batch=max_batch,
        delay_all=delays_shipments and (always_pays or not choose),
    )


@inlined
def within(bounds: Bounds, payments: tuple[float, float], sizes: tuple[float, float]) -> Bounds:
    """The bounds with other ranges of m and q."""
    return Bounds(
        min_shipments=bounds.min_shipments,
        max_shipments=bounds.max_shipments,
        min_payments=payments[0],
        max_payments=payments[1],
        min_delayed=bounds.min_delayed,
        max_delayed=bounds.max_delayed,
        min_size=sizes[0],
        max_size=sizes[1],
        max_stock=bounds.max_stock,
        max_batch=bounds.max_batch,
        delay_all=bounds.delay_all,
    )


@inlined
def daily_transit_cost(line: Record) -> float:
    """What each day of lead time costs a year, whatever the policy."""
    return line.demand * (line.transit_holding_cost + line.financial_holding_cost) / DAYS_PER_YEAR


@inlined
def gross_margin(line: Record) -> float:
    """A year's sales less material and production: the profit before the curve and transit."""
    unit_cost = line.production_cost + line.material_cost * line.material_units
    return line.demand * (line.retail_price - unit_cost)


@inlined
def read_choice(record: Record) -> Choice:
    """The Choice in a CHOICE record."""
    return Choice(record.cost, record.shipments, record.payments, record.delayed, record.size)


@inlined
def write_choice(record: Record, choice: Choice) -> None:
    """Keep a Choice in a CHOICE record."""
    record.cost, record.shipments, record.payments, record.delayed, record.size = choice


@inlined
def read_bounds(record: Record, max_stock: float) -> Bounds:
    """The Bounds in a BOUNDS record, with another max_stock."""
    return Bounds(
        min_shipments=record.min_shipments,
        max_shipments=record.max_shipments,
        min_payments=record.min_payments,
        max_payments=record.max_payments,
        min_delayed=record.min_delayed,
        max_delayed=record.max_delayed,
        min_size=record.min_size,
        max_size=record.max_size,
        max_stock=max_stock,
        max_batch=record.max_batch,
        delay_all=record.delay_all,
    )


@inlined
def write_bounds(record: Record, bounds: Bounds) -> None:
    """Keep Bounds in a BOUNDS record."""
    record.min_shipments, record.max_shipments = bounds.min_shipments, bounds.max_shipments
    record.min_payments, record.max_payments = bounds.min_payments, bounds.max_payments
    record.min_delayed, record.max_delayed = bounds.min_delayed, bounds.max_delayed
    record.min_size, record.max_size = bounds.min_size, bounds.max_size
    record.max_stock, record.max_batch = bounds.max_stock, bounds.max_batch
    record.delay_all = bounds.delay_all

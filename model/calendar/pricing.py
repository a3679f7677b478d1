"""The annual profit of given policies on a calendar: this model's amounts for model/pricing.py."""

import numpy as np

from consignflow.model.calendar.stocks import consignor_stock, level
from consignflow.model.compiled import inlined, kernel
from consignflow.model.pricing import PricingBlock, price_lines
from consignflow.model.profit import (
    Amounts,
    Leaders,
    Spreads,
    delay_factor,
    delays_payment,
)
from consignflow.model.records import DAYS_PER_YEAR, Floats, Integers, Record, Records
from consignflow.model.swings import sum_exposed_spreads

LEVEL = np.dtype([(name, np.float64) for name in ("order_up_to", "safety_stock", "peak_stock")])


@inlined
def _amounts(line: Record, policy: Record) -> Amounts:
    """The stocks and counts that a policy leads to, as in docs/calendar-model.md."""
    run, interval = policy.run_days / DAYS_PER_YEAR, policy.delivery_days / DAYS_PER_YEAR  # T, R
    lead_time, period = policy.lead_time_days / DAYS_PER_YEAR, line.invoice_days / DAYS_PER_YEAR
    stocks = level(line, interval, lead_time, policy.cover)
    at_consignor = consignor_stock(line, run, interval)
    at_consignee = line.demand * interval / 2 + stocks.safety_stock
    unpaid_sales = delay_factor(line, policy.case) * line.demand * period / 2
    late_share = line.beta * (1 + line.alpha) if delays_payment(policy.case) else 0.0
    return Amounts(
        periods=1.0,
        setups=line.item_share / run,
        shipments=1 / interval,
        payments=line.consignee_share / period,
        deliveries=line.consignee_share * DAYS_PER_YEAR / policy.visit_days,
        shortage=policy.shortage,
        crash_cost=policy.crash_cost,
        consignor_stock=at_consignor,
        consignee_stock=at_consignee,
        transit_stock=line.demand * lead_time,
        financed_stock=at_consignor + at_consignee + line.demand * lead_time + unpaid_sales,
        unpaid_sales=unpaid_sales,
        paid_late=late_share * line.demand * period,
        peak_stock=stocks.peak_stock,
        cycle_days=max(policy.run_days, policy.delivery_days),
        delivery_days=policy.delivery_days,
        invoice_days=line.invoice_days,
        case=policy.case,
    )


@kernel
def price_kernel(
    lines: Records,
    spreads: Spreads,
    policies: Records,
    line_of: Integers,
    starts: Integers,
    out: Floats,
    block: PricingBlock,
) -> None:
    """Fill `out` with each policy's figures or, given `starts`, with each consignee's sums."""
    price_lines(_amounts, lines, spreads, policies, line_of, starts, out, block)


@kernel
def swing_kernel(
    lines: Records,
    starts: Integers,
    spreads: Spreads,
    leaders: Leaders,
    policies: Records,
    exposures: Floats,
    named: Records,
    out: Floats,
) -> None:
    """Fill `out` with each consignee's sums of exposure × φ."""
    sum_exposed_spreads(_amounts, lines, starts, spreads, leaders, policies, exposures, named, out)


def levels(lines: Records, policies: Records, line_of: Integers) -> Records:
    """Give each policy's order-up-to level, safety stock and peak stock, in units, as a LEVEL."""
    found = np.empty(len(policies), LEVEL)
    _levels(lines, policies, line_of, found)
    return found


@kernel
def _levels(lines: Records, policies: Records, line_of: Integers, out: Records) -> None:
    for at in range(len(policies)):
        policy = policies[at]
        interval = policy.delivery_days / DAYS_PER_YEAR
        lead_time = policy.lead_time_days / DAYS_PER_YEAR
        found = level(lines[line_of[at]], interval, lead_time, policy.cover)
        out[at].order_up_to, out[at].safety_stock, out[at].peak_stock = found

"""The annual profit of given policies in the paper's model. Brackets hold its equation numbers."""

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


@inlined
def peak_shipments(utilisation: float, undelayed: float) -> float:
    """The consignee's peak stock, counted in shipments, where `undelayed` is n − k."""
    return undelayed - (undelayed - 1.0) * utilisation


@inlined
def _amounts(line: Record, policy: Record) -> Amounts:
    """The stocks and counts that a policy leads to, as in the first table of docs/model.md."""
    n, m = float(policy.shipments), float(policy.payments)
    k, q = float(policy.delayed_shipments), policy.shipment_size
    utilisation = line.demand / line.production_rate  # r
    batch = n * q  # Q
    per_payment = batch / m
    late_share = line.beta * (1 + line.alpha) if delays_payment(policy.case) else 0.0

    in_production = q * utilisation / 2
    held_back = q * (1 - utilisation) * k * (k + 1) / (2 * n)  # [4.33]
    undelayed_stock = batch / 2 - (n - 1) * in_production  # [4.17]
    transit_stock = line.demand * policy.lead_time_days / DAYS_PER_YEAR
    unpaid_sales = delay_factor(line, policy.case) * per_payment / 2
    return Amounts(
        periods=line.demand / batch,  # production cycles
        setups=1.0,
        shipments=n,
        payments=m,
        deliveries=0.0,
        shortage=0.0,
        crash_cost=policy.crash_cost,
        consignor_stock=in_production + held_back,
        consignee_stock=undelayed_stock - held_back,  # [4.32]
        transit_stock=transit_stock,
        financed_stock=undelayed_stock + in_production + transit_stock + unpaid_sales,  # [4.25]
        unpaid_sales=unpaid_sales,
        paid_late=late_share * per_payment,  # [4.27]
        peak_stock=q * peak_shipments(utilisation, n - k),
        cycle_days=DAYS_PER_YEAR * batch / line.demand,
        delivery_days=DAYS_PER_YEAR * q / line.demand,
        invoice_days=DAYS_PER_YEAR * per_payment / line.demand,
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

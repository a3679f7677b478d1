"""The annual profit of a line, term by term, from the stocks and counts that its policy leads to.

    profit = retail revenue + interest on unpaid sales − both parties' costs

Each cost is a rate times an amount, such as a holding cost times a mean stock. The wholesale
payment and late interest only move money between the parties. For the paper's model the terms sum
to [4.24], [4.31], [4.35] and [4.37], in cases 1 to 4.

A model works out each line's `Amounts`, and pricing.py takes them through `fill_totals`,
`fill_exposures` and `fill_details`. docs/model.md lists the terms in the same order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consignflow.model.compiled import inlined
from consignflow.model.records import ROUNDING, Floats, Integers, Record

PROFITS = (
    "profit",
    "consignor_profit",
    "consignee_profit",
    "profit_min",
    "profit_low",
    "profit_high",
    "profit_max",
)
"""Money a year: the joint profit, each party's part, and the four corners of its fuzzy range."""
TOTALS = (*PROFITS, "space_used")
"""The figures that are reported for a whole consignee."""
FIGURES = (
    *TOTALS,
    "cycle_days",
    "peak_stock",
    "retail_revenue",
    "sales_interest",
    "wholesale_payment",
    "late_interest",
    "annual_material_cost",
    "annual_production_cost",
    "annual_setup_cost",
    "annual_crash_cost",
    "annual_consignor_holding_cost",
    "annual_financial_holding_cost",
    "annual_order_cost",
    "annual_transaction_cost",
    "annual_consignee_holding_cost",
    "annual_transit_holding_cost",
    "consignor_capital",
    "delivery_days",
    "invoice_days",
    "payment_due_days",
    "annual_delivery_cost",
    "annual_shortage_cost",
)
"""Everything that is reported for a priced line. To add one, name it here and in `fill_details`."""
NEUTRAL = frozenset(
    {
        "production_cost",
        "material_cost",
        "material_units",
        "wholesale_price",
        "consignor_interest_rate",
    }
)
"""Parameters that move profit, or its split, by the same amount whatever the policy."""
TRANSFERS = frozenset({"wholesale_price", "consignor_interest_rate"})
"""Those of them that only move money between the parties, and leave the joint profit as it is."""


class Spreads(NamedTuple):
    """The fuzzy parameters: phis[line, s] is φ₁ to φ₄ of LINE_FIELDS[fields[s]].

    Each φ is a distance from the nominal value, in that parameter's unit (see fuzzy.py).
    """

    fields: Integers
    phis: Floats


CRISP = Spreads(np.zeros(0, np.int64), np.zeros((0, 0, 4)))
"""No parameter is fuzzy."""
Leaders = NDArray[np.int8]
"""Lines × spreads: the spread whose corner each one takes. A derived cost takes its price's."""


class Amounts(NamedTuple):
    """What a line's policy leads to, before any price is put on it. Stocks are in units."""

    periods: float
    """Periods per year: production cycles in the paper's model, and 1 on a calendar.

    `setups`, `shipments`, `payments` and `deliveries` are counts per period.
    """
    setups: float
    shipments: float
    payments: float
    deliveries: float
    """The line's share, by demand, of the delivery trips to its consignee."""
    shortage: float
    """Units a year that find no stock, on a line with a shortage cost."""
    crash_cost: float
    """B(l), per shipment."""
    consignor_stock: float
    """Like the next two, a mean over time."""
    consignee_stock: float
    transit_stock: float
    financed_stock: float
    """Mean units that the consignor has made and not yet been paid for."""
    unpaid_sales: float
    """Mean units that the consignee has sold and not yet paid for."""
    paid_late: float
    """Mean units on whose price the consignee pays interest."""
    peak_stock: float
    """The most units that the consignee holds at once."""
    cycle_days: float
    """Days in a production cycle; on a calendar, at least `delivery_days`."""
    delivery_days: float
    """Days between shipments."""
    invoice_days: float
    """Days between invoices."""
    case: int


class Terms(NamedTuple):
    """The terms of a line's profit, each in money a year. Costs are positive."""

    retail_revenue: float
    sales_interest: float
    wholesale_payment: float
    late_interest: float
    annual_material_cost: float
    annual_production_cost: float
    annual_setup_cost: float
    annual_crash_cost: float
    annual_consignor_holding_cost: float
    annual_financial_holding_cost: float
    annual_order_cost: float
    annual_transaction_cost: float
    annual_consignee_holding_cost: float
    annual_transit_holding_cost: float
    annual_delivery_cost: float
    annual_shortage_cost: float


@inlined
def delay_factor(line: Record, case: int) -> float:
    """Give g, the factor by which a payment delay multiplies the consignee's unpaid sales.

        g = 1 + 2α + 2β(1 + α) in cases 2 and 4, and 1 otherwise

    α is the interest-free delay as a share of the invoice period. β is the further delay, which
    bears interest, as a share of those two together.
    """
    if not delays_payment(case):
        return 1.0
    return 1.0 + 2.0 * line.alpha + 2.0 * line.beta * (1.0 + line.alpha)


@inlined
def delays_payment(case: int) -> bool:
    """Whether the consignee may pay late, as in cases 2 and 4."""
    return case % 2 == 0


@inlined
def yearly_terms(line: Record, amounts: Amounts) -> Terms:
    """Multiply the line's prices and cost rates by its amounts, to give money a year."""
    demand, periods = line.demand, amounts.periods
    return Terms(
        retail_revenue=line.retail_price * demand,
        sales_interest=line.retail_price * line.consignee_interest_rate * amounts.unpaid_sales,
        wholesale_payment=line.wholesale_price * demand,
        late_interest=line.wholesale_price * line.consignor_interest_rate * amounts.paid_late,
        annual_material_cost=line.material_cost * line.material_units * demand,
        annual_production_cost=line.production_cost * demand,
        annual_setup_cost=line.setup_cost * amounts.setups * periods,
        annual_crash_cost=amounts.crash_cost * amounts.shipments * periods,
        annual_consignor_holding_cost=line.consignor_holding_cost * amounts.consignor_stock,
        annual_financial_holding_cost=line.financial_holding_cost * amounts.financed_stock,
        annual_order_cost=line.order_cost * amounts.shipments * periods,
        annual_transaction_cost=line.transaction_cost * amounts.payments * periods,
        annual_consignee_holding_cost=line.consignee_holding_cost * amounts.consignee_stock,
        annual_transit_holding_cost=line.transit_holding_cost * amounts.transit_stock,
        annual_delivery_cost=line.delivery_cost * amounts.deliveries * periods,
        annual_shortage_cost=line.shortage_cost * amounts.shortage,
    )


@inlined
def profits(terms: Terms) -> tuple[float, float, float]:
    """Sum the terms to the profit of both together, of the consignor and of the consignee."""
    income = terms.retail_revenue + terms.sales_interest
    consignor_costs = (
        terms.annual_material_cost
        + terms.annual_production_cost
        + terms.annual_setup_cost
        + terms.annual_crash_cost
        + terms.annual_consignor_holding_cost
        + terms.annual_financial_holding_cost
        + terms.annual_delivery_cost
        + terms.annual_shortage_cost
    )
    consignee_costs = (
        terms.annual_order_cost
        + terms.annual_transaction_cost
        + terms.annual_consignee_holding_cost
        + terms.annual_transit_holding_cost
    )
    return (
        income - consignor_costs - consignee_costs,
        terms.wholesale_payment + terms.late_interest - consignor_costs,
        income - terms.wholesale_payment - terms.late_interest - consignee_costs,
    )


@inlined
def _peak_stock(line: Record, amounts: Amounts) -> float:
    """Give the peak stock, or max_stock where only rounding puts it above that."""
    is_rounding = line.max_stock < amounts.peak_stock <= line.max_stock * (1 + 2 * ROUNDING)
    return line.max_stock if is_rounding else amounts.peak_stock


@inlined
def fill_details(line: Record, amounts: Amounts, out: Record) -> None:
    """Write one line's FIGURES, but for its TOTALS, to the record `out`."""
    terms = yearly_terms(line, amounts)
    out.retail_revenue = terms.retail_revenue
    out.sales_interest = terms.sales_interest
    out.wholesale_payment = terms.wholesale_payment
    out.late_interest = terms.late_interest
    out.annual_material_cost = terms.annual_material_cost
    out.annual_production_cost = terms.annual_production_cost
    out.annual_setup_cost = terms.annual_setup_cost
    out.annual_crash_cost = terms.annual_crash_cost
    out.annual_consignor_holding_cost = terms.annual_consignor_holding_cost
    out.annual_financial_holding_cost = terms.annual_financial_holding_cost
    out.annual_order_cost = terms.annual_order_cost
    out.annual_transaction_cost = terms.annual_transaction_cost
    out.annual_consignee_holding_cost = terms.annual_consignee_holding_cost
    out.annual_transit_holding_cost = terms.annual_transit_holding_cost
    out.annual_delivery_cost = terms.annual_delivery_cost
    out.annual_shortage_cost = terms.annual_shortage_cost
    out.peak_stock = _peak_stock(line, amounts)
    out.cycle_days, out.delivery_days = amounts.cycle_days, amounts.delivery_days
    out.consignor_capital = line.wholesale_price * amounts.financed_stock
    out.invoice_days = amounts.invoice_days
    out.payment_due_days = amounts.invoice_days * (delay_factor(line, amounts.case) - 1.0) / 2


@inlined
def fill_totals(line: Record, amounts: Amounts, out: Record) -> None:
    """Write one line's TOTALS, but for the corners of its profit, to the record `out`."""
    out.profit, out.consignor_profit, out.consignee_profit = profits(yearly_terms(line, amounts))
    out.space_used = line.unit_space * _peak_stock(line, amounts)


@inlined
def fill_exposures(line: Record, amounts: Amounts, exposure: Record) -> None:
    """Write the size of profit's derivative by each fuzzy parameter, to a record of LINE."""
    demand, periods = line.demand, amounts.periods
    # The wholesale price only moves money between the parties, so its exposure stays 0.
    exposure.retail_price = demand + line.consignee_interest_rate * amounts.unpaid_sales
    exposure.material_cost = line.material_units * demand
    exposure.production_cost = demand
    exposure.setup_cost = amounts.setups * periods
    exposure.delivery_cost = amounts.deliveries * periods
    exposure.shortage_cost = amounts.shortage
    exposure.consignor_holding_cost = amounts.consignor_stock
    exposure.financial_holding_cost = amounts.financed_stock
    exposure.order_cost = amounts.shipments * periods
    exposure.transaction_cost = amounts.payments * periods
    exposure.consignee_holding_cost = amounts.consignee_stock
    exposure.transit_holding_cost = amounts.transit_stock

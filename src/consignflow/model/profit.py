"""The annual profit of a given policy, term by term. Equation numbers are the paper's."""

from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.records import (
    DAYS_PER_YEAR,
    LINE_FIELDS,
    ROUNDING,
    Floats,
    Integers,
    Record,
    Records,
)

PROFITS = (
    "profit",
    "consignor_profit",
    "consignee_profit",
    "profit_min",
    "profit_low",
    "profit_high",
    "profit_max",
)
TOTALS = (*PROFITS, "space_used")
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
)

_SETUP = LINE_FIELDS.index("setup_cost")
_PRODUCTION = LINE_FIELDS.index("production_cost")
_MATERIAL = LINE_FIELDS.index("material_cost")
_ORDER = LINE_FIELDS.index("order_cost")
_TRANSACTION = LINE_FIELDS.index("transaction_cost")
_RETAIL = LINE_FIELDS.index("retail_price")
_CONSIGNOR_HOLDING = LINE_FIELDS.index("consignor_holding_cost")
_CONSIGNEE_HOLDING = LINE_FIELDS.index("consignee_holding_cost")
_TRANSIT_HOLDING = LINE_FIELDS.index("transit_holding_cost")
_FINANCIAL_HOLDING = LINE_FIELDS.index("financial_holding_cost")
_FIELD_COUNT, _TOTAL_COUNT = len(LINE_FIELDS), len(TOTALS)


class Spreads(NamedTuple):
    """phis[s, :, line] is φ₁ to φ₄ of the parameter LINE_FIELDS[fields[s]]."""

    fields: Integers
    phis: Floats


CRISP = Spreads(np.zeros(0, np.int64), np.zeros((0, 4, 0)))


@inlined
def delay_factor(line: Record, case: int) -> float:
    """g: how much longer than without a delay the consignee keeps the money from sales."""
    if case % 2 == 1:
        return 1.0
    return 1.0 + 2.0 * line.alpha + 2.0 * line.beta * (1.0 + line.alpha)


@inlined
def peak_shipments(utilisation: float, undelayed: float) -> float:
    """The consignee's peak stock in shipments, where `undelayed` is n − k."""
    return undelayed - (undelayed - 1.0) * utilisation


def price(
    lines: Records,
    spreads: Spreads,
    policies: Records,
    *,
    line_of: Integers | None = None,
    in_full: bool = True,
) -> Floats:
    """FIGURES × policies, or only TOTALS × policies. Policy p is for line p, or for line_of[p]."""
    line_of = np.arange(len(lines)) if line_of is None else line_of
    figures = np.empty((len(FIGURES if in_full else TOTALS), len(policies)))
    _price(lines, spreads, line_of, policies, figures, np.empty(_FIELD_COUNT))
    return figures


@kernel
def _price(
    lines: Records,
    spreads: Spreads,
    line_of: Integers,
    policies: Records,
    out: Floats,
    exposure: Floats,
) -> None:
    """`exposure` is scratch: the profit lost per unit rise of each parameter."""
    for field in range(_FIELD_COUNT):
        exposure[field] = 0.0
    for row in range(len(policies)):
        index = line_of[row]
        line, policy = lines[index], policies[row]
        n, m = float(policy.shipments), float(policy.payments)
        k, q = float(policy.delayed_shipments), policy.shipment_size
        demand = line.demand
        utilisation = demand / line.production_rate
        batch = n * q
        per_payment = batch / m
        cycles = demand / batch
        g = delay_factor(line, policy.case)

        in_production = q * utilisation / 2
        held_back = q * (1 - utilisation) * k * (k + 1) / (2 * n)  # 4.33
        undelayed_stock = batch / 2 - (n - 1) * in_production  # 4.17
        consignor_stock = in_production + held_back
        consignee_stock = undelayed_stock - held_back  # 4.32
        transit_stock = demand * policy.lead_time_days / DAYS_PER_YEAR
        unpaid_sales = g * per_payment / 2
        financed_stock = undelayed_stock + in_production + transit_stock + unpaid_sales  # 4.25
        paid_late = line.beta * (1 + line.alpha) * per_payment if policy.case % 2 == 0 else 0.0

        exposure[_RETAIL] = -(demand + line.consignee_interest_rate * unpaid_sales)
        exposure[_MATERIAL] = line.material_units * demand
        exposure[_PRODUCTION] = demand
        exposure[_SETUP] = cycles
        exposure[_CONSIGNOR_HOLDING] = consignor_stock
        exposure[_FINANCIAL_HOLDING] = financed_stock
        exposure[_ORDER] = n * cycles
        exposure[_TRANSACTION] = m * cycles
        exposure[_CONSIGNEE_HOLDING] = consignee_stock
        exposure[_TRANSIT_HOLDING] = transit_stock

        retail = line.retail_price * demand
        sales_interest = line.retail_price * line.consignee_interest_rate * unpaid_sales
        wholesale = line.wholesale_price * demand
        late_interest = line.wholesale_price * line.consignor_interest_rate * paid_late  # 4.27
        material = line.material_cost * line.material_units * demand
        production = line.production_cost * demand
        setup = line.setup_cost * cycles
        crash = policy.crash_cost * n * cycles
        consignor_holding = line.consignor_holding_cost * consignor_stock
        financial_holding = line.financial_holding_cost * financed_stock
        order = line.order_cost * n * cycles
        transaction = line.transaction_cost * m * cycles
        consignee_holding = line.consignee_holding_cost * consignee_stock
        transit_holding = line.transit_holding_cost * transit_stock

        consignor_costs = (
            material + production + setup + crash + consignor_holding + financial_holding
        )
        consignee_costs = order + transaction + consignee_holding + transit_holding
        profit = retail + sales_interest - consignor_costs - consignee_costs

        # Profit is linear in each parameter, so its corners come from theirs.
        lowest = low = high = highest = profit
        for spread in range(len(spreads.fields)):
            loss = exposure[spreads.fields[spread]]
            phi1, phi2 = spreads.phis[spread, 0, index], spreads.phis[spread, 1, index]
            phi3, phi4 = spreads.phis[spread, 2, index], spreads.phis[spread, 3, index]
            if spreads.fields[spread] == _RETAIL:
                loss, phi1, phi2, phi3, phi4 = -loss, phi4, phi3, phi2, phi1
            to_mean = ((phi3 + phi4) - (phi1 + phi2)) / 4
            lowest -= loss * (phi4 - to_mean)
            low -= loss * (phi3 - to_mean)
            high += loss * (phi2 + to_mean)
            highest += loss * (phi1 + to_mean)

        peak_stock = q * peak_shipments(utilisation, n - k)
        if line.max_stock < peak_stock <= line.max_stock * (1 + 2 * ROUNDING):
            peak_stock = line.max_stock
        out[0, row] = profit
        out[1, row] = wholesale + late_interest - consignor_costs
        out[2, row] = retail + sales_interest - wholesale - late_interest - consignee_costs
        out[3, row], out[4, row], out[5, row], out[6, row] = lowest, low, high, highest
        out[7, row] = line.unit_space * peak_stock
        if len(out) > _TOTAL_COUNT:
            details = (
                DAYS_PER_YEAR * batch / demand,
                peak_stock,
                retail,
                sales_interest,
                wholesale,
                late_interest,
                material,
                production,
                setup,
                crash,
                consignor_holding,
                financial_holding,
                order,
                transaction,
                consignee_holding,
                transit_holding,
            )
            for detail in range(len(details)):
                out[_TOTAL_COUNT + detail, row] = details[detail]

"""The annual profit of a given policy, term by term. Equation numbers are the paper's."""

from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import inlined
from consignflow.model.records import (
    Floats,
    Integers,
    Record,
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

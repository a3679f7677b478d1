"""Two other ways to solve the model, sharing no mathematics with the package.

Each takes one consignee's lines and lead-time breakpoints, and gives its best profit in one case.
"""

from typing import Any

import numpy as np

from consignflow.model.records import Floats, Records

MAX_CYCLE_YEARS, MAX_COUNT = 2.0, 365
ENUMERATED_SHIPMENTS, ENUMERATED_PAYMENTS = 30, 10


def _coefficients(line: Any, case: int, n: Any, per_m: Any) -> tuple[Any, Any]:
    """H, and the peak stock in shipments. `per_m` is 1/m."""
    r = line["demand"] / line["production_rate"]
    g = 1 + 2 * line["alpha"] + 2 * line["beta"] * (1 + line["alpha"]) if case % 2 == 0 else 1
    held_back = (1 - r) * (n - 1) / 2 if case > 2 else 0
    undelayed, unpaid = n / 2 - (n - 1) * r / 2, g * n * per_m / 2
    interest = line["retail_price"] * line["consignee_interest_rate"]
    holding = (
        line["consignor_holding_cost"] * (r / 2 + held_back)
        + line["consignee_holding_cost"] * (undelayed - held_back)
        + line["financial_holding_cost"] * (undelayed + r / 2)
        + (line["financial_holding_cost"] - interest) * unpaid
    )
    return holding, 1 if case > 2 else n - (n - 1) * r


def _before_policy(lines: Records, days: float) -> float:
    unit_cost = lines["material_units"] * lines["material_cost"] + lines["production_cost"]
    transit = (lines["transit_holding_cost"] + lines["financial_holding_cost"]) * days / 365
    return float((lines["demand"] * (lines["retail_price"] - unit_cost - transit)).sum())


def enumeration(lines: Records, case: int, days: Floats, crash_costs: Floats) -> float:
    """Every n ≤ 30 and m ≤ 10 at once, each with its best size."""
    line: Any = lines[:, None, None]
    n = np.arange(1.0, ENUMERATED_SHIPMENTS + 1)[:, None]
    m = np.arange(1.0, ENUMERATED_PAYMENTS + 1)
    holding, peak = _coefficients(line, case, n, 1 / m)
    positive = np.maximum(holding, 1e-200)
    largest = np.minimum(line["max_stock"] / peak, line["demand"] * MAX_CYCLE_YEARS / n)
    per_cycle = line["demand"] * (line["setup_cost"] + line["transaction_cost"] * m) / n
    profits = []
    for lead_time, crash_cost in zip(days, crash_costs, strict=True):
        fixed = per_cycle + line["demand"] * (line["order_cost"] + crash_cost)
        size = np.minimum(np.sqrt(fixed / positive), largest)
        cost = (fixed / size + holding * size).min(axis=(1, 2)).sum()
        profits.append(_before_policy(lines, lead_time) - cost)
    return float(max(profits))


def scip(lines: Records, case: int, days: Floats, crash_costs: Floats) -> float:
    """One mixed-integer nonlinear program for each line and lead time."""
    return max(
        _before_policy(lines, lead_time) - sum(_scip_cost(line, case, crash_cost) for line in lines)
        for lead_time, crash_cost in zip(days, crash_costs, strict=True)
    )


def _scip_cost(record: Any, case: int, crash_cost: float) -> float:
    from pyscipopt import Model

    line = dict(zip(record.dtype.names, record.item(), strict=True))
    demand = line["demand"]
    # H·q is linear in q, Q = n·q and Q/m, and so is the peak stock. In these, and with amounts in
    # months of demand, only two products are left to branch on.
    (one, peak_one), (two, peak_two) = (_coefficients(line, case, n, 0) for n in (1, 2))
    per_payment = _coefficients(line, case, 1, 1)[0] - one
    unit = demand / 12

    model = Model()
    model.hideOutput()
    model.setParams({"limits/gap": 1e-6, "limits/time": 10})
    n, m = (model.addVar(vtype="I", lb=1, ub=MAX_COUNT) for _ in range(2))
    size, batch, paid = (model.addVar(lb=1e-3, ub=12 * MAX_CYCLE_YEARS) for _ in range(3))
    model.addCons(batch == n * size)
    model.addCons(batch == m * paid)
    if np.isfinite(line["max_stock"]):
        peak = (2 * peak_one - peak_two) * size + (peak_two - peak_one) * batch
        model.addCons(peak <= line["max_stock"] / unit)
    cost = unit * ((2 * one - two) * size + (two - one) * batch + per_payment * paid)
    fixed = (line["order_cost"] + float(crash_cost), line["setup_cost"], line["transaction_cost"])
    for amount, each in zip((size, batch, paid), fixed, strict=True):
        times_a_year = model.addVar()
        model.addCons(times_a_year >= 12 * amount**-1)
        cost += each * times_a_year
    model.setObjective(cost)
    model.optimize()
    return float(model.getObjVal())

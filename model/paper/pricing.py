"""The annual profit of given policies."""

from collections.abc import Sequence

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.profit import FIGURES, Spreads, delay_factor
from consignflow.model.records import (
    DAYS_PER_YEAR,
    LINE_FIELDS,
    ROUNDING,
    Floats,
    Integers,
    Record,
    Records,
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

# Policies are priced a block at a time, since memory is slow to serve fifty columns at once. The
# block has a row for each figure, then for each parameter its exposure: the amount it multiplies.
_LANES = 120
_EXPOSURES = len(FIGURES) * _LANES
_BLOCK_SIZE = _EXPOSURES + len(LINE_FIELDS) * _LANES
_NONE = np.zeros(0, np.int64)


@inlined
def peak_shipments(utilisation: float, undelayed: float) -> float:
    """The consignee's peak stock in shipments, where `undelayed` is n − k."""
    return undelayed - (undelayed - 1.0) * utilisation


def price(
    lines: Records, spreads: Spreads, policies: Records, line_of: Integers | None = None
) -> Floats:
    """FIGURES × policies. Policy p is for line p, or for line_of[p]."""
    line_of = np.arange(len(lines)) if line_of is None else line_of
    figures = np.empty((len(FIGURES), len(policies)))
    _price(lines, spreads, policies, line_of, _NONE, figures, np.zeros(_BLOCK_SIZE))
    return figures


def totals(
    lines: Records, spreads: Spreads, policies: Records, starts: Integers, names: Sequence[str]
) -> Floats:
    """The first of FIGURES, as many as `names`, × consignees; for one policy a line."""
    sums = np.zeros((len(names), len(starts) - 1))
    _price(lines, spreads, policies, np.arange(len(lines)), starts, sums, np.zeros(_BLOCK_SIZE))
    return sums


@inlined
def _put(block: Floats, lane: int, row: int, a: float, b: float, c: float, d: float) -> None:
    at = row * _LANES + lane
    block[at], block[at + _LANES], block[at + 2 * _LANES], block[at + 3 * _LANES] = a, b, c, d


@inlined
def _price_one(line: Record, policy: Record, block: Floats, lane: int) -> None:
    n, m = float(policy.shipments), float(policy.payments)
    k, q = float(policy.delayed_shipments), policy.shipment_size
    demand = line.demand
    utilisation = demand / line.production_rate
    batch = n * q
    per_payment = batch / m
    cycles = demand / batch

    in_production = q * utilisation / 2
    held_back = q * (1 - utilisation) * k * (k + 1) / (2 * n)  # 4.33
    undelayed_stock = batch / 2 - (n - 1) * in_production  # 4.17
    consignor_stock = in_production + held_back
    consignee_stock = undelayed_stock - held_back  # 4.32
    transit_stock = demand * policy.lead_time_days / DAYS_PER_YEAR
    unpaid_sales = delay_factor(line, policy.case) * per_payment / 2
    financed_stock = undelayed_stock + in_production + transit_stock + unpaid_sales  # 4.25
    paid_late = line.beta * (1 + line.alpha) * per_payment if policy.case % 2 == 0 else 0.0
    peak_stock = q * peak_shipments(utilisation, n - k)
    if line.max_stock < peak_stock <= line.max_stock * (1 + 2 * ROUNDING):
        peak_stock = line.max_stock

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

    consignor_costs = material + production + setup + crash + consignor_holding + financial_holding
    consignee_costs = order + transaction + consignee_holding + transit_holding
    profit = retail + sales_interest - consignor_costs - consignee_costs
    consignor_profit = wholesale + late_interest - consignor_costs
    consignee_profit = retail + sales_interest - wholesale - late_interest - consignee_costs
    space_used, cycle_days = line.unit_space * peak_stock, DAYS_PER_YEAR * batch / demand

    # In the order of FIGURES. The corners are at the profit until _widen moves them.
    _put(block, lane, 0, profit, consignor_profit, consignee_profit, profit)
    _put(block, lane, 4, profit, profit, profit, space_used)
    _put(block, lane, 8, cycle_days, peak_stock, retail, sales_interest)
    _put(block, lane, 12, wholesale, late_interest, material, production)
    _put(block, lane, 16, setup, crash, consignor_holding, financial_holding)
    _put(block, lane, 20, order, transaction, consignee_holding, transit_holding)

    at = _EXPOSURES + lane
    block[at + _RETAIL * _LANES] = demand + line.consignee_interest_rate * unpaid_sales
    block[at + _MATERIAL * _LANES] = line.material_units * demand
    block[at + _PRODUCTION * _LANES] = demand
    block[at + _SETUP * _LANES] = cycles
    block[at + _CONSIGNOR_HOLDING * _LANES] = consignor_stock
    block[at + _FINANCIAL_HOLDING * _LANES] = financed_stock
    block[at + _ORDER * _LANES] = n * cycles
    block[at + _TRANSACTION * _LANES] = m * cycles
    block[at + _CONSIGNEE_HOLDING * _LANES] = consignee_stock
    block[at + _TRANSIT_HOLDING * _LANES] = transit_stock


@inlined
def _widen(spreads: Spreads, line_of: Integers, block: Floats) -> None:
    """Profit is linear in each parameter, so its corners come from theirs."""
    for spread in range(len(spreads.fields)):
        exposures = block[_EXPOSURES + spreads.fields[spread] * _LANES :]
        phis = spreads.phis[spread]
        # A high cost is bad for profit, but a high retail price is good.
        is_income = spreads.fields[spread] == _RETAIL
        best, good, poor, worst = (3, 2, 1, 0) if is_income else (0, 1, 2, 3)
        for lane in range(len(line_of)):
            line, exposure = np.uint64(line_of[lane]), exposures[lane]
            to_best, to_good = phis[best, line], phis[good, line]
            to_poor, to_worst = phis[poor, line], phis[worst, line]
            to_mean = ((to_poor + to_worst) - (to_best + to_good)) * 0.25
            block[3 * _LANES + lane] -= exposure * (to_worst - to_mean)
            block[4 * _LANES + lane] -= exposure * (to_poor - to_mean)
            block[5 * _LANES + lane] += exposure * (to_good + to_mean)
            block[6 * _LANES + lane] += exposure * (to_best + to_mean)


@kernel
def _price(
    lines: Records,
    spreads: Spreads,
    policies: Records,
    line_of: Integers,
    starts: Integers,
    out: Floats,
    block: Floats,
) -> None:
    """With `starts` it sums by consignee, in the lines' order, so that batches cannot matter."""
    consignee = 0
    for first in range(0, len(policies), _LANES):
        part = line_of[first : first + _LANES]
        for lane in range(len(part)):
            _price_one(lines[part[lane]], policies[first + lane], block, lane)
        _widen(spreads, part, block)
        if len(starts) == 0:
            for row in range(len(out)):
                source, target = block[row * _LANES :], out[row, first:]
                for lane in range(len(part)):
                    target[lane] = source[lane]
            continue
        for lane in range(len(part)):
            if first + lane == starts[consignee + 1]:
                consignee += 1
            for row in range(len(out)):
                out[row, consignee] += block[row * _LANES + lane]

"""The model written out again from its formulas, and solved by brute force.

Nothing here imports consignflow: it is the independent side of the comparisons.
"""

import itertools

import numpy as np


def peak_stock(line, n, k, q):
    r = line["demand"] / line["production_rate"]
    return q * ((n - k) - (n - k - 1) * r)


def terms(line, case, n, m, k, q, days, crash):
    """Each party's signed terms, under the names of the policies table."""
    d, r, batch = line["demand"], line["demand"] / line["production_rate"], n * q
    years = days / 365
    alpha, beta = (line["alpha"], line["beta"]) if case in (2, 4) else (0, 0)
    g = 1 + 2 * alpha + 2 * beta * (1 + alpha)
    held_back = q * (1 - r) * k * (k + 1) / (2 * n)
    consignee_stock = batch / 2 - (n - 1) * q * r / 2 - held_back
    financed = (m + g) * batch / (2 * m) - (n - 1) * q * r / 2 + q * r / 2 + d * years
    late = (
        line["wholesale_price"] * line["consignor_interest_rate"] * beta * (1 + alpha) * batch / m
    )
    consignor = {
        "wholesale_payment": line["wholesale_price"] * d,
        "late_interest": late,
        "annual_material_cost": -line["material_units"] * line["material_cost"] * d,
        "annual_production_cost": -line["production_cost"] * d,
        "annual_setup_cost": -line["setup_cost"] * d / batch,
        "annual_crash_cost": -crash * d / q,
        "annual_consignor_holding_cost": -line["consignor_holding_cost"] * (q * r / 2 + held_back),
        "annual_financial_holding_cost": -line["financial_holding_cost"] * financed,
    }
    consignee = {
        "retail_revenue": line["retail_price"] * d,
        "sales_interest": line["retail_price"]
        * line["consignee_interest_rate"]
        * g
        * batch
        / 2
        / m,
        "wholesale_payment": -line["wholesale_price"] * d,
        "late_interest": -late,
        "annual_order_cost": -line["order_cost"] * d / q,
        "annual_transaction_cost": -line["transaction_cost"] * m * d / batch,
        "annual_consignee_holding_cost": -line["consignee_holding_cost"] * consignee_stock,
        "annual_transit_holding_cost": -line["transit_holding_cost"] * d * years,
    }
    return consignor, consignee


def profit(*arguments):
    return sum(sum(party.values()) for party in terms(*arguments))


def lead_time_options(components):
    """(days, cost) of every way to crash some components in full; the best plan is among them."""
    for crashed in itertools.product((False, True), repeat=len(components)):
        parts = list(zip(crashed, components, strict=True))
        days = sum(low if cut else normal for cut, (normal, low, _) in parts)
        yield days, sum((normal - low) * cost for cut, (normal, low, cost) in parts if cut)


def counts(case, limits, choose_delay):
    """Every (n, m, k), as three arrays."""
    return np.array(
        [
            (n, m, k)
            for n in range(1, limits["max_shipments"] + 1)
            for k in ([0] if case < 3 else range(n) if choose_delay else [n - 1])
            for m in range(1, limits["max_payments"] + 1)
        ],
        dtype=float,
    ).T


def largest_size(line, n, k, limits):
    by_cycle = line["demand"] * limits["max_cycle_days"] / 365 / n
    return np.minimum(by_cycle, (line.get("max_stock") or np.inf) / peak_stock(line, n, k, 1))


def curve(line, case, n, m, k, days, crash):
    """C, K and H of profit = C − K/q − H·q, read off three values of the profit."""
    size = line["demand"] / 4 / n
    half, one, two = (profit(line, case, n, m, k, size * f, days, crash) for f in (0.5, 1, 2))
    fixed = 2 * (3 * one - 2 * half - two) / 3
    holding = 2 * (3 * one - half - 2 * two) / 3
    return one + fixed + holding, np.maximum(fixed, 0) * size, holding / size


def best_line_profit(line, case, days, crash, limits, choose_delay=False):
    n, m, k = counts(case, limits, choose_delay)
    largest = largest_size(line, n, k, limits)
    _, fixed, holding = curve(line, case, n, m, k, days, crash)
    q = np.minimum(np.sqrt(fixed / np.maximum(holding, 1e-200)), largest)
    pack = line.get("pack_size")
    if not pack:
        return profit(line, case, n, m, k, q, days, crash).max()
    best = -np.inf
    for more in (-1, 0, 1):
        size = np.maximum(np.floor(q / pack) + more, 1) * pack
        profits = profit(line, case, n, m, k, size, days, crash)
        best = max(best, np.where(size <= largest * (1 + 1e-12), profits, -np.inf).max())
    return best


def best_profit(lines, components, case, limits, choose_delay=False):
    """The optimum of one consignee without a storage capacity."""
    return max(
        sum(best_line_profit(line, case, days, crash, limits, choose_delay) for line in lines)
        for days, crash in lead_time_options(components)
    )


def best_packed_profit(lines, components, case, limits, capacity, choose_delay=False):
    """The optimum in a shared warehouse, where every line has a pack size: an exact knapsack."""
    best = -np.inf
    for days, crash in lead_time_options(components):
        used, earned = np.zeros(1), np.zeros(1)
        for line in lines:
            n, m, k = (values[:, None] for values in counts(case, limits, choose_delay))
            most = min(capacity / line["unit_space"], largest_size(line, 1, 0, limits))
            q = np.arange(1, most / line["pack_size"] + 1) * line["pack_size"]
            allowed = q <= largest_size(line, n, k, limits) * (1 + 1e-12)
            space, gain = _frontier(
                (line["unit_space"] * peak_stock(line, n, k, q))[allowed],
                profit(line, case, n, m, k, q, days, crash)[allowed],
                capacity,
            )
            used, earned = _frontier(
                np.add.outer(used, space).ravel(), np.add.outer(earned, gain).ravel(), capacity
            )
        best = max(best, earned.max(initial=-np.inf))
    return best


def best_shared_profit(lines, components, case, limits, capacity, choose_delay=False):
    """The optimum in a shared warehouse with free sizes: every mix of counts, each one convex."""
    n, m, k = counts(case, limits, choose_delay)
    mixes = np.array(list(itertools.product(range(len(n)), repeat=len(lines)))).T
    best = -np.inf
    for days, crash in lead_time_options(components):
        rows = [
            [
                values[mix]
                for values in (
                    *curve(line, case, n, m, k, days, crash),
                    largest_size(line, n, k, limits),
                    line["unit_space"] * peak_stock(line, n, k, 1),
                )
            ]
            for line, mix in zip(lines, mixes, strict=True)
        ]
        constant, fixed, holding, largest, space = np.array(rows).transpose(1, 0, 2)
        low, high = np.full(mixes.shape[1], -40.0), np.full(mixes.shape[1], 40.0)
        for last in [False] * 60 + [True]:
            middle = high if last else (low + high) / 2
            priced = np.maximum(holding + np.exp(middle) * space, 1e-200)
            q = np.minimum(np.sqrt(fixed / priced), largest)
            over = (q * space).sum(axis=0) > capacity
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        best = max(best, (constant - fixed / q - holding * q).sum(axis=0).max())
    return best


def _frontier(space, gain, capacity):
    """The options that fit and that no smaller one matches."""
    order = np.lexsort((-gain, space))
    space, gain = space[order], gain[order]
    keep = (gain == np.maximum.accumulate(gain)) & (space <= capacity * (1 + 1e-12))
    return space[keep], gain[keep]

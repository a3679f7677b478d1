"""A vectorised (SIMD) search that solves most lines, many at once, in a fixed number of steps.

It tries the two n beside the guess, and proves the better one by the bounds on either side. With
no loop and no jump, the processor's vector units take several lines in each instruction. A line
that it cannot prove goes to the full search in search.py. A *block* holds LANES lines, and a
*lane* is one line's place in it.

A line is loaded once for all cases. Divisions and roots take most of the remaining time, so
whatever the lead time cannot change is worked out once for each case, and q only at the end. The
symbols a, b and u are those of docs/exactness.md.
"""

import math

import numpy as np

from consignflow.model.compiled import helper, inlined
from consignflow.model.paper.curve import Bounds, Choice, Curve, cost_curve, line_bounds
from consignflow.model.paper.limits import touched_limit
from consignflow.model.paper.records import PaperRules
from consignflow.model.paper.search import best_size, best_size_for, clip, fractional_batch
from consignflow.model.profit import delay_factor, delays_payment
from consignflow.model.records import NO_LIMIT, Record

LANES = 64
UNPROVEN, PROVEN, PROVEN_FREE = 0.0, 1.0, 2.0
"""Verdicts on a choice. PROVEN_FREE: it is optimal, and no limit was met, so none can hold it."""

_NO_DELAY, _BOTH_DELAYS = 1, 4
"""The cases from which a line's other two follow."""
_VECTOR = 8
"""Lanes that the widest vector instruction takes."""

_CURVE = ("demand", "order_cost", "per_setup", "per_payment", "h0", "h1", "delay")
_LIMITS = ("utilisation", "max_stock", "max_batch", "pack_size")
_CONTRACTS = (
    "w_on_time",  # w without a payment delay
    "delay_factor",  # g with one
    "delays_all",  # where shipments may be delayed, k is n − 1
    "may_choose",  # or else it must be searched
)
_PREPARED = (
    "w",
    "delay_all",
    "is_provable",
    "a",
    "b",
    "stock_0",  # peak stock, as a share of max_stock, is q·(stock_0 + stock_1·n)
    "stock_1",
    "over_max_batch",  # 1/max_batch
    "over_u",  # 1/u at the best u; 0 where a single payment is best
    "cost_at_u",  # T/u + w·u there
    "guessed_batch",
    "guessed_holding",
)
_ANSWER = (*Choice._fields, "verdict")
_ROWS = (*_CURVE, *_LIMITS, *_CONTRACTS, *_PREPARED, *_ANSWER, "low", "touched")
BLOCK = np.dtype([(name, np.float64, LANES) for name in _ROWS], align=True)
"""LANES lines, with a row of numbers in each field.

`low` is the lower of the two n tried, and `touched` the code of a limit that the answer touches.
It is one record because only at fixed offsets can the compiler see that the rows do not overlap.
"""
ANSWERS = np.dtype([(name, np.float64, LANES) for name in _ANSWER], align=True)
"""A block's choices and verdicts alone."""


@inlined
def load(block: Record, lane: int, line: Record, rules: PaperRules) -> None:
    """Put one line in a lane of the block, for any case and lead time."""
    curve, bounds = cost_curve(line, _NO_DELAY, 0.0, 0.0), line_bounds(line, _BOTH_DELAYS, rules)
    block.demand[lane] = line.demand
    block.order_cost[lane] = line.order_cost
    block.per_setup[lane] = curve.per_setup
    block.per_payment[lane] = curve.per_payment
    block.h0[lane] = curve.h0
    block.h1[lane] = curve.h1
    block.delay[lane] = curve.delay
    block.utilisation[lane] = curve.utilisation
    block.max_stock[lane] = bounds.max_stock
    block.max_batch[lane] = bounds.max_batch
    block.pack_size[lane] = line.pack_size
    block.w_on_time[lane] = curve.w
    block.delay_factor[lane] = delay_factor(line, _BOTH_DELAYS)
    block.delays_all[lane] = 1.0 if bounds.delay_all else 0.0
    block.may_choose[lane] = 0.0 if bounds.delay_all else bounds.max_delayed


@inlined
def answer(block: Record, lane: int) -> tuple[Choice, float]:
    """A lane's choice, and the verdict on it."""
    choice = Choice(
        cost=block.cost[lane],
        shipments=block.shipments[lane],
        payments=block.payments[lane],
        delayed=block.delayed[lane],
        size=block.size[lane],
    )
    return choice, block.verdict[lane]


@inlined
def set_answer(block: Record, lane: int, choice: Choice, verdict: float) -> None:
    """Write a choice and its verdict to a lane."""
    block.cost[lane] = choice.cost
    block.shipments[lane] = choice.shipments
    block.payments[lane] = choice.payments
    block.delayed[lane] = choice.delayed
    block.size[lane] = choice.size
    block.verdict[lane] = verdict


@inlined
def _whole_vectors(count: int) -> int:
    """Round a number of lanes up. The spare ones compute on whatever they hold."""
    return (count + _VECTOR - 1) // _VECTOR * _VECTOR


@inlined
def _curve_in(block: Record, lane: int, crash_cost: float) -> Curve:
    return Curve(
        per_shipment=block.demand[lane] * (block.order_cost[lane] + crash_cost),
        per_setup=block.per_setup[lane],
        per_payment=block.per_payment[lane],
        h0=block.h0[lane],
        h1=block.h1[lane],
        w=block.w[lane],
        delay=block.delay[lane],
        utilisation=block.utilisation[lane],
        peak_price=0.0,
        pack_size=0.0,
    )


@inlined
def _size_bounds_in(block: Record, lane: int) -> Bounds:
    """A lane's bounds, without those on its counts."""
    return Bounds(
        min_shipments=1.0,
        max_shipments=math.inf,
        min_payments=1.0,
        max_payments=math.inf,
        min_delayed=0.0,
        max_delayed=0.0,
        min_size=0.0,
        max_size=math.inf,
        max_stock=block.max_stock[lane],
        max_batch=block.max_batch[lane],
        delay_all=block.delay_all[lane] > 0.0,
    )


@helper
def prepare(block: Record, count: int, case: int) -> None:
    """Work out what holds in a case at every lead time, for the first `count` loaded lanes."""
    for lane in range(_whole_vectors(count)):
        factor = block.delay_factor[lane] if delays_payment(case) else 1.0
        block.w[lane] = factor * block.w_on_time[lane]
        block.delay_all[lane] = block.delays_all[lane] if case > 2 else 0.0
        # The proof holds only for lines without packs whose k is 0 or n − 1.
        has_one_delay = (case <= 2) | (block.may_choose[lane] == 0.0)
        block.is_provable[lane] = 1.0 if (block.pack_size[lane] == 0.0) & has_one_delay else 0.0

    for lane in range(_whole_vectors(count)):
        curve, bounds = _curve_in(block, lane, 0.0), _size_bounds_in(block, lane)
        half_delay = curve.delay / 2.0 if bounds.delay_all else 0.0
        block.a[lane], block.b[lane] = curve.h0 - half_delay, curve.h1 + half_delay
        peak_0 = 1.0 if bounds.delay_all else curve.utilisation
        over_max_stock = 1.0 / bounds.max_stock
        block.stock_0[lane] = peak_0 * over_max_stock
        block.stock_1[lane] = (1.0 - peak_0) * over_max_stock
        block.over_max_batch[lane] = 1.0 / bounds.max_batch
        over_u = math.sqrt(curve.w / curve.per_payment) if curve.w > 0.0 else 0.0
        block.over_u[lane] = over_u
        block.cost_at_u[lane] = 2.0 * curve.per_payment * over_u if over_u < math.inf else 0.0
        block.guessed_batch[lane], block.guessed_holding[lane] = fractional_batch(curve, bounds)


@inlined
def _terms_at(
    block: Record, lane: int, crash_cost: float, n: float
) -> tuple[float, float, float, float, float]:
    """Give K and H without payments, the K of one payment, the largest q and its inverse."""
    curve, over_n = _curve_in(block, lane, crash_cost), 1.0 / n
    fixed = curve.per_shipment + curve.per_setup * over_n
    holding = block.a[lane] + block.b[lane] * n
    by_stock = block.stock_0[lane] + block.stock_1[lane] * n
    by_cycle = block.over_max_batch[lane] * n
    over_largest = by_stock if by_stock > by_cycle else by_cycle
    return fixed, holding, curve.per_payment * over_n, 1.0 / over_largest, over_largest


@inlined
def _least_cost(
    fixed: float, holding: float, largest: float, over_largest: float
) -> tuple[float, bool]:
    """The least of fixed/q + holding·q, and whether its q is below the largest."""
    is_free = fixed * over_largest < holding * largest
    at_limit = fixed * over_largest + holding * largest
    return 2.0 * math.sqrt(fixed * holding) if is_free else at_limit, is_free


@inlined
def _best_at(
    block: Record, lane: int, crash_cost: float, n: float, max_payments: float
) -> tuple[float, float, bool]:
    """The least cost with n shipments, its m, and whether the search met no limit."""
    fixed, holding, per_payment, largest, over_largest = _terms_at(block, lane, crash_cost, n)
    relaxed_m = n * best_size(fixed, holding, 0.0, largest) * block.over_u[lane]
    m = np.floor(clip(relaxed_m, 1.0, max_payments))
    more = m + 1.0
    per_pair = n * block.w[lane] / (m * more)  # gives n·w/m for both
    cost, is_free = _least_cost(
        fixed + per_payment * m, holding + per_pair * more, largest, over_largest
    )
    more_cost, more_is_free = _least_cost(
        fixed + per_payment * more, holding + per_pair * m, largest, over_largest
    )
    is_free &= more_is_free & (more < max_payments)
    if (more_cost < cost) & (more <= max_payments) & (block.w[lane] > 0.0):
        return more_cost, more, is_free
    return cost, m, is_free


@inlined
def _bound_at(block: Record, lane: int, crash_cost: float, n: float) -> tuple[float, bool]:
    """The least cost with n shipments and any m ≥ 1, whole or not; and whether it met no limit."""
    fixed, holding, per_payment, largest, over_largest = _terms_at(block, lane, crash_cost, n)
    m_per_q, payments_cost = n * block.over_u[lane], block.cost_at_u[lane]
    if (fixed * m_per_q * m_per_q < holding) | (m_per_q <= over_largest):  # the best m is below 1
        fixed, holding, payments_cost = fixed + per_payment, holding + n * block.w[lane], 0.0
    cost, is_free = _least_cost(fixed, holding, largest, over_largest)
    return cost + payments_cost, is_free


@helper
def try_block(
    block: Record, count: int, crash_cost: float, max_shipments: float, max_payments: float
) -> None:
    """Find a cost, n, m and a verdict for each of the block's first `count` prepared lanes.

    Each step has a short loop of its own, so that the processor can overlap several vectors.
    """
    lanes = _whole_vectors(count)
    for lane in range(lanes):
        per_shipment = _curve_in(block, lane, crash_cost).per_shipment
        size = best_size(per_shipment, block.guessed_holding[lane], 0.0, block.max_stock[lane])
        block.low[lane] = clip(np.floor(block.guessed_batch[lane] / size), 1.0, max_shipments)

    for lane in range(lanes):
        low = block.low[lane]
        cost, m, is_free = _best_at(block, lane, crash_cost, low, max_payments)
        block.cost[lane], block.shipments[lane], block.payments[lane] = cost, low, m
        block.verdict[lane] = PROVEN_FREE if is_free else PROVEN

    for lane in range(lanes):
        high = clip(block.low[lane] + 1.0, 1.0, max_shipments)
        cost, m, is_free = _best_at(block, lane, crash_cost, high, max_payments)
        best = block.cost[lane], block.shipments[lane], block.payments[lane]
        if cost < best[0]:
            best = cost, high, m
        block.cost[lane], block.shipments[lane], block.payments[lane] = best
        block.verdict[lane] = block.verdict[lane] if is_free & (high < max_shipments) else PROVEN

    for lane in range(lanes):
        low, cost = block.low[lane], block.cost[lane]
        high = clip(low + 1.0, 1.0, max_shipments)
        below, below_free = _bound_at(block, lane, crash_cost, clip(low - 1.0, 1.0, low))
        above, above_free = _bound_at(block, lane, crash_cost, high + 1.0)
        is_proven = ((below >= cost) | (low == 1.0)) & ((above >= cost) | (high == max_shipments))
        verdict = block.verdict[lane] if below_free & above_free else PROVEN
        block.verdict[lane] = verdict if is_proven & (block.is_provable[lane] > 0.0) else UNPROVEN


@helper
def finish(block: Record, count: int, crash_cost: float) -> None:
    """Complete the proven answers with k, q and the limit that they touch."""
    for lane in range(_whole_vectors(count)):
        curve, bounds = _curve_in(block, lane, crash_cost), _size_bounds_in(block, lane)
        found, verdict = answer(block, lane)
        n, m = found.shipments, found.payments
        k = n - 1.0 if bounds.delay_all else 0.0
        whole = Choice(found.cost, n, m, k, best_size_for(curve, bounds, n, m, k))
        block.touched[lane] = touched_limit(curve, bounds, whole) if verdict == PROVEN else NO_LIMIT
        set_answer(block, lane, found if verdict == UNPROVEN else whole, verdict)

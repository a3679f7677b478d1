"""A quick search that solves most lines, many at once, in a fixed number of steps.

It tries the two n beside the guess, and proves the better one by the bounds on either side. With
no loop and no jump, the processor's vector units take several lines in each instruction. A line
that it cannot prove goes to the full search.
"""

import math

import numpy as np

from consignflow.model.compiled import helper, inlined
from consignflow.model.paper.curve import Bounds, Choice, Curve
from consignflow.model.paper.search import (
    at_payments,
    clip,
    fractional_shipments,
    holding_and_largest,
    relaxed_at,
)
from consignflow.model.records import Record

LANES = 64
UNPROVEN, PROVEN, PROVEN_FREE = 0.0, 1.0, 2.0
"""Verdicts on a choice. PROVEN_FREE: it is optimal, and no limit was met, so none can hold it."""

_VECTOR = 8
"""Lanes that the widest vector instruction takes."""

_CURVE = ("demand", "order_cost", "per_setup", "per_payment", "h0", "h1", "w", "delay")
_LIMITS = ("utilisation", "max_stock", "max_batch", "delay_all", "is_covered")
_ANSWER = (*Choice._fields, "verdict")
BLOCK = np.dtype(
    [(name, np.float64, LANES) for name in (*_CURVE, *_LIMITS, "low", *_ANSWER)], align=True
)
"""LANES lines, with a row of numbers in each field; `low` is the lower of the two n tried.

It is one record because only at fixed offsets can the compiler see that the rows do not overlap.
"""
ANSWERS = np.dtype([(name, np.float64, LANES) for name in _ANSWER], align=True)
"""A block's choices and verdicts alone."""


@inlined
def load(block: Record, lane: int, line: Record, curve: Curve, bounds: Bounds) -> None:
    """Put one line in a lane of the block, for any lead time."""
    block.demand[lane] = line.demand
    block.order_cost[lane] = line.order_cost
    block.per_setup[lane] = curve.per_setup
    block.per_payment[lane] = curve.per_payment
    block.h0[lane] = curve.h0
    block.h1[lane] = curve.h1
    block.w[lane] = curve.w
    block.delay[lane] = curve.delay
    block.utilisation[lane] = curve.utilisation
    block.max_stock[lane] = bounds.max_stock
    block.max_batch[lane] = bounds.max_batch
    block.delay_all[lane] = 1.0 if bounds.delay_all else 0.0
    # The shortcut's proof holds only for lines without packs whose k is 0 or n − 1.
    has_one_delay = bounds.max_delayed == 0.0 or bounds.delay_all
    block.is_covered[lane] = 1.0 if line.pack_size == 0.0 and has_one_delay else 0.0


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
    block.cost[lane] = choice.cost
    block.shipments[lane] = choice.shipments
    block.payments[lane] = choice.payments
    block.delayed[lane] = choice.delayed
    block.size[lane] = choice.size
    block.verdict[lane] = verdict


@inlined
def _best_at(curve: Curve, bounds: Bounds, n: float) -> tuple[Choice, bool]:
    """The best policy with n shipments, and whether it met no limit."""
    k = n - 1.0 if bounds.delay_all else 0.0
    holding, largest = holding_and_largest(curve, bounds, n, k)
    _, relaxed_m, _ = relaxed_at(curve, bounds, n, holding, largest)
    fewer = np.floor(relaxed_m)
    more = clip(fewer + 1.0, 1.0, bounds.max_payments)
    _, cost, q = at_payments(curve, bounds, n, fewer, holding, largest)
    _, other_cost, other_q = at_payments(curve, bounds, n, more, holding, largest)
    is_free = (q < largest) & (other_q < largest) & (more < bounds.max_payments)
    if (other_cost < cost) & (curve.w > 0.0):
        return Choice(other_cost, n, more, k, other_q), is_free
    return Choice(cost, n, fewer, k, q), is_free


@inlined
def _bound_at(curve: Curve, bounds: Bounds, n: float) -> tuple[float, bool]:
    """A lower bound on the cost with n shipments, and whether it met no limit."""
    holding, largest = holding_and_largest(curve, bounds, n, n - 1.0 if bounds.delay_all else 0.0)
    bound, m, q = relaxed_at(curve, bounds, n, holding, largest)
    return bound, (q < largest) & (m < bounds.max_payments)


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
def _bounds_in(block: Record, lane: int, max_shipments: float, max_payments: float) -> Bounds:
    return Bounds(
        min_shipments=1.0,
        max_shipments=max_shipments,
        min_payments=1.0,
        max_payments=max_payments,
        min_delayed=0.0,
        max_delayed=0.0,
        min_size=0.0,
        max_size=math.inf,
        max_stock=block.max_stock[lane],
        max_batch=block.max_batch[lane],
        delay_all=block.delay_all[lane] > 0.0,
    )


@helper
def try_block(
    block: Record, count: int, crash_cost: float, max_shipments: float, max_payments: float
) -> None:
    """Find a choice and a verdict for each of the block's first `count` lanes.

    Spare lanes, up to a whole vector, compute on whatever they hold. Each step has a short loop of
    its own, so that the processor can overlap the divisions of several vectors.
    """
    lanes = (count + _VECTOR - 1) // _VECTOR * _VECTOR
    for lane in range(lanes):
        curve = _curve_in(block, lane, crash_cost)
        guess = fractional_shipments(curve, _bounds_in(block, lane, max_shipments, max_payments))
        block.low[lane] = clip(np.floor(guess), 1.0, max_shipments)

    for lane in range(lanes):
        curve = _curve_in(block, lane, crash_cost)
        bounds = _bounds_in(block, lane, max_shipments, max_payments)
        best, is_free = _best_at(curve, bounds, block.low[lane])
        set_answer(block, lane, best, PROVEN_FREE if is_free else PROVEN)

    for lane in range(lanes):
        curve = _curve_in(block, lane, crash_cost)
        bounds = _bounds_in(block, lane, max_shipments, max_payments)
        high = clip(block.low[lane] + 1.0, 1.0, max_shipments)
        best, verdict = answer(block, lane)
        other, is_free = _best_at(curve, bounds, high)
        if other.cost < best.cost:
            best = other
        set_answer(block, lane, best, verdict if is_free & (high < max_shipments) else PROVEN)

    for lane in range(lanes):
        curve = _curve_in(block, lane, crash_cost)
        bounds = _bounds_in(block, lane, max_shipments, max_payments)
        low, cost = block.low[lane], block.cost[lane]
        high = clip(low + 1.0, 1.0, max_shipments)
        below, below_free = _bound_at(curve, bounds, clip(low - 1.0, 1.0, low))
        above, above_free = _bound_at(curve, bounds, high + 1.0)
        is_proven = ((below >= cost) | (low == 1.0)) & ((above >= cost) | (high == max_shipments))
        verdict = block.verdict[lane] if below_free & above_free else PROVEN
        block.verdict[lane] = verdict if is_proven & (block.is_covered[lane] > 0.0) else UNPROVEN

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

_CURVE = ("per_shipment", "per_setup", "per_payment", "h0", "h1", "w", "delay", "utilisation")
_LIMITS = ("max_stock", "max_batch", "delay_all")
BLOCK = np.dtype(
    [(name, np.float64, LANES) for name in (*_CURVE, *_LIMITS, *Choice._fields, "verdict")],
    align=True,
)
"""LANES lines, with a row of numbers in each field.

It is one record because only at fixed offsets can the compiler see that the rows do not overlap.
"""


@inlined
def load(block: Record, lane: int, curve: Curve, bounds: Bounds) -> None:
    """Put one line in a lane of the block."""
    block.per_shipment[lane] = curve.per_shipment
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


@inlined
def result(block: Record, lane: int) -> tuple[Choice, float]:
    """The choice that `try_block` found for a lane, and its verdict on it."""
    choice = Choice(
        cost=block.cost[lane],
        shipments=block.shipments[lane],
        payments=block.payments[lane],
        delayed=block.delayed[lane],
        size=block.size[lane],
    )
    return choice, block.verdict[lane]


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


@helper
def try_block(block: Record, count: int, max_shipments: float, max_payments: float) -> None:
    """Find a choice and a verdict for each of the block's first `count` lanes.

    They hold only for lines without packs whose k is 0 or n − 1. Spare lanes, up to a whole vector,
    compute on whatever they hold.
    """
    for lane in range((count + _VECTOR - 1) // _VECTOR * _VECTOR):
        curve = Curve(
            per_shipment=block.per_shipment[lane],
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
        bounds = Bounds(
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
        low = clip(np.floor(fractional_shipments(curve, bounds)), 1.0, max_shipments)
        high = clip(low + 1.0, 1.0, max_shipments)
        best, low_free = _best_at(curve, bounds, low)
        other, high_free = _best_at(curve, bounds, high)
        if other.cost < best.cost:
            best = other
        below, below_free = _bound_at(curve, bounds, clip(low - 1.0, 1.0, low))
        above, above_free = _bound_at(curve, bounds, high + 1.0)

        is_proven = ((below >= best.cost) | (low == 1.0)) & (
            (above >= best.cost) | (high == max_shipments)
        )
        is_free = low_free & high_free & below_free & above_free & (high < max_shipments)
        block.cost[lane] = best.cost
        block.shipments[lane] = best.shipments
        block.payments[lane] = best.payments
        block.delayed[lane] = best.delayed
        block.size[lane] = best.size
        block.verdict[lane] = (PROVEN_FREE if is_free else PROVEN) if is_proven else UNPROVEN

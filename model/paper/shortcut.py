"""The search of one line, cut to a fixed number of steps so that it runs on many lines at once.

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
from consignflow.model.records import Floats

LANES = 64
UNPROVEN, PROVEN, PROVEN_FREE = 0.0, 1.0, 2.0
"""PROVEN_FREE: no limit was met on the way, so none can hold the optimum."""

# The block is one flat array of 11 rows in and 6 out: only with a constant stride can the
# compiler see that the rows do not overlap.
_OUT = 11 * LANES
BLOCK_SIZE = _OUT + 6 * LANES
_VECTOR = 8


@inlined
def load(block: Floats, lane: int, curve: Curve, bounds: Bounds) -> None:
    values = (
        curve.per_shipment,
        curve.per_setup,
        curve.per_payment,
        curve.h0,
        curve.h1,
        curve.w,
        curve.delay,
        curve.utilisation,
        bounds.max_stock,
        bounds.max_batch,
        1.0 if bounds.delay_all else 0.0,
    )
    for row in range(11):
        block[row * LANES + lane] = values[row]


@inlined
def result(block: Floats, lane: int) -> tuple[Choice, float]:
    at = _OUT + lane
    choice = Choice(
        block[at],
        block[at + LANES],
        block[at + 2 * LANES],
        block[at + 3 * LANES],
        block[at + 4 * LANES],
    )
    return choice, block[at + 5 * LANES]


@inlined
def _best_at(curve: Curve, bounds: Bounds, n: float) -> tuple[Choice, bool]:
    """The best policy with n shipments, and whether it met no limit."""
    k = n - 1.0 if bounds.delay_all else 0.0
    holding, largest = holding_and_largest(curve, bounds, n, k)
    fewer = np.floor(relaxed_at(curve, bounds, n, holding, largest)[1])
    more = clip(fewer + 1.0, 1.0, bounds.max_payments)
    _, cost, q = at_payments(curve, bounds, n, fewer, holding, largest)
    _, other_cost, other_q = at_payments(curve, bounds, n, more, holding, largest)
    is_free = (q < largest) & (other_q < largest) & (more < bounds.max_payments)
    if (other_cost < cost) & (curve.w > 0.0):
        return Choice(other_cost, n, more, k, other_q), is_free
    return Choice(cost, n, fewer, k, q), is_free


@inlined
def _bound_at(curve: Curve, bounds: Bounds, n: float) -> tuple[float, bool]:
    holding, largest = holding_and_largest(curve, bounds, n, n - 1.0 if bounds.delay_all else 0.0)
    bound, m, q = relaxed_at(curve, bounds, n, holding, largest)
    return bound, (q < largest) & (m < bounds.max_payments)


@helper
def try_block(block: Floats, count: int, max_shipments: float, max_payments: float) -> None:
    """For lines of any size whose k is 0 or n − 1. Spare lanes compute on whatever they hold."""
    for lane in range((count + _VECTOR - 1) // _VECTOR * _VECTOR):
        curve = Curve(
            block[lane],
            block[LANES + lane],
            block[2 * LANES + lane],
            block[3 * LANES + lane],
            block[4 * LANES + lane],
            block[5 * LANES + lane],
            block[6 * LANES + lane],
            block[7 * LANES + lane],
            0.0,
            0.0,
        )
        bounds = Bounds(
            1.0, max_shipments, 1.0, max_payments, 0.0, 0.0, 0.0, math.inf,
            block[8 * LANES + lane], block[9 * LANES + lane], block[10 * LANES + lane] > 0.0,
        )  # fmt: skip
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
        at = _OUT + lane
        block[at] = best.cost
        block[at + LANES] = best.shipments
        block[at + 2 * LANES] = best.payments
        block[at + 3 * LANES] = best.delayed
        block[at + 4 * LANES] = best.size
        block[at + 5 * LANES] = (PROVEN_FREE if is_free else PROVEN) if is_proven else UNPROVEN

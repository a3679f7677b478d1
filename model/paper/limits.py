"""Find a line's binding constraint: the limit, if any, that keeps it from earning more.

The test is to relax one limit, solve the line again, and see whether its cost falls.
"""

import math

from consignflow.model.compiled import helper, inlined
from consignflow.model.paper.curve import Bounds, Choice, Curve
from consignflow.model.paper.pricing import peak_shipments
from consignflow.model.paper.search import best_choice
from consignflow.model.records import (
    CYCLE_LIMIT,
    NO_LIMIT,
    PAYMENTS_LIMIT,
    SHIPMENTS_LIMIT,
    STOCK_LIMIT,
)

_NEGLIGIBLE = 1e-9


@inlined
def _relaxed(bounds: Bounds, limit: int) -> Bounds:
    """The bounds with one limit eased. The cycle is only doubled, or profit may be unbounded."""
    more_shipments = 1.0 if limit == SHIPMENTS_LIMIT else 0.0
    return Bounds(
        min_shipments=bounds.min_shipments,
        max_shipments=bounds.max_shipments + more_shipments,
        min_payments=bounds.min_payments,
        max_payments=bounds.max_payments + (1.0 if limit == PAYMENTS_LIMIT else 0.0),
        min_delayed=bounds.min_delayed,
        max_delayed=bounds.max_delayed + (more_shipments if bounds.max_delayed > 0.0 else 0.0),
        min_size=bounds.min_size,
        max_size=bounds.max_size,
        max_stock=math.inf if limit == STOCK_LIMIT else bounds.max_stock,
        max_batch=bounds.max_batch * (2.0 if limit == CYCLE_LIMIT else 1.0),
        delay_all=bounds.delay_all,
    )


@inlined
def touched_limit(curve: Curve, bounds: Bounds, best: Choice) -> int:
    """The code of a limit that the choice meets with equality, or NO_LIMIT. It ignores packs."""
    peak = best.size * peak_shipments(curve.utilisation, best.shipments - best.delayed)
    if best.shipments * best.size >= bounds.max_batch * (1.0 - _NEGLIGIBLE):
        return CYCLE_LIMIT
    return STOCK_LIMIT if peak >= bounds.max_stock * (1.0 - _NEGLIGIBLE) else NO_LIMIT


@helper
def binding_limit(curve: Curve, bounds: Bounds, best: Choice) -> int:
    """The code of a limit whose easing would earn more than `best`, or NO_LIMIT.

    Since counts are whole, the best choice need not touch that limit.
    """
    touched = touched_limit(curve, bounds, best)
    if curve.pack_size == 0.0 and touched != NO_LIMIT:
        return touched
    for limit in (CYCLE_LIMIT, SHIPMENTS_LIMIT, PAYMENTS_LIMIT, STOCK_LIMIT):
        if limit == CYCLE_LIMIT:
            within_reach = 2.0 * best.shipments * best.size >= bounds.max_batch
        elif limit == SHIPMENTS_LIMIT:
            within_reach = best.shipments == bounds.max_shipments
        elif limit == PAYMENTS_LIMIT:
            within_reach = best.payments == bounds.max_payments
        else:
            within_reach = bounds.max_stock < math.inf
        if within_reach:
            relaxed = best_choice(curve, _relaxed(bounds, limit))
            if relaxed.cost < best.cost - _NEGLIGIBLE / 1000 * abs(best.cost):
                return limit
    return NO_LIMIT

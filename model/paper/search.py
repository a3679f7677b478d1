"""The exact optimum of one line at one lead time: its n, m, k and q.

With the counts fixed, the cost K/q + H·q is least at the economic order quantity √(K/H), cut to its
limits. Each count is found by a *walk*: a search in steps of 1, up and down from a guess. The
continuous relaxation, in which the other counts need not be whole, gives a lower bound that is
unimodal in that count, so a direction ends once the bound reaches the best cost found. A guess
affects speed alone. docs/exactness.md has the proof.

The symbols are those of curve.py; `fixed` is its K and `holding` its H.
"""

import math

import numpy as np

from consignflow.model.compiled import helper, inlined
from consignflow.model.paper.curve import Bounds, Choice, Curve, within
from consignflow.model.paper.pricing import peak_shipments
from consignflow.model.records import ROUNDING

_TINY = 1e-300
_LAST_BITS = 2e-15
"""A relative difference of about ten floating-point roundings."""
_MANY_SHIPMENTS = 400.0
"""Above this n, with k free, the cost is flat enough to need `_search_flat_cost`."""

Range = tuple[float, float]
_EMPTY = (1.0, 0.0)


@inlined
def clip(value: float, lowest: float, highest: float) -> float:
    """Cut a value to a range. NaN becomes `lowest`."""
    value = value if value > lowest else lowest
    return value if value < highest else highest


@inlined
def _reaches_best(bound: float, best: Choice) -> bool:
    """Whether a lower bound has risen to the best cost, so that a walk can stop.

    The last bits are forgiven, or a cost that is flat but for rounding would be walked to its end.
    """
    return bound >= best.cost * (1.0 - math.copysign(_LAST_BITS, best.cost))


@inlined
def best_size(fixed: float, holding: float, smallest: float, largest: float) -> float:
    """The economic order quantity: the q that minimises fixed/q + holding·q within a range.

    That is √(fixed/holding) cut to the range, or `largest` where holding is not positive.
    """
    if holding <= 0.0:
        return largest
    return clip(math.sqrt(fixed / holding), smallest, largest)


@inlined
def _largest_size(bounds: Bounds, n: float, peak: float) -> float:
    """The largest q that the bounds allow for n shipments, of which `peak` are in stock at once."""
    largest = clip(bounds.max_stock / peak, 0.0, bounds.max_batch / n)
    if bounds.min_size > 0.0:
        largest *= 1.0 + ROUNDING
    return clip(largest, 0.0, bounds.max_size)


@inlined
def relaxed_at(
    curve: Curve, bounds: Bounds, n: float, holding: float, largest: float
) -> tuple[float, float, float]:
    """The best (cost, m, q) for this n if m and q need not be whole: a lower bound on its cost."""
    per_setup, per_payment = curve.per_setup / n, curve.per_payment / n
    fixed = curve.per_shipment + per_setup
    if curve.w <= 0.0:
        m = bounds.min_payments
    elif per_payment == 0.0:
        m = bounds.max_payments
    else:
        q = best_size(fixed, holding, bounds.min_size, largest)
        m = q * math.sqrt(n * curve.w / per_payment)
        m = clip(m, bounds.min_payments, bounds.max_payments)
    fixed += per_payment * m
    holding += n * curve.w / m
    q = best_size(fixed, holding, bounds.min_size, largest)
    return fixed / q + holding * q, m, q


@inlined
def at_payments(
    curve: Curve, bounds: Bounds, n: float, m: float, holding: float, largest: float
) -> tuple[float, float, float]:
    """Find the best q in whole packs for this n and m: (lower bound without packs, cost, q)."""
    fixed = curve.per_shipment + (curve.per_setup + curve.per_payment * m) / n
    holding += n * curve.w / m
    q = best_size(fixed, holding, bounds.min_size, largest)
    bound = fixed / q + holding * q
    if curve.pack_size == 0.0:
        return bound, bound, q
    packs = np.floor(q / curve.pack_size * (1.0 + ROUNDING / 1000))
    q, above = packs * curve.pack_size, (packs + 1.0) * curve.pack_size
    if above <= largest and holding * q * above < fixed:
        q = above
    return bound, fixed / q + holding * q, q


@inlined
def holding_and_largest(curve: Curve, bounds: Bounds, n: float, k: float) -> tuple[float, float]:
    """H without its term in w, and the largest q that the limits allow."""
    peak = peak_shipments(curve.utilisation, n - k)
    held_back = k * (k + 1.0) / (2.0 * n)
    holding = curve.h0 + n * curve.h1 + curve.delay * held_back + curve.peak_price * peak
    return holding, _largest_size(bounds, n, peak)


@inlined
def best_size_for(curve: Curve, bounds: Bounds, n: float, m: float, k: float) -> float:
    """The best q for given counts, or the smallest allowed where even that is too large."""
    holding, largest = holding_and_largest(curve, bounds, n, k)
    if largest < bounds.min_size:
        return bounds.min_size
    _, _, q = at_payments(curve, bounds, n, m, holding, largest)
    return q


@inlined
def _at_delay(
    curve: Curve, bounds: Bounds, n: float, k: float, best: Choice
) -> tuple[float, Choice]:
    """Search m and q for this n and k. Returns a lower bound, and the best choice so far."""
    holding, largest = holding_and_largest(curve, bounds, n, k)
    if largest < bounds.min_size:
        return math.inf, best
    bound, relaxed_m, q = relaxed_at(curve, bounds, n, holding, largest)
    if bound >= best.cost:
        return bound, best
    first = np.floor(relaxed_m)
    if first == relaxed_m and curve.pack_size == 0.0:
        return bound, Choice(bound, n, first, k, q)

    # Down from the relaxed m, then up. Only packs can make a farther m the better one.
    m, step = first, -1.0
    while True:
        relaxed_cost, cost, q = at_payments(curve, bounds, n, m, holding, largest)
        if cost < best.cost:
            best = Choice(cost, n, m, k, q)
        if curve.w <= 0.0 or curve.per_payment == 0.0:
            return bound, best
        m += step
        if _reaches_best(relaxed_cost, best) or m < bounds.min_payments or m > bounds.max_payments:
            m = first + 1.0
            if step > 0.0 or m > bounds.max_payments:
                return bound, best
            step = 1.0


@inlined
def _relaxed_when_full(
    curve: Curve, bounds: Bounds, n: float, largest: float
) -> tuple[float, float]:
    """The best (cost, q) for this n if just enough is delayed to fit max_stock: a lower bound.

    The units held back are then y = k·q = reach·q − room, and cost delay·(y²/2nq + y/2n).
    """
    stock, undrawn = bounds.max_stock * (1.0 + 2.0 * ROUNDING), 1.0 - curve.utilisation
    reach, room = n + curve.utilisation / undrawn, stock / undrawn
    # y/2n is not convex across n. With the most shipments for n it is, and no larger.
    per_held = curve.delay / (2.0 * bounds.max_shipments) if curve.peak_price == 0.0 else 0.0
    full = Curve(
        per_shipment=curve.per_shipment,
        per_setup=curve.per_setup + curve.delay * room * room / 2.0,
        per_payment=curve.per_payment,
        h0=curve.h0,
        h1=curve.h1,
        w=curve.w,
        delay=curve.delay,
        utilisation=curve.utilisation,
        peak_price=0.0,
        pack_size=0.0,
    )
    holding = curve.h0 + n * curve.h1 + (curve.delay * reach / (2.0 * n) + per_held) * reach
    cost, _, q = relaxed_at(full, bounds, n, holding, largest)
    # The difference of large terms is lowered by their rounding.
    offset = (curve.delay * reach / n + per_held) * room * (1.0 + 4.0 * _LAST_BITS)
    return cost - offset + curve.peak_price * bounds.max_stock, q


@inlined
def _delay_to_fit(curve: Curve, bounds: Bounds, n: float, q: float) -> float:
    """The k, whole or not, at which peak stock equals max_stock."""
    return n - (bounds.max_stock / q - curve.utilisation) / (1.0 - curve.utilisation)


@helper
def _at_any_delay(curve: Curve, bounds: Bounds, n: float, best: Choice) -> tuple[float, Choice]:
    """Search k, m and q for this n. Returns a lower bound, and the best choice so far."""
    # The bound lets k be any fraction of n, and heeds max_stock only where that breaks it.
    spare = curve.peak_price * (1.0 - curve.utilisation)
    share = clip(spare / curve.delay, 0.0, 1.0) if curve.delay > 0.0 else 1.0
    per_shipment = curve.h1 + spare + share * (curve.delay * share / 2.0 - spare)
    holding = curve.h0 + curve.peak_price * curve.utilisation + n * per_shipment
    largest = _largest_size(bounds, n, 1.0)
    bound, _, q = relaxed_at(curve, bounds, n, holding, largest)
    if curve.delay > 0.0 and _delay_to_fit(curve, bounds, n, q) > share * n:
        when_full, q = _relaxed_when_full(curve, bounds, n, largest)
        bound = max(bound, when_full)
    most = clip(n - 1.0, 0.0, bounds.max_delayed)
    if _reaches_best(bound, best) or most < bounds.min_delayed:
        return bound, best

    to_fit = _delay_to_fit(curve, bounds, n, q)
    first = clip(np.floor(clip(to_fit, share * n, n)), bounds.min_delayed, most)
    k, step, previous, at_first = first, 1.0, math.inf, math.inf
    while True:
        at_k, best = _at_delay(curve, bounds, n, k, best)
        if k == first:
            at_first = at_k
        # More delay only makes room, so an infeasible k ends the way down but not the way up.
        rising = _reaches_best(at_k, best) and at_k >= previous and (step < 0.0 or at_k < math.inf)
        k, previous = k + step, at_k
        if rising or k < bounds.min_delayed or k > most:
            k, previous = first - 1.0, at_first
            if step < 0.0 or k < bounds.min_delayed:
                return bound, best
            step = -1.0


@inlined
def fractional_batch(curve: Curve, bounds: Bounds) -> tuple[float, float]:
    """Guess the best production batch Q = n·q, as if n could be fractional.

    Returns Q, in units, and the holding coefficient from which to guess q by `best_size`.
    """
    half_delay = curve.delay / 2.0 if bounds.delay_all else 0.0
    peak0 = 1.0 if bounds.delay_all else curve.utilisation
    h0 = curve.h0 - half_delay + curve.peak_price * peak0
    h1 = curve.h1 + half_delay + curve.peak_price * (1.0 - peak0)
    per_setup = curve.per_setup
    if curve.w <= 0.0:
        per_setup += curve.per_payment
        h1 += curve.w
    largest = bounds.max_batch
    if not bounds.delay_all and bounds.max_delayed == 0.0:
        largest = clip(bounds.max_stock / (1.0 - peak0), 0.0, largest)
    batch = best_size(per_setup, h1, _TINY, largest)
    if batch == largest and largest < bounds.max_batch:
        h0 += (per_setup / (batch * batch) - h1) * peak0 / (1.0 - peak0)
    return batch, h0


@inlined
def _chooses_delay(bounds: Bounds) -> bool:
    """Whether k must be searched, being fixed neither at 0 nor at n − 1."""
    return bounds.max_delayed > 0.0 and not bounds.delay_all


@inlined
def _first_shipments(curve: Curve, bounds: Bounds) -> float:
    """Guess the n from which to search."""
    most = bounds.max_shipments
    if bounds.min_size > 0.0:
        # Start where the smallest shipment is sure to fit.
        fitting = bounds.max_batch / bounds.min_size
        if not (bounds.delay_all or _chooses_delay(bounds)):
            in_stock = bounds.max_stock / bounds.min_size - curve.utilisation
            fitting = clip(in_stock / (1.0 - curve.utilisation), 0.0, fitting)
        most = clip(np.floor(fitting), 0.0, most)
    batch, holding = fractional_batch(curve, bounds)
    size = best_size(curve.per_shipment, holding, bounds.min_size + _TINY, bounds.max_stock)
    size = clip(size, bounds.min_size, bounds.max_size)
    first = clip(np.floor(batch / size + 0.5), 0.0, most)
    return clip(first, bounds.min_shipments, bounds.max_shipments)


@helper
def best_choice(curve: Curve, bounds: Bounds) -> Choice:
    """The cheapest policy within the bounds."""
    first = _first_shipments(curve, bounds)
    if first <= _MANY_SHIPMENTS or not _chooses_delay(bounds):
        return _walk(curve, bounds, first)
    return _search_flat_cost(curve, bounds, first)


@helper
def _search_flat_cost(curve: Curve, bounds: Bounds, first: float) -> Choice:
    """Search where the cost is so flat in n and k that a bound with fractions would stop no walk.

    Three ranges of m, cut beside a good one, each push the relaxed m to a whole number. Three
    ranges of q do the same for packs.
    """
    _, good = _at_any_delay(curve, bounds, first, _no_choice())
    if good.cost == math.inf:
        return _walk(curve, bounds, first)
    best, pack = good, curve.pack_size
    for payments in _around(good.payments, 1.0, bounds.min_payments, bounds.max_payments):
        for sizes in _around(good.size, pack, bounds.min_size, bounds.max_size):
            if payments[0] <= payments[1] and sizes[0] <= sizes[1]:
                part = within(bounds, payments, sizes)
                found = _walk(curve, part, _first_shipments(curve, part))
                best = found if found.cost < best.cost else best
    return best


@inlined
def _around(value: float, step: float, lowest: float, highest: float) -> tuple[Range, Range, Range]:
    """Cut a range of whole steps into the parts below, at and above a value. Some may be empty.

    With a step of zero the range stays whole.
    """
    if step == 0.0:
        return (lowest, highest), _EMPTY, _EMPTY
    steps = np.floor(value / step + 0.5)
    return (lowest, (steps - 1.0) * step), (value, value), ((steps + 1.0) * step, highest)


@inlined
def _no_choice() -> Choice:
    """A placeholder of infinite cost, which any feasible choice beats."""
    return Choice(cost=math.inf, shipments=1.0, payments=1.0, delayed=0.0, size=1.0)


@helper
def _walk(curve: Curve, bounds: Bounds, first: float) -> Choice:
    """Search n up from `first`, and then down."""
    best, choose_delay = _no_choice(), _chooses_delay(bounds)
    n, step = first, 1.0
    while True:
        if not choose_delay:
            bound, found = _at_delay(curve, bounds, n, n - 1.0 if bounds.delay_all else 0.0, best)
        elif _largest_size(bounds, n, 1.0) >= bounds.min_size:
            bound, found = _at_any_delay(curve, bounds, n, best)
        else:
            bound, found = math.inf, best
        finished = _reaches_best(bound, best)
        n, best = n + step, found
        if finished or n < bounds.min_shipments or n > bounds.max_shipments:
            n = first - 1.0
            if step < 0.0 or n < bounds.min_shipments:
                return best
            step = -1.0

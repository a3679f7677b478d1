"""The range that holds 80% of a demand's outcomes: its central prediction interval."""

from functools import cache

import numpy as np

from consignflow.model.compiled import kernel
from consignflow.model.inventory.distribution import TABLE_SIZE, beyond, fitted
from consignflow.model.records import Flags, Floats

_TAIL = 0.1
"""The share of outcomes below the range, and that above it."""
_LOG_SHAPES = np.linspace(-8.0, 24.0, 1601)
"""The gamma distribution's quantiles are interpolated between these values of ln(shape)."""
_HALVINGS = 50


def likely_range(mean: Floats, variance: Floats, is_whole: Flags) -> tuple[Floats, Floats]:
    """Give the 10% and 90% quantiles of demands, under the distributions of distribution.py.

    A count gets the whole numbers whose tails come nearest to 10%. A range always holds its mean.
    """
    low, high, is_gamma = mean.copy(), mean.copy(), np.zeros(len(mean), bool)
    _count_ranges(mean, variance, is_whole, np.empty(TABLE_SIZE), low, high, is_gamma)
    if is_gamma.any():
        middle, spread = mean[is_gamma], np.sqrt(variance[is_gamma])
        log_shape = 2 * np.log(middle / spread)
        for end, scores in zip((low, high), _gamma_scores(), strict=True):
            end[is_gamma] = middle + spread * np.interp(log_shape, _LOG_SHAPES, scores)
    return low.clip(0.0, mean), np.maximum(high, mean)


@cache
def _gamma_scores() -> Floats:
    scores = np.empty((2, len(_LOG_SHAPES)))
    _find_gamma_scores(np.exp(_LOG_SHAPES), np.empty(1), scores)
    return scores


@kernel
def _find_gamma_scores(shapes: Floats, work: Floats, scores: Floats) -> None:
    """Find both quantiles by bisection, in standard deviations from the mean."""
    for at in range(len(shapes)):
        shape = shapes[at]
        demand, spread = fitted(shape, shape, shape < 0.0, work), np.sqrt(shape)
        for end in range(2):
            # By Cantelli's inequality, both lie within three standard deviations.
            low, high = max(-3.0, -spread), 3.0
            for _ in range(_HALVINGS):
                score = (low + high) / 2
                if beyond(demand, shape + score * spread)[1] > (_TAIL if end else 1.0 - _TAIL):
                    low = score
                else:
                    high = score
            scores[end, at] = low


@kernel
def _count_ranges(
    mean: Floats,
    variance: Floats,
    is_whole: Flags,
    work: Floats,
    low: Floats,
    high: Floats,
    is_gamma: Flags,
) -> None:
    """Write the ranges of the counts, and mark the demands that are gamma distributed."""
    for at in range(len(mean)):
        demand = fitted(mean[at], variance[at], is_whole[at], work)
        is_gamma[at] = demand.size == 0 and demand.scale > 0.0
        reached, low_found = 1.0, False  # P(X ≥ units)
        for units in range(demand.size):
            above = beyond(demand, float(units))[1]
            if not low_found and above <= 1.0 - _TAIL:
                low[at] = units + 1 if reached + above > 2 * (1.0 - _TAIL) else units
                low_found = True
            if above <= _TAIL:
                high[at] = units - 1 if reached + above < 2 * _TAIL else units
                break
            reached = above

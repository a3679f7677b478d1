"""Calibrate the weekly deviations by blocked cross-validation on the history itself.

Real demand is not quite gamma distributed, and drifts. So each quarter of the history is held out
in turn, and replayed against order-up-to levels from the other three. The factor on the deviations
is the one at which the held-out quarters get the fill rate asked. Slow, medium and fast movers,
the three "paces", each get their own.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from consignflow.model.calendar.covers import bare_lines, service_at
from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers
from consignflow.schemas.periods import WEEK
from consignflow.tasks.estimate.moments import Sample, mean_and_variance
from consignflow.tasks.estimate.pooling import OWN, WAYS, Observed, Pooled, pooled

_FOLDS, _FEWEST_PERIODS = 4, 12
_PACES = (0.2, 0.7)
"""The shares of periods with a sale that divide slow from medium, and medium from fast movers."""
_FACTORS = 2.0 ** np.linspace(-1.5, 1.5, 9)
"""The factors on the standard deviation that are tried; the best is interpolated."""
_CLEAR_GAIN = 0.01
"""Another of WAYS replaces a line's own variance only if it saves this share of the stock."""
_PRIOR_SALES = 100
"""A correction fitted on n sales gets the weight n / (n + 100)."""


class Asked(NamedTuple):
    """Each line's likely days between top-ups and lead time, and its fill rate; NaN for none."""

    interval_days: Floats
    lead_days: Floats
    fill_rate: Floats


def pace_of(sales: Floats, weeks: Floats, period_weeks: float) -> Integers:
    """Class each line as a slow (0), medium or fast mover, by its share of periods with a sale."""
    return np.searchsorted(_PACES, sales * period_weeks / weeks)


def corrections(
    sample: Sample, item: Integers, consignee: Integers, asked: Asked
) -> tuple[Integers, Floats]:
    """Choose for each pace how to estimate the variance, and a factor on the standard deviation.

    The factor is the one that would have met the fill rates asked, shrunk towards 1 where sales are
    few. The best of WAYS (see pooling.py) is the one that would have held least stock for that.

    Args:
        sample: The sales to cross-validate on.
        item: Each sampled line's item, numbered from 0.
        consignee: Its consignee, likewise.
        asked: Its interval, lead time and target fill rate.

    Returns:
        The ways and the factors, each by pace. With under 12 periods they are OWN and 1.
    """
    paces, periods = len(_PACES) + 1, len(sample.lengths)
    ways, factors = np.full(paces, OWN), np.ones(paces)
    if periods < _FEWEST_PERIODS:
        return ways, factors
    trials = [
        _validate_fold(sample, np.isin(np.arange(periods), part), item, consignee, asked)
        for part in np.array_split(np.arange(periods), _FOLDS)
    ]
    (excess, stock), sales = (np.sum(parts, axis=0) for parts in zip(*trials, strict=True))
    for pace in np.flatnonzero(sales):
        # The shortage falls as the factor rises; find where it crosses what is allowed.
        exact = [np.interp(0.0, -excess[way, pace], np.log(_FACTORS)) for way in WAYS]
        held = np.array([np.interp(exact[way], np.log(_FACTORS), stock[way, pace]) for way in WAYS])
        held[excess[:, pace, -1] > 0] = np.inf
        if sales[pace] >= _PRIOR_SALES and held.min() < (1 - _CLEAR_GAIN) * held[OWN]:
            ways[pace] = held.argmin()
        factors[pace] = np.exp(exact[ways[pace]] * sales[pace] / (sales[pace] + _PRIOR_SALES))
    return ways, factors


def _validate_fold(
    sample: Sample, is_left_out: Flags, item: Integers, consignee: Integers, asked: Asked
) -> tuple[Floats, Floats]:
    """Replay some periods against levels from the others.

    Returns the shortage above what is allowed and the stock, each by way, pace and factor; and by
    pace the number of sales replayed.
    """
    paces, period_days = len(_PACES) + 1, float(sample.lengths.mean())
    observed = sample.observed & ~is_left_out
    mean, variance, weeks = mean_and_variance(sample.sold * observed, sample.lengths, observed)
    sales = ((sample.sold > 0) & observed).sum(axis=1).astype(float)
    has_sold = mean > 0
    found = np.zeros((2, len(WAYS), paces, len(_FACTORS)))
    if not has_sold.any():
        return found, np.zeros(paces)
    columns: tuple[np.ndarray, ...] = (mean, variance, weeks, sales, item, consignee)
    fitted = pooled(Observed(*(of[has_sold] for of in columns)))
    is_tried = (asked.fill_rate > 0) & sample.observed[:, is_left_out].all(axis=1)
    kept = is_tried[has_sold] & (fitted.variances[OWN] > 0)
    tried, fitted = np.flatnonzero(has_sold)[kept], Pooled(*(of[..., kept] for of in fitted))

    later = sample.sold[tried][:, is_left_out].clip(min=0)
    lead = np.minimum(np.round(asked.lead_days[tried] / period_days), later.shape[1] // 3)
    interval = np.clip(np.round(asked.interval_days[tried] / period_days), 1, later.shape[1] - lead)
    in_lead, in_all = _running_sums(later, lead), _running_sums(later, lead + interval)
    allowed = (1 - asked.fill_rate[tried]) * later.sum(axis=1)
    weeks_ahead = (lead + interval) * period_days / WEEK
    deviations = fitted.deviations(weeks_ahead)
    lines = bare_lines(
        len(tried),
        demand=fitted.mean * DAYS_PER_YEAR / WEEK,
        fill_rate=asked.fill_rate[tried],
    )
    pace = pace_of(sales[tried], weeks[tried], period_days / WEEK)
    days = (interval * period_days, lead * period_days)
    for way, (at, factor) in product(WAYS, enumerate(_FACTORS)):
        lines["weekly_demand_sd"] = factor * deviations[way]
        cover = service_at(lines, *days, math.inf, days[1])["cover"]
        levels = (fitted.mean * weeks_ahead + cover)[:, None]
        # A level less what has sold is the stock if positive, and else the shortage.
        first, last = levels - in_lead, levels - in_all
        short = (first.clip(max=0) - last.clip(max=0)).sum(axis=1) / interval
        stock = (first.clip(min=0) + last.clip(min=0)).sum(axis=1)
        found[:, way, :, at] = [np.bincount(pace, each, paces) for each in (short - allowed, stock)]
    return found, np.bincount(pace, (later > 0).sum(axis=1), paces).astype(float)


def _running_sums(sold: Floats, lengths: Floats) -> Floats:
    """Sum each row over its own number of periods from every start, going round at the end."""
    periods = sold.shape[1]
    totals = np.hstack([np.zeros((len(sold), 1)), sold, sold]).cumsum(axis=1)
    ends = np.arange(periods) + lengths.astype(np.int64)[:, None]
    return np.take_along_axis(totals, ends, axis=1) - totals[:, :periods]

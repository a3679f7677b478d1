"""Correct the deviations by how levels set from them would have fared in the history itself.

Real demand is not quite gamma distributed, and drifts. So each quarter of the history is left out
in turn, and replayed against levels from the other three.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from consignflow.model.calendar.covers import bare_lines, service_at
from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers
from consignflow.schemas.sales import Sample
from consignflow.tasks.estimate.moments import mean_and_variance
from consignflow.tasks.estimate.periods import WEEK
from consignflow.tasks.estimate.pooling import OWN, WAYS, Observed, Pooled, pooled

_PARTS, _FEWEST_PERIODS = 4, 12
_PACES = (0.2, 0.7)
"""Lines that sell in fewer of their weeks than these shares are corrected apart."""
_FACTORS = 2.0 ** np.linspace(-1.5, 1.5, 9)
_CLEAR_GAIN = 0.01
"""Another way than a line's own variance must save this share of the stock."""
_EVEN_ODDS = 100
"""With so many sales to go by, a correction counts half."""


class Asked(NamedTuple):
    """About how each line will be run, and the fill rate asked of it; NaN where none is."""

    interval_days: Floats
    lead_days: Floats
    fill_rate: Floats


def pace_of(sales: Floats, weeks: Floats, period_weeks: float) -> Integers:
    return np.searchsorted(_PACES, sales * period_weeks / weeks)


def corrections(
    sample: Sample, item: Integers, consignee: Integers, asked: Asked
) -> tuple[Integers, Floats]:
    """Give for each pace the best of WAYS, and the factor on its deviations.

    The factor is the one that would have met the fill rates asked, and the best way the one that
    would have held least stock for that.
    """
    paces, periods = len(_PACES) + 1, len(sample.lengths)
    ways, factors = np.full(paces, OWN), np.ones(paces)
    if periods < _FEWEST_PERIODS:
        return ways, factors
    trials = [
        _try_part(sample, np.isin(np.arange(periods), part), item, consignee, asked)
        for part in np.array_split(np.arange(periods), _PARTS)
    ]
    (excess, stock), sales = (np.sum(parts, axis=0) for parts in zip(*trials, strict=True))
    for pace in np.flatnonzero(sales):
        # The shortage falls as the factor rises; find where it crosses what is allowed.
        exact = [np.interp(0.0, -excess[way, pace], np.log(_FACTORS)) for way in WAYS]
        held = np.array([np.interp(exact[way], np.log(_FACTORS), stock[way, pace]) for way in WAYS])
        held[excess[:, pace, -1] > 0] = np.inf
        if sales[pace] >= _EVEN_ODDS and held.min() < (1 - _CLEAR_GAIN) * held[OWN]:
            ways[pace] = held.argmin()
        factors[pace] = np.exp(exact[ways[pace]] * sales[pace] / (sales[pace] + _EVEN_ODDS))
    return ways, factors


def _try_part(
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

"""Measure how uncertain the forecasts are, from those made at earlier origins.

This is rolling-origin evaluation (Tashman, 2000): each forecast rests only on the periods before
its origin. The variance of the error in a total with the mean m is modelled as

    factor × (dispersion × m + (level's error + drift + season's error × ln²(index)) × m²)

The drift and the season's error are estimated by the method of moments. The factor is the one with
which order-up-to levels would have served 95%, since real errors are not quite gamma distributed.
Slow, medium and fast movers, the three *paces*, each get their own drift and factor.
"""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.calendar.covers import bare_lines, service_at
from consignflow.model.demand.daily import split_dispersion
from consignflow.model.demand.observations import WEEK, ratio
from consignflow.model.demand.pooling import OWN, WAYS
from consignflow.model.records import DAYS_PER_YEAR, Floats, Integers

PACES = 3
_FILL_RATE = 0.95
_LOG_FACTORS = np.linspace(-1.8, 1.8, 5)
_PRIOR_DEVIATION = 0.5
"""Of the factor's logarithm. An estimate that varies more between origins is shrunk towards 0."""
_PRIOR_SALES = 100
"""A variance fitted on n sales gets the weight n / (n + 100)."""
_CLEAR_GAIN = 0.01
"""Another way than a line's own variance must save this share of the stock."""
_FEWEST_ORIGINS, _MOST_TRIALS = 4, 12_000
_PRIOR_SEASON_ERROR = 0.1
_MOST_EXCESS = 4.0
"""In variances. Capping each trial's part (winsorising) keeps a few jumps from setting the drift
of all lines; the factor sees to the tail."""


class Trials(NamedTuple):
    """Past forecasts, each of one line for a few periods from one origin, and what came of them."""

    origin: Integers
    pace: Integers
    level: Floats
    """Units a day."""
    long_mean: Floats
    level_error: Floats
    """Both as in SMOOTHED."""
    dispersion: Floats
    """WAYS × trials: a period's variance over its mean."""
    exposure: Floats
    """Trials × periods: days, times the season and the events."""
    sold: Floats
    """Trials × periods."""
    log_season: Floats
    """The logarithm of the mean seasonal index of those periods."""


class Errors(NamedTuple):
    """The parameters of the variance; all but the last are by pace."""

    way: Integers
    """Which of WAYS estimates the dispersion."""
    drift: Floats
    """The variance of the relative change in a level since its origin."""
    factor: Floats
    season_error: float


def uncalibrated() -> Errors:
    """Give the parameters that hold where the history is too short to try forecasts on."""
    return Errors(np.full(PACES, OWN), np.zeros(PACES), np.ones(PACES), _PRIOR_SEASON_ERROR)


def without_drift(dispersion: Floats, drift: Floats, period_units: Floats) -> Floats:
    """Take from a dispersion of one-step errors the part that the drift already accounts for."""
    found: Floats = np.maximum(dispersion - drift * period_units, dispersion / 2)
    return found


def calibrate(trials: Trials, period_days: float) -> Errors:
    """Fit the variance to past errors. With few, the forecasts' own dispersion stands."""
    errors = uncalibrated()
    if len(np.unique(trials.origin)) < _FEWEST_ORIGINS:
        return errors
    errors = errors._replace(drift=_drift(trials))
    errors = errors._replace(season_error=_season_error(trials, errors, period_days))
    for pace in np.unique(trials.pace):
        chosen = np.flatnonzero(trials.pace == pace)
        chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_TRIALS), dtype=int)]
        some = Trials._make(cells.take(chosen, int(cells is trials.dispersion)) for cells in trials)
        errors.way[pace], errors.factor[pace] = _way_and_factor(some, errors, period_days)
    return errors


def _variance(trials: Trials, errors: Errors, way: int, period_days: float) -> Floats:
    """Give the variance of each trial's total, before the factor."""
    mean, drift = trials.level * trials.exposure.sum(axis=1), errors.drift[trials.pace]
    dispersion = without_drift(trials.dispersion[way], drift, trials.long_mean * period_days)
    counting, lumpiness = split_dispersion(dispersion, trials.long_mean)
    dispersion = counting + lumpiness * np.sqrt(mean / period_days / trials.sold.shape[1])
    relative = dispersion * trials.level_error / trials.level + drift
    found: Floats = (
        dispersion * mean + (relative + errors.season_error * trials.log_season**2) * mean**2
    )
    return found


def _drift(trials: Trials) -> Floats:
    """Estimate the drift from how the errors of different periods from one origin go together."""

    def of_pairs(cells: Floats) -> Floats:
        products: Floats = cells.sum(axis=1) ** 2 - (cells**2).sum(axis=1)
        return products

    level, dispersion = trials.level, trials.dispersion[OWN]
    mean, pairs = level * trials.exposure.sum(axis=1), of_pairs(trials.exposure)
    excess = of_pairs(trials.sold - level[:, None] * trials.exposure)
    excess -= dispersion * level * trials.level_error * pairs
    weight = 1 / (dispersion * mean + 0.1 * mean**2)  # roughly the inverse of the variance
    found, scale, sales = (
        np.bincount(trials.pace, cells, PACES)
        for cells in ((weight * excess).clip(-_MOST_EXCESS, _MOST_EXCESS), weight * level**2 * pairs, trials.sold.any(axis=1))
    )
    drift: Floats = ratio(found, scale).clip(0, 1) * sales / (sales + _PRIOR_SALES)
    return drift


def _season_error(trials: Trials, errors: Errors, period_days: float) -> float:
    """Estimate how much more the forecasts miss by, the further the season is from its mean."""
    mean, size = trials.level * trials.exposure.sum(axis=1), trials.log_season**2
    usual = _variance(trials, errors._replace(season_error=0.0), OWN, period_days)
    # Weighted by units, as a fill rate is.
    weight = size * ratio(mean, usual + 0.1 * mean**2)
    excess = (trials.sold.sum(axis=1) - mean) ** 2 - usual
    if (scale := (weight * size * mean**2).sum()) <= 0:
        return _PRIOR_SEASON_ERROR
    return float(np.clip((weight * excess).sum() / scale, 0, 1))


def _way_and_factor(trials: Trials, errors: Errors, period_days: float) -> tuple[int, float]:
    """Replay one pace's trials as order-up-to cycles, with each way and several factors.

    The best way is the one that would have held least stock for the fill rate.
    """
    periods = trials.sold.shape[1]
    lead, days = periods // 3, periods * period_days
    means, sold = trials.level[:, None] * trials.exposure, trials.sold.clip(min=0)
    mean, in_all, in_lead = means.sum(axis=1), sold.sum(axis=1), sold[:, :lead].sum(axis=1)
    lead_days = days * np.minimum(means[:, :lead].sum(axis=1) / mean, 0.99)
    lines = bare_lines(len(mean), demand=mean / days * DAYS_PER_YEAR, fill_rate=_FILL_RATE)
    origin = np.unique(trials.origin, return_inverse=True)[1]
    excess = np.zeros((len(WAYS), len(_LOG_FACTORS), origin.max() + 1))
    exact, held = np.zeros((2, len(WAYS)))
    for way in WAYS:
        variance, stock = _variance(trials, errors, way, period_days), []
        for at, log_factor in enumerate(_LOG_FACTORS):
            lines["weekly_demand_sd"] = np.sqrt(math.exp(log_factor) * variance * WEEK / days)
            level = (
                mean + service_at(lines, days - lead_days, lead_days, math.inf, lead_days)["cover"]
            )
            short = (in_all - level).clip(min=0) - (in_lead - level).clip(min=0)
            excess[way, at] = np.bincount(origin, short - (1 - _FILL_RATE) * (in_all - in_lead))
            stock.append(((level - in_all).clip(min=0) + (level - in_lead).clip(min=0)).sum())
        # The shortage falls as the factor rises; find where it crosses what is allowed.
        exact[way] = np.interp(0.0, -excess[way].sum(axis=1), _LOG_FACTORS)
        held[way] = (
            np.interp(exact[way], _LOG_FACTORS, stock) if excess[way, -1].sum() <= 0 else np.inf
        )
    sales = (in_all > 0).sum()
    is_clear = sales >= _PRIOR_SALES and held.min() < (1 - _CLEAR_GAIN) * held[OWN]
    way = int(held.argmin()) if is_clear else OWN
    # A promotion at all stores at once is one piece of evidence, so the origins give the error.
    middle = len(_LOG_FACTORS) // 2
    slope = (excess[way, middle - 1] - excess[way, middle + 1]).sum() / (
        2 * _LOG_FACTORS[middle + 1]
    )
    signal = (slope * _PRIOR_DEVIATION) ** 2
    trust = ratio(signal, signal + excess[way, middle].var() * excess.shape[2])
    return way, math.exp(exact[way] * min(float(trust), sales / (sales + _PRIOR_SALES)))

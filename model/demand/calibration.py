"""Measure how uncertain the forecasts are, from those made at earlier origins.

This is rolling-origin evaluation (Tashman, 2000): each forecast rests only on the periods before
its origin. The variance of the error in a total with the mean m is modelled as

    factor × (dispersion × m + (level's error + drift) × m²) + season's error × season's variance

The drift is estimated by the method of moments. The factor is the one with which order-up-to levels
would have served 95% in ordinary weeks, since real errors are not quite gamma distributed. The
season's error is the one with which they would have in peak weeks too. Slow, medium and fast
movers, the three *paces*, each get their own drift and factor.
"""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.calendar.covers import bare_lines, service_at
from consignflow.model.demand.daily import season_variance, split_dispersion
from consignflow.model.demand.observations import WEEK, ratio
from consignflow.model.demand.pooling import OWN, WAYS
from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers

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
_PRIOR_SEASON_ERROR, _SEASON_ERRORS = 0.1, (0.0, 0.1, 0.25, 0.5, 1.0)
_PEAK_INDEX = 1.3
_MOST_EXCESS = 4.0
"""In variances. Capping each trial's part (winsorising) keeps a few jumps from setting the drift
of all lines; the factor sees to the tail. Slow movers are exempt: every sale is a jump."""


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
    season: Floats
    """Trials × periods: the seasonal index."""

    def only(self, chosen: Flags) -> "Trials":
        """Keep some trials, evenly thinned out to _MOST_TRIALS."""
        at = np.flatnonzero(chosen)
        at = at[np.linspace(0, len(at) - 1, min(len(at), _MOST_TRIALS), dtype=int)]
        return Trials._make(cells.take(at, int(cells is self.dispersion)) for cells in self)

    def by_period(self) -> "Trials":
        """Make each period a trial of its own."""
        periods = self.sold.shape[1]
        once = (cells.repeat(periods, axis=-1) for cells in self[:-3])
        return Trials._make([*once, *(cells.reshape(-1, 1) for cells in self[-3:])])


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
    is_peak = (trials.season * (trials.exposure > 0)).max(axis=1) > _PEAK_INDEX
    for pace in np.unique(trials.pace):
        is_ordinary = (trials.pace == pace) & ~is_peak
        if len(np.unique(trials.origin[is_ordinary])) >= _FEWEST_ORIGINS:
            found = _way_and_factor(trials.only(is_ordinary), errors, period_days)
            errors.way[pace], errors.factor[pace] = found
    if not is_peak.any():
        return errors
    # A peak that comes a week early or late evens out over a whole trial, but not in one period.
    peaks = trials.only(is_peak)
    single = peaks.by_period()
    both = (peaks, single.only((single.season * (single.exposure > 0))[:, 0] > _PEAK_INDEX))
    return errors._replace(
        season_error=max(_season_error(each, errors, period_days) for each in both)
    )


def _variance(trials: Trials, errors: Errors, period_days: float) -> Floats:
    """Give the variance of each trial's total."""
    means, drift = trials.level[:, None] * trials.exposure, errors.drift[trials.pace]
    dispersion = trials.dispersion[errors.way[trials.pace], np.arange(len(drift))]
    dispersion = without_drift(dispersion, drift, trials.long_mean * period_days)
    counting, lumpiness = split_dispersion(dispersion, trials.long_mean)
    mean, daily = means.sum(axis=1), means / period_days
    noise = counting * mean + lumpiness * (means * np.sqrt(daily)).sum(axis=1)
    relative = dispersion * trials.level_error / trials.level + drift
    of_season = season_variance(daily, trials.season).sum(axis=1) * period_days
    found: Floats = errors.factor[trials.pace] * (noise + relative * mean**2)
    return found + errors.season_error * of_season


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
    cap = np.where(trials.pace > 0, _MOST_EXCESS, np.inf)
    found, scale, sales = (
        np.bincount(trials.pace, cells, PACES)
        for cells in (
            (weight * excess).clip(-cap, cap),
            weight * level**2 * pairs,
            trials.sold.any(axis=1),
        )
    )
    drift: Floats = ratio(found, scale).clip(0, 1) * sales / (sales + _PRIOR_SALES)
    return drift


def _replay(trials: Trials, errors: Errors, period_days: float) -> tuple[Floats, float]:
    """Replay the trials as order-up-to cycles, whose first third is the lead time.

    Returns the shortage beyond what the fill rate allows, by origin, and a measure of the stock.
    """
    periods = trials.sold.shape[1]
    lead, days = periods // 3, periods * period_days
    means, sold = trials.level[:, None] * trials.exposure, trials.sold.clip(min=0)
    mean, in_all, in_lead = means.sum(axis=1), sold.sum(axis=1), sold[:, :lead].sum(axis=1)
    lead_days = days * np.minimum(means[:, :lead].sum(axis=1) / mean, 0.99)
    lines = bare_lines(
        len(mean),
        demand=mean / days * DAYS_PER_YEAR,
        weekly_demand_sd=np.sqrt(_variance(trials, errors, period_days) * WEEK / days),
        fill_rate=_FILL_RATE,
    )
    level = mean + service_at(lines, days - lead_days, lead_days, math.inf, lead_days)["cover"]
    if (sold == sold.round()).all():
        level = np.ceil(level - 1e-6)  # as top-ups are
    short = (in_all - level).clip(min=0) - (in_lead - level).clip(min=0)
    origin = np.unique(trials.origin, return_inverse=True)[1]
    excess = np.bincount(origin, short - (1 - _FILL_RATE) * (in_all - in_lead)).astype(float)
    return excess, float(((level - in_all).clip(min=0) + (level - in_lead).clip(min=0)).sum())


def _way_and_factor(trials: Trials, errors: Errors, period_days: float) -> tuple[int, float]:
    """Find one pace's factor, and the way that would have held least stock for the fill rate."""
    exact, held = np.zeros((2, len(WAYS)))
    excesses = []
    for way in WAYS:
        tried = (
            errors._replace(way=np.full(PACES, way), factor=np.full(PACES, math.exp(log_factor)))
            for log_factor in _LOG_FACTORS
        )
        excess, stock = zip(*(_replay(trials, each, period_days) for each in tried), strict=True)
        excesses.append(np.array(excess))
        # The shortage falls as the factor rises; find where it crosses what is allowed.
        exact[way] = np.interp(0.0, -np.sum(excess, axis=1), _LOG_FACTORS)
        held[way] = np.interp(exact[way], _LOG_FACTORS, stock) if excess[-1].sum() <= 0 else np.inf
    is_clear = _evidence(trials) >= 0.5 and held.min() < (1 - _CLEAR_GAIN) * held[OWN]
    way = int(held.argmin()) if is_clear else OWN
    # A promotion at all stores at once is one piece of evidence, so the origins give the error.
    lower, usual, higher = excesses[way][1:4]
    signal = ((lower - higher).sum() / (2 * _LOG_FACTORS[3]) * _PRIOR_DEVIATION) ** 2
    trust = float(ratio(signal, signal + usual.var() * len(usual)))
    # Too little stock is the dearer mistake, so only a lower factor is doubted for that.
    return way, math.exp(exact[way] * min(trust if exact[way] < 0 else 1, _evidence(trials)))


def _season_error(trials: Trials, errors: Errors, period_days: float) -> float:
    """Find the season's error with which these trials, all in peaks, get the fill rate."""
    tried = (errors._replace(season_error=error) for error in _SEASON_ERRORS)
    excess = np.array([_replay(trials, each, period_days)[0].sum() for each in tried])
    exact = float(np.interp(0.0, -excess, _SEASON_ERRORS))
    return _PRIOR_SEASON_ERROR + _evidence(trials) * (exact - _PRIOR_SEASON_ERROR)


def _evidence(trials: Trials) -> float:
    """Give the weight, from 0 to 1, of what is fitted on these trials."""
    sales = int(trials.sold.any(axis=1).sum())
    return sales / (sales + _PRIOR_SALES)

"""Fit each line's forecast: its level, and the variance of its errors."""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.demand.calibration import (
    PACES,
    Errors,
    Trials,
    calibrate,
    uncalibrated,
    without_drift,
)
from consignflow.model.demand.daily import split_dispersion
from consignflow.model.demand.observations import WEEK, Observations, ratio
from consignflow.model.demand.pooling import WAYS, Observed, pooled
from consignflow.model.demand.season import Season
from consignflow.model.demand.smoothing import smooth
from consignflow.model.demand.tallies import tallies
from consignflow.model.records import DAYS_PER_YEAR, Floats, Integers, Records

_MIXES = np.array(
    [[0.96, 0.03, 0.01], [0.7, 0.25, 0.05], [0.4, 0.45, 0.15], [0.15, 0.65, 0.2], [0.1, 0.45, 0.45]]
)
"""Starting weights of the long, medium and short smoother, among which each pace chooses."""
_USUAL_MIX, _FEWEST_SALES = 1, 50
"""The mix of a pace with fewer sales than this to choose by."""
_PACE_SHARES = (0.2, 0.7)
"""Shares of the periods with a sale, at which slow movers become medium, and medium fast."""
_HORIZON_DAYS = 21
"""Of the trial forecasts: about a lead time and an interval, and at least two periods."""
_SPREAD = 1.5
"""Totals of so many periods or more are too coarse to try forecasts on."""
_TRIAL_YEARS = 2
_SAMPLED_LINES = 8_000
_ROUNDING = 1e-12

FITTED = np.dtype(
    [
        ("level", np.float64),  # units a day, at a seasonal index of 1
        ("pooling", np.float64),  # the factor by which pooling moved the line's own mean
        ("counting", np.float64),  # see split_dispersion; NaN if the noise is unknown
        ("lumpiness", np.float64),
        ("level_error", np.float64),  # variance of the level's relative error
    ]
)


class Fit(NamedTuple):
    lines: Records
    """A FITTED record for each line."""
    season_error: float
    """The factor on `season_variance`."""


def fit_levels(observed: Observations, season: Season, earlier_season: Season) -> Fit:
    """Forecast each line's level at the end of its history, and say how uncertain that is.

    Args:
        observed: The sales, with no exposure in gaps or before a launch.
        season: The seasonal indices from all of them.
        earlier_season: Those that were known a year before, for the trial forecasts.
    """
    sample = np.flatnonzero(
        observed.consignee % math.ceil(len(observed.item) / _SAMPLED_LINES) == 0
    )
    sample = sample[:: math.ceil(len(sample) / (2 * _SAMPLED_LINES))]
    mixes, errors = _try_earlier_origins(observed.of_lines(sample), earlier_season)

    indices, periods = season.by_period(observed.edges), len(observed.lengths)
    period_days = float(observed.lengths.mean())

    def smoothed(lines: Observations) -> tuple[Integers, Records]:
        recent = lines.of_periods(max(periods - round(DAYS_PER_YEAR / period_days), 0), periods)
        tally = tallies(recent.sold, recent.exposure)
        share = ratio(tally["sales"], tally["before"] + tally["since"], 1.0)
        pace, rows = np.searchsorted(_PACE_SHARES, share), season.rows(lines.item)
        return pace, smooth(lines, indices, rows, _MIXES[mixes[pace]], np.array([periods]))[:, 0]

    pace, now = map(np.concatenate, zip(*observed.in_blocks(smoothed), strict=True))
    pooling, dispersions = _pooled(now, observed)

    found, drift = np.zeros(len(now), FITTED), errors.drift[pace]
    found["level"], found["pooling"] = now["level"] * pooling, pooling
    dispersion = dispersions[errors.way[pace], np.arange(len(now))]
    dispersion = without_drift(dispersion, drift, now["long_mean"] * period_days)
    level_error = ratio(np.nan_to_num(dispersion) * now["level_error"], found["level"])
    found["counting"], found["lumpiness"] = errors.factor[pace] * split_dispersion(
        dispersion, now["long_mean"]
    )
    found["level_error"] = errors.factor[pace] * (level_error + drift * (dispersion > _ROUNDING))
    return Fit(found, errors.season_error)


def _pooled(known: Records, observed: Observations) -> tuple[Floats, Floats]:
    """Give the factor by which pooling moves each line's mean, and WAYS × lines of dispersion."""
    pooling, dispersion = np.ones(len(known)), np.zeros((len(WAYS), len(known)))
    if (sells := known["level"] > 0).any():
        mean, own = known["long_mean"][sells] * WEEK, known["dispersion"][sells]
        variance = np.where(own < _ROUNDING * mean, 0, own * mean)
        evidence = (known["days"][sells] / WEEK, known["sales"][sells].clip(min=1))
        fitted = pooled(
            Observed(mean, variance, *evidence, observed.item[sells], observed.consignee[sells])
        )
        pooling[sells] = fitted.mean / mean
        for way in WAYS:
            dispersion[way, :][sells] = fitted.variances[way] / fitted.mean
    return pooling, dispersion


def _try_earlier_origins(observed: Observations, season: Season) -> tuple[Integers, Errors]:
    """Forecast from origins in the last years, to choose each pace's mix and to measure errors."""
    periods, period_days = len(observed.lengths), float(observed.lengths.mean())
    horizon, year = max(round(_HORIZON_DAYS / period_days), 2), round(DAYS_PER_YEAR / period_days)
    first = max(periods - max(_TRIAL_YEARS * year, 24), min(8, periods // 3), 2)
    if periods - year >= year // 4:  # origins in the first year had no season to go by
        first = max(first, year)
    step = horizon if periods - first > 8 * horizon else 1
    # Counted from the history's start, so that most origins are the same on successive nights.
    origins = np.arange(first + -first % step, periods - horizon + 1, step)
    indices, rows = season.by_period(observed.edges), season.rows(observed.item)
    mixes, ahead = np.full(PACES, _USUAL_MIX), origins[:, None] + np.arange(horizon)
    if not len(origins):
        return mixes, uncalibrated()
    exposure, sold = (observed.exposure * indices[rows])[:, ahead], observed.units[:, ahead]
    by_mix = [
        smooth(observed, indices, rows, np.tile(mix, (len(rows), 1)), origins) for mix in _MIXES
    ]
    pace = np.searchsorted(_PACE_SHARES, by_mix[0]["selling_share"])
    is_tried = (by_mix[0]["level"] > 0) & exposure.any(axis=2)
    if observed.smoothing is not None:  # shares of a longer total would pass for steady sales
        is_tried &= observed.smoothing[:, ahead].max(axis=2)[observed.consignee] < _SPREAD

    # Dividing by a line's size makes a squared error grow as its cost does: with the units.
    size = np.sqrt(ratio((observed.units**2).sum(axis=1), (observed.exposure > 0).sum(axis=1)))
    misses = (sold.sum(axis=2) - known["level"] * exposure.sum(axis=2) for known in by_mix)
    losses = [
        np.bincount(pace[is_tried], ratio(miss**2, size[:, None])[is_tried], PACES)
        for miss in misses
    ]
    sales = np.bincount(pace[is_tried], sold[is_tried].any(axis=1), PACES)
    mixes = np.where(sales >= _FEWEST_SALES, np.argmin(losses, axis=0), mixes)

    known = np.choose(mixes[pace], by_mix)
    at_origins = [_pooled(known[:, origin], observed) for origin in range(len(origins))]
    pooling, dispersion = (np.stack(parts, axis=-1) for parts in zip(*at_origins, strict=True))
    is_tried &= np.isfinite(dispersion).all(axis=0)
    trials = Trials(
        np.nonzero(is_tried)[1],
        pace[is_tried],
        (known["level"] * pooling)[is_tried],
        known["long_mean"][is_tried],
        known["level_error"][is_tried],
        dispersion[:, is_tried],
        exposure[is_tried],
        sold[is_tried],
        indices[rows][:, ahead][is_tried],
    )
    return mixes, calibrate(trials, period_days)

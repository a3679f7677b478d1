"""Each line's level, by simple exponential smoothing of its seasonally adjusted sales.

Three smoothers with a long, a medium and a short memory run side by side. Each is a discounted sum
of units over a discounted sum of exposure, so periods out of stock are skipped and a quiet season
weighs little. Their mix starts from weights that suit the line's peers, and tilts towards the
smoother that has lately forecast this line best (dynamic model averaging: Raftery, Kárný and
Ettler, 2010). So a steady line keeps a long memory, and one that changes follows the change.
"""

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.demand.observations import WEEK, Observations
from consignflow.model.records import Floats, Integers, Records

_WEIGHTS = (0.01, 0.07, 0.3)
"""Of the latest week, in each smoother."""
_SMOOTHERS, _TILT, _ERRORS = 3, 3, 4
_TILT_WEIGHT, _ERROR_WEIGHT = 0.1, 0.01
"""Of the latest week, in the errors that tilt the mix and in those that give the variance."""
_PRIOR_SALES = 3.0
"""The long-run mean counts as this many sales in the other two, which steadies sparse lines."""

SMOOTHED = np.dtype(
    [
        ("level", np.float64),  # units a day, at a seasonal index of 1
        ("level_error", np.float64),  # the level's variance over a day's: 1 / effective days
        ("long_mean", np.float64),  # units a day, by the smoother with the longest memory
        ("days", np.float64),  # of exposure behind that mean, discounted
        ("sales", np.float64),  # periods with a sale, discounted alike
        ("selling_share", np.float64),  # of the periods
        ("dispersion", np.float64),  # variance over mean of one-step errors; NaN with none
    ]
)
"""What is known of a line at a forecast origin."""


def smooth(
    observed: Observations, season: Floats, rows: Integers, mixes: Floats, origins: Integers
) -> Records:
    """Smooth each line's sales, and give lines × origins of SMOOTHED.

    Args:
        observed: The sales.
        season: The seasonal index of each period, in several rows.
        rows: Each line's row of `season`.
        mixes: Lines × 3: the weights from which each line's mix of the smoothers starts.
        origins: Rising numbers of periods. A record rests only on the periods before its origin.
    """
    found = np.zeros((len(rows), len(origins)), SMOOTHED)
    weeks = observed.lengths[:, None] / WEEK
    kept = (1 - np.array([*_WEIGHTS, _TILT_WEIGHT, _ERROR_WEIGHT])) ** weeks
    smoothing = np.ones((1, len(weeks))) if observed.smoothing is None else observed.smoothing
    reporter = np.minimum(observed.consignee, len(smoothing) - 1)
    # One layout of the arrays, so that the kernel is compiled once.
    sold, exposure = (np.ascontiguousarray(cells) for cells in observed[:2])
    smoothing = np.ascontiguousarray(smoothing)
    _smooth(
        sold,
        exposure,
        season,
        rows,
        smoothing,
        reporter,
        kept,
        mixes,
        origins,
        np.empty((5, _SMOOTHERS)),
        found,
    )
    return found


@kernel
def _smooth(
    sold: Floats,
    exposure: np.ndarray,
    season: Floats,
    rows: Integers,
    smoothing: Floats,
    reporter: Integers,
    kept: Floats,
    mixes: Floats,
    origins: Integers,
    work: Floats,
    out: Records,
) -> None:
    """`kept` is periods × (the smoothers, _TILT, _ERRORS): the discount factor of each sum."""
    units, days, squares, losses, levels = work[0], work[1], work[2], work[3], work[4]
    for line in range(len(sold)):
        for k in range(_SMOOTHERS):
            units[k] = days[k] = squares[k] = losses[k] = levels[k] = 0.0
        level = error = periods = sales = recent_sales = squared = scored = 0.0
        origin = 0
        for t in range(origins[-1]):
            seen, actual = exposure[line, t] * season[rows[line], t], sold[line, t]
            if seen > 0.0:
                if periods > 0.0:
                    for k in range(_SMOOTHERS):
                        losses[k] = (
                            losses[k] * kept[t, _TILT] + (actual - levels[k] * seen) ** 2 / seen
                        )
                    recent_sales = recent_sales * kept[t, _TILT] + (actual > 0)
                    # Part of an error is the level's own; spreading a long total hides noise.
                    miss = (actual - level * seen) ** 2 / (1 + error * seen)
                    squared = squared * kept[t, _ERRORS] + miss * smoothing[reporter[line], t]
                    scored = scored * kept[t, _ERRORS] + (actual + level * seen) / 2
                periods, sales = periods * kept[t, 0] + 1, sales * kept[t, 0] + (actual > 0)
                for k in range(_SMOOTHERS):
                    units[k], days[k] = units[k] * kept[t, k] + actual, days[k] * kept[t, k] + seen
                    squares[k] = squares[k] * kept[t, k] ** 2 + seen
                if units[0] <= 0.0:
                    level = levels[0] = levels[1] = levels[2] = 0.0
                else:
                    # A line that sells many units in every period needs no steadying.
                    sparseness = max(1 - sales / periods, periods / (periods + units[0]))
                    prior_days = _PRIOR_SALES * sparseness * days[0] / sales
                    level, error = _mixed_level(work, mixes[line], prior_days, recent_sales)
            if t + 1 == origins[origin]:
                found, origin = out[line, origin], origin + 1
                found.level, found.level_error, found.long_mean = level, error, levels[0]
                found.days, found.sales = days[0], sales
                found.selling_share = sales / max(periods, 1.0)
                found.dispersion = squared / scored if scored > 0.0 else np.nan


@inlined
def _mixed_level(
    work: Floats, mix: Floats, prior_days: float, evidence: float
) -> tuple[float, float]:
    """Update each smoother's level in `work`, and give the mix's level and its error.

    A smoother's weight is its share of `mix` times the Gaussian likelihood of its recent errors,
    counted over `evidence` sales.
    """
    units, days, squares, losses, levels = work[0], work[1], work[2], work[3], work[4]
    long_mean, long_error = units[0] / days[0], squares[0] ** 0.5 / days[0]
    least = min(losses[0], losses[1], losses[2])
    total = level = error = 0.0
    for k in range(_SMOOTHERS):
        own = days[k] / (days[k] + prior_days)
        levels[k] = own * max(units[k], 0.0) / days[k] + (1 - own) * long_mean
        weight = mix[k] * ((least / losses[k]) ** (evidence / 2) if losses[k] > least else 1.0)
        total, level = total + weight, level + weight * levels[k]
        error += weight * (own * squares[k] ** 0.5 / days[k] + (1 - own) * long_error)
    return level / total, (error / total) ** 2

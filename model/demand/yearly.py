"""Each line's mean sales and their variance over a window of periods, corrected for the season."""

import numpy as np

from consignflow.model.demand.observations import WEEK, Observations, ratio
from consignflow.model.records import DAYS_PER_YEAR, Floats


def mean_and_variance(observed: Observations, season: Floats) -> tuple[Floats, Floats]:
    """Give each line's units a day at a seasonal index of 1, and the variance of a week's units.

    `season` is the index of each line and period. The variance is NaN with under two periods.
    """
    lengths, units = observed.lengths, observed.units
    if abs(lengths.sum() - DAYS_PER_YEAR) < WEEK:  # a whole year's sales need no correction
        season = season / np.average(season, axis=1, weights=lengths)[:, None]
    days = observed.exposure * season
    mean = ratio(units.sum(axis=1).clip(min=0), days.sum(axis=1))
    # Spreading a longer total over several periods smooths them by as much.
    smoothing = np.ones(1) if observed.smoothing is None else observed.smoothing[observed.consignee]
    squares = ratio((units - mean[:, None] * days) ** 2 * smoothing * WEEK, days).sum(axis=1)
    count = (days > 0).sum(axis=1)
    freedom = count - ratio(((days > 0) * smoothing).sum(axis=1), count)
    return mean, ratio(squares, freedom * (freedom > 0.5), np.nan)

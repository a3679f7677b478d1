"""A forecast by day: the mean of each line's demand, and its variance."""

from typing import NamedTuple

import numpy as np

from consignflow.model.demand.observations import ratio
from consignflow.model.records import Flags, Floats

_SEASON_ERROR_DAYS = 14
"""An error in a seasonal index, or in an event's factor, lasts about this long."""


class Daily(NamedTuple):
    """The demand of some lines on consecutive days.

    The variance of a line's total over several days is

        Σ noise + level_error × (Σ mean)²

    since noise is independent from day to day, and an error in the level is common to all days.
    """

    first_day: int
    """The day of column 0, counted from 1970-01-01."""
    mean: Floats
    """Units, as lines × days."""
    noise: Floats
    """Variance in units², as lines × days."""
    level_error: Floats
    """By line: the variance of the relative error of its level."""
    is_whole: Flags
    """By line: its history has only whole numbers, so its demand is a count."""


def split_dispersion(dispersion: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """Split a variance-to-mean ratio, measured at `usual` units a day, for use at other rates.

    At m units a day the ratio is counting + lumpiness × √m. The noise of counting, as in a Poisson
    process, is in proportion to the mean. The rest grows faster, by Taylor's power law.
    """
    return np.minimum(dispersion, 1), ratio(np.maximum(dispersion - 1, 0), np.sqrt(usual))


def season_variance(mean: Floats, index: Floats) -> Floats:
    """Give the noise that a day's `mean` gains for each unit of the season's error.

    The further the `index` of the season and the events is from 1, the less sure it is.
    """
    found: Floats = (mean * np.log(index.clip(min=0.25))) ** 2 * _SEASON_ERROR_DAYS
    return found

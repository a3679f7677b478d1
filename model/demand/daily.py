"""A forecast by day: the mean of each line's demand, and its variance."""

from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import kernel
from consignflow.model.demand.observations import ratio
from consignflow.model.records import Flags, Floats, Integers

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


def span_sums(cells: Floats, row: Integers, first: Integers | int, stop: Integers | int) -> Floats:
    """Sum each of the rows `row`, from its column `first` to just before its column `stop`.

    Columns outside the table count as zero.
    """
    spans, sums = np.empty((3, len(row)), np.int64), np.empty(len(row))
    spans[0], spans[1], spans[2] = row, first, stop
    _sum_spans(cells, spans, sums)
    return sums


@kernel
def _sum_spans(cells: Floats, spans: Integers, sums: Floats) -> None:
    for at in range(len(sums)):
        days, total = cells[spans[0, at]], 0.0
        for day in range(max(spans[1, at], 0), min(spans[2, at], len(days))):
            total += days[day]
        sums[at] = total


def split_dispersion(dispersion: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """Split a variance-to-mean ratio, measured at `usual` units a day, for use at other rates.

    At m units a day the ratio is counting + lumpiness × √m. The noise of counting, as in a Poisson
    process, is in proportion to the mean. The rest grows faster, by Taylor's power law.
    """
    return np.minimum(dispersion, 1), ratio(np.maximum(dispersion - 1, 0), np.sqrt(usual))


def noise_of(mean: Floats, counting: Floats, lumpiness: Floats) -> Floats:
    """Give the variance of `mean`, as lines × days, from each line's `split_dispersion`."""
    noise = np.empty(mean.shape)
    _fill_noise(mean, counting, lumpiness, noise)
    return noise


@kernel
def _fill_noise(mean: Floats, counting: Floats, lumpiness: Floats, noise: Floats) -> None:
    for line in range(len(mean)):
        means, out, fixed, growing = mean[line], noise[line], counting[line], lumpiness[line]
        for day in range(len(means)):
            out[day] = means[day] * (fixed + growing * np.sqrt(means[day]))


def season_variance(mean: Floats, index: Floats) -> Floats:
    """Give the noise that a day's `mean` gains for each unit of the season's error.

    The further the `index` of the season and the events is from 1, the less sure it is.
    """
    found: Floats = (mean * np.log(index.clip(min=0.25))) ** 2 * _SEASON_ERROR_DAYS
    return found

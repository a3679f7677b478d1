"""Each line's mean sales and their variation, over the periods in which it could have sold."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers
from consignflow.schemas.periods import WEEK
from consignflow.tasks.estimate.selling_periods import has_stopped, reporting, started

_LINES_AT_ONCE = 50_000
_SAMPLED_LINES = 50_000
_LEAST_SILENT_DAYS = 28
"""A line has not stopped until it has been silent for this long."""


@dataclass(frozen=True)
class Sample:
    """The sales of some lines, or of all if they are few, on which estimates are calibrated."""

    lines: Integers
    """Their places in the history's lines."""
    sold: Floats
    """Units, as lines × periods."""
    observed: Flags
    """Whether the line could have sold in that period."""
    lengths: Integers
    """Of the periods, in days."""


def moments(
    sold: Floats, lengths: Integers, firsts: Integers, sold_before: Flags
) -> tuple[pl.DataFrame, Sample]:
    """Give the sample mean and deviation of each row of `sold`: units, as lines × periods.

    `lengths` are the periods' days. Consignee c's first line is firsts[c]. `sold_before` marks the
    lines that had sales before these periods, and so are not new.

    The columns are demand, weekly_demand_sd, the `weeks` that they rest on, the number of periods
    with `sales`, and whether the line has `stopped`. Also gives a sample of whole consignees.
    """
    selling = np.zeros((len(firsts), len(lengths)), np.int64)
    for period in range(len(lengths)):
        selling[:, period] = np.add.reduceat(sold[:, period] > 0, firsts, dtype=np.int64)
    reported = reporting(selling, np.logical_or.reduceat(sold_before, firsts))
    consignee_of = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(sold)))
    pieces = (slice(first, first + _LINES_AT_ONCE) for first in range(0, len(sold), _LINES_AT_ONCE))
    described = pl.concat(
        _of_lines(sold[piece], lengths, reported[consignee_of[piece]], sold_before[piece])
        for piece in pieces
    )
    lines = np.flatnonzero(consignee_of % math.ceil(len(sold) / _SAMPLED_LINES) == 0)
    lines = lines[:: math.ceil(len(lines) / (2 * _SAMPLED_LINES))]
    observed = reported[consignee_of[lines]] & started(sold[lines] > 0, sold_before[lines])
    return described, Sample(lines, sold[lines], observed, lengths)


def mean_and_variance(
    sold: Floats, lengths: Integers, observed: Flags
) -> tuple[Floats, Floats, Floats]:
    """Give each row's weekly mean and variance, and the number of weeks that they rest on.

    `sold` is units, as lines × periods, and must be 0 outside the `observed` periods. `lengths` are
    the periods' days. The variance is NaN with fewer than two observed periods.
    """
    weeks = (observed * lengths).sum(axis=1) / WEEK
    mean = np.maximum(sold.sum(axis=1), 0) / np.maximum(weeks, 1 / WEEK)
    # A period's variance grows with its length, so each is scaled to a week.
    excess = (sold - mean[:, None] * lengths / WEEK) * observed
    freedom = observed.sum(axis=1) - 1
    variance = (excess**2 * WEEK / lengths).sum(axis=1) / np.where(freedom > 0, freedom, np.nan)
    return mean, variance, weeks


def _of_lines(sold: Floats, lengths: Integers, reported: Flags, sold_before: Flags) -> pl.DataFrame:
    sells = sold > 0
    since_start = started(sells, sold_before)
    weekly_mean, variance, weeks = mean_and_variance(sold, lengths, reported & since_start)
    least_silence = math.ceil(_LEAST_SILENT_DAYS / lengths.max())
    return pl.DataFrame(
        {
            "demand": weekly_mean * DAYS_PER_YEAR / WEEK,
            "weekly_demand_sd": np.sqrt(variance),
            "weeks": weeks,
            "sales": sells.sum(axis=1),
            "stopped": has_stopped(sells, since_start, least_silence),
        },
        nan_to_null=True,
    )

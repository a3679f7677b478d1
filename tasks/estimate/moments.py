"""Each line's mean sales and their variation, over the periods in which it could have sold."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers
from consignflow.schemas.periods import WEEK, Periods
from consignflow.tasks.estimate.selling_periods import (
    has_stopped,
    reporting_gaps,
    started,
    striking_silence,
)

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
    sold: Floats,
    window: Periods,
    firsts: Integers,
    sold_before: Flags,
    report_days: Integers | None,
    is_seasonal: Flags,
) -> tuple[pl.DataFrame, Sample]:
    """Give the sample mean and deviation of each line, and the silences that bear on them.

    Args:
        sold: Units, as lines × periods.
        window: Those periods.
        firsts: Each consignee's first line.
        sold_before: The lines that had sales before these periods, and so are not new.
        report_days: As in `History`, for these periods.
        is_seasonal: The consignees that close every year, whose gaps are real zeros.

    Returns:
        For each line its demand, weekly_demand_sd, the `weeks` that they rest on, the number of
        periods with `sales`, whether it has `stopped`, and the first day and the days in all of its
        own silence and of its consignee's gap. Also a sample of whole consignees.
    """
    lengths = window.lengths
    selling, units = np.zeros((2, len(firsts), len(lengths)))
    for period in range(len(lengths)):
        selling[:, period] = np.add.reduceat(sold[:, period] > 0, firsts, dtype=np.int64)
        units[:, period] = np.add.reduceat(sold[:, period].clip(min=0), firsts)
    spans = np.broadcast_to(lengths if report_days is None else report_days, selling.shape)
    is_open = _since_opening(selling, np.logical_or.reduceat(sold_before, firsts)) & (spans > 0)
    nobody = reporting_gaps(selling.sum(axis=0)[None], units.sum(axis=0)[None])
    gaps = (reporting_gaps(selling, units) | nobody) & is_open
    reported = is_open & ~(gaps & ~is_seasonal[:, None])
    consignee_of = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(sold)))
    pieces = (slice(first, first + _LINES_AT_ONCE) for first in range(0, len(sold), _LINES_AT_ONCE))
    described = pl.concat(
        _of_lines(
            sold[piece],
            window,
            reported[consignee_of[piece]],
            gaps[consignee_of[piece]],
            spans[consignee_of[piece]],
            sold_before[piece],
        )
        for piece in pieces
    ).hstack(_first_and_days("gap", gaps & ~reported, window)[consignee_of])
    lines = np.flatnonzero(consignee_of % math.ceil(len(sold) / _SAMPLED_LINES) == 0)
    lines = lines[:: math.ceil(len(lines) / (2 * _SAMPLED_LINES))]
    observed = reported[consignee_of[lines]] & started(sold[lines] > 0, sold_before[lines])
    return described, Sample(lines, sold[lines], observed, lengths)


def mean_and_variance(
    sold: Floats, lengths: Integers, observed: Flags, spans: Integers | None = None
) -> tuple[Floats, Floats, Floats]:
    """Give each row's weekly mean and variance, and the number of weeks that they rest on.

    `sold` is units, as lines × periods, and must be 0 outside the `observed` periods. `lengths` are
    the periods' days, and `spans` those of the totals that each cell is a share of, if longer. The
    variance is NaN with fewer than two observed periods.
    """
    weeks = (observed * lengths).sum(axis=1) / WEEK
    mean = np.maximum(sold.sum(axis=1), 0) / np.maximum(weeks, 1 / WEEK)
    # A period's variance grows with its length, so each is scaled to a week.
    excess = (sold - mean[:, None] * lengths / WEEK) * observed
    # Spreading a longer total over several periods smooths them by as much.
    smoothing = np.ones(1) if spans is None else spans / lengths
    count = observed.sum(axis=1)
    freedom = count - (observed * smoothing).sum(axis=1) / np.maximum(count, 1)
    squares = (excess**2 * smoothing * WEEK / lengths).sum(axis=1)
    variance = squares / np.where(freedom > 0.5, freedom, np.nan)
    return mean, variance, weeks


def _since_opening(lines_selling: Floats, sold_before: Flags) -> Flags:
    """Mark each consignee's periods from its opening on, or from its first report."""
    sells = lines_selling > 0
    # Read backwards, the silence before the first sale is a gap like any other.
    is_late = reporting_gaps(lines_selling[:, ::-1], np.zeros(sells.shape))[:, ::-1]
    return started(sells, sold_before) & ~(is_late & ~np.logical_or.accumulate(sells, axis=1))


def _first_and_days(name: str, marked: Flags, window: Periods) -> pl.DataFrame:
    first = pl.Series(f"{name}_from", window.edges[marked.argmax(axis=1)], pl.Int32).cast(pl.Date)
    return first.to_frame().with_columns(pl.Series(f"{name}_days", marked @ window.lengths))


def _of_lines(
    sold: Floats, window: Periods, reported: Flags, gaps: Flags, spans: Integers, sold_before: Flags
) -> pl.DataFrame:
    sells, lengths = sold > 0, window.lengths
    since_start = started(sells, sold_before)
    observed = reported & since_start
    weekly_mean, variance, weeks = mean_and_variance(sold * (spans > 0), lengths, observed, spans)
    least_silence = math.ceil(_LEAST_SILENT_DAYS / lengths.max())
    silence = np.zeros(sold.shape, bool)
    suspects = (observed & ~sells).any(axis=1) & (4 * sells.sum(axis=1) >= len(lengths))
    silence[suspects] = striking_silence(sold[suspects], (observed & ~gaps)[suspects])
    silence &= np.logical_or.accumulate(sells[:, ::-1], axis=1)[:, ::-1]  # else it has stopped
    return pl.DataFrame(
        {
            "demand": weekly_mean * DAYS_PER_YEAR / WEEK,
            "weekly_demand_sd": np.sqrt(variance),
            "weeks": weeks,
            "sales": sells.sum(axis=1),
            "stopped": has_stopped(sells, since_start, least_silence),
        },
        nan_to_null=True,
    ).hstack(_first_and_days("silence", silence, window))

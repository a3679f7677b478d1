"""Decide in which periods a line could have sold, so that its empty periods count as zeros.

Everything here works on tables of lines, or of consignees, by periods.
"""

import numpy as np

from consignflow.model.records import Flags, Floats, Integers

_CHANCE = 0.002
"""A run of empty periods that is less likely than this is no accident."""
_BUSY_SHARE, _BUSY_PERIODS = 0.8, 3
"""A line or consignee is busy if it sells in this share of its periods, and in at least so many."""
_STEADY_SHARE, _STEADY_GAPS, _STEADY_LINES = 0.6, 0.15, 3
"""The thresholds of a steady consignee, between its first sale and its last.

They are the least share of periods with a sale, the most gaps per period, and the least mean number
of lines that sell in a period with sales.
"""


def started(sells: Flags, sold_before: Flags) -> Flags:
    """Mark each row's periods from its launch on; all of them if it is not new.

    `sells` marks the periods with a sale. A row is new if it had not `sold_before`, has been busy
    since its first sale, and waited for that sale too long for chance. So a slow mover's first sale
    is no launch, and its earlier zeros count.
    """
    count, wait = sells.sum(axis=1), sells.argmax(axis=1)
    periods = sells.shape[1]
    is_busy = (count >= _BUSY_PERIODS) & (count >= _BUSY_SHARE * (periods - wait))
    is_new = is_busy & ~sold_before & (_chance_of_gap(count, periods, wait) < _CHANCE)
    since: Flags = np.arange(periods) >= np.where(is_new, wait, 0)[:, None]
    return since


def reporting(lines_selling: Integers, sold_before: Flags) -> Flags:
    """Mark the periods in which each consignee was open and reported its sales.

    Silence is a gap in the reports only where several lines sell in nearly every period, and
    about as many each time. A customer who orders now and then has real zeros.
    """
    sells = lines_selling > 0
    periods, count = sells.shape[1], np.maximum(sells.sum(axis=1), 1)
    span = periods - sells.argmax(axis=1) - sells[:, ::-1].argmax(axis=1)
    gaps = (sells[:, 1:] & ~sells[:, :-1]).sum(axis=1) - ~sells[:, 0]
    mean = lines_selling.sum(axis=1) / count
    variance = (lines_selling.astype(float) ** 2).sum(axis=1) / count - mean**2
    is_steady = (
        (count >= _BUSY_PERIODS)
        & (count >= _STEADY_SHARE * span)
        & (gaps <= _STEADY_GAPS * span)
        & (mean >= _STEADY_LINES)
        & (mean**2 > 9 * variance)
    )
    reported: Flags = np.where(is_steady[:, None], sells, started(sells, sold_before))
    return reported


def has_stopped(sells: Flags, since_start: Flags, least_periods: int) -> Flags:
    """Mark the lines whose silence at the end is too long to be chance."""
    count, silence = sells.sum(axis=1), sells[:, ::-1].argmax(axis=1)
    chance = _chance_of_gap(count, since_start.sum(axis=1), silence)
    stopped: Flags = (silence >= least_periods) & (chance < _CHANCE)
    return stopped


def _chance_of_gap(count: Integers, periods: Integers | int, gap: Integers) -> Floats:
    """About how likely it is that `count` sales, in random periods, all miss `gap` given ones."""
    chance: Floats = np.clip(1 - count / np.maximum(periods - (gap - 1) / 2, 1), 0, 1) ** gap
    return chance

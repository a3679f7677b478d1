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
_RARE_GAPS = 0.06
_USUALLY_SELLS, _STRIKING_UNITS = 0.9, 30
_RUN_CHANCE = 0.05
"""A silence is striking if chance would give one as long in fewer histories than this."""
_LEAST_EVIDENCE = 7
"""Periods with a sale, for each long silence, that it takes to say that a row usually sells."""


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


def reporting_gaps(lines_selling: Floats, units: Floats) -> Flags:
    """Mark the periods, after its first sale, in which each consignee was shut or did not report.

    Silence is such a gap where the consignee is otherwise steady, in the number of lines that sell
    or in its units, or where it is a `striking_silence`. A customer who orders now and then has
    real zeros.
    """
    sells = lines_selling > 0
    periods, count = sells.shape[1], np.maximum(sells.sum(axis=1), 1)
    span = periods - sells.argmax(axis=1) - sells[:, ::-1].argmax(axis=1)
    gaps = (sells[:, 1:] & ~sells[:, :-1]).sum(axis=1) - ~sells[:, 0]
    is_regular = (
        (count >= _BUSY_PERIODS) & (count >= _STEADY_SHARE * span) & (gaps <= _STEADY_GAPS * span)
    )
    is_steady = is_regular & _is_far_from_zero(lines_selling, count, _STEADY_LINES)
    # Orders of a fixed size are steady in units too, so units count only where silence is rare.
    is_steady |= is_regular & (gaps <= _RARE_GAPS * span) & _is_far_from_zero(units, count, 10)
    since_first = np.logical_or.accumulate(sells, axis=1)
    found: Flags = is_steady[:, None] & since_first & ~sells
    return found | striking_silence(units, since_first)


def _is_far_from_zero(amounts: Floats, count: Integers, least: float) -> Flags:
    """Whether a row's mean, in its `count` periods with sales, is over three deviations from 0."""
    mean = amounts.sum(axis=1) / count
    variance = (amounts**2).sum(axis=1) / count - mean**2
    is_far: Flags = (mean >= least) & (mean**2 > 9 * variance)
    return is_far


def striking_silence(units: Floats, observed: Flags) -> Flags:
    """Mark the runs of periods without a sale that chance does not explain.

    Outside such runs the row sells in nine periods of ten, and at that pace a run would have sold
    30 units. A silence before the row's first sale is none. Periods not `observed` are skipped.
    """
    sells = units > 0
    silent = observed & ~sells & np.logical_or.accumulate(sells, axis=1)
    count = sells.sum(axis=1, keepdims=True)
    run = _run_lengths(silent, sells)
    # The chance of a silent period is judged from the other short silences (Jeffreys' prior).
    others = (silent & (run < 3)).sum(axis=1, keepdims=True) - silent * (run < 3) * run
    chance = (others + 0.5) / (count + others + 1)
    is_striking: Flags = (
        silent
        & (count >= _USUALLY_SELLS * (count + others))
        & (count * chance**run < _RUN_CHANCE)
        & (count >= _LEAST_EVIDENCE * np.maximum(_long_runs(silent, run), 1))
        & (run * (units * sells).sum(axis=1, keepdims=True) >= _STRIKING_UNITS * count)
    )
    return is_striking


def _long_runs(silent: Flags, run: Integers) -> Floats:
    """Count each row's silences of three periods or more."""
    return np.where(silent & (run >= 3), 1 / np.maximum(run, 1), 0).sum(axis=1, keepdims=True)


def _run_lengths(silent: Flags, sells: Flags) -> Integers:
    """Give each period the number of `silent` ones between the sale before it and the next."""
    so_far = silent.cumsum(axis=1)
    at_last_sale = np.maximum.accumulate(so_far * sells, axis=1)
    at_sales = np.where(sells, so_far, so_far[:, -1:])
    lengths: Integers = np.minimum.accumulate(at_sales[:, ::-1], axis=1)[:, ::-1] - at_last_sale
    return lengths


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

"""Tell what a silence means: a real zero, a gap in the reports, or a line that has stopped.

Everything here works on tables of lines, or of consignees, by periods.
"""

import numpy as np

from consignflow.model.demand.observations import Observations, ratio
from consignflow.model.demand.tallies import sales_by
from consignflow.model.records import Flags, Floats, Integers

CHANCE = 0.002
"""A silence that is less likely than this, before a launch or after a stop, is no accident."""
_LEAST_STOP_DAYS, _LEAST_CLOSURE_DAYS = 28, 84
"""A line has not stopped until it has been silent for so long, nor a whole consignee."""
_MOST_EVIDENCE = 10
"""Rates drift, so a longer record of sales makes a silence no less likely than this many do."""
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


def consignee_gaps(observed: Observations) -> Flags:
    """Mark, as consignees × periods, the gaps in each one's reports and those in everybody's."""
    selling, units, exposure = sales_by(observed, "consignee")
    everybody = (cells.sum(axis=0, keepdims=True) for cells in (selling, units))
    gaps = _gaps(selling, units) | _gaps(*everybody)
    # Read backwards, the silence before a steady consignee's first report is a gap like any other.
    is_before = ~np.logical_or.accumulate(selling > 0, axis=1)
    gaps |= _gaps(selling[:, ::-1], np.zeros(units.shape))[:, ::-1] & is_before
    return gaps & (exposure > 0)


def _gaps(lines_selling: Floats, units: Floats) -> Flags:
    """Mark the periods, after its first sale, in which each consignee was shut or did not report.

    Silence is such a gap where the consignee is otherwise steady, in the number of lines that sell
    or in its units, or where it is a `striking_silence`. A customer who orders now and then has
    real zeros.
    """
    sells = lines_selling > 0
    periods, count = sells.shape[1], np.maximum(sells.sum(axis=1), 1)
    span = periods - sells.argmax(axis=1) - sells[:, ::-1].argmax(axis=1)
    gaps = (sells[:, 1:] & ~sells[:, :-1]).sum(axis=1) - ~sells[:, 0]
    is_regular = (count >= 3) & (count >= _STEADY_SHARE * span) & (gaps <= _STEADY_GAPS * span)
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


def closures(observed: Observations, gaps: Flags) -> Flags:
    """Mark the gaps at the end that have lasted so long that nothing may sell there any more."""
    at_end = np.logical_and.accumulate(gaps[:, ::-1], axis=1)[:, ::-1]
    least = np.where(np.bincount(observed.consignee) > 1, _LEAST_CLOSURE_DAYS, _LEAST_STOP_DAYS)
    closed: Flags = at_end & (at_end @ observed.lengths >= least)[:, None]
    return closed


def has_stopped(
    sells: Flags, expected: Floats, lengths: Integers, spread: Floats | float = 1.0
) -> Flags:
    """Mark the lines whose silence at the end is too long to be chance, and longer than any before.

    Sales are taken to come as a Poisson process whose rate is known only roughly, so the chance of
    none is that of a negative binomial. `expected` is each period's exposure times its season.
    `spread` is the number of periods over which each line's totals were spread: a total is one
    piece of evidence, however many periods share it.
    """
    is_after = ~np.logical_or.accumulate(sells[:, ::-1], axis=1)[:, ::-1] & (expected > 0)
    is_before, count = (expected > 0) & ~is_after, sells.sum(axis=1)
    periods = is_before.sum(axis=1)
    count, periods = count / spread, periods / spread
    sales = -np.log1p(-(count + 0.5) / (periods + 1)) * periods
    missed = sales * ratio((expected * is_after).sum(axis=1), (expected * is_before).sum(axis=1))
    evidence = count.clip(1, _MOST_EVIDENCE)
    stopped: Flags = ((1 + missed / evidence) ** -evidence < CHANCE) & (count > 0)
    stopped &= is_after @ lengths >= _LEAST_STOP_DAYS
    since_first = np.logical_or.accumulate(sells[stopped], axis=1)
    silent = is_before[stopped] & ~sells[stopped] & since_first
    longest = (_run_lengths(silent, sells[stopped]) * silent).max(axis=1, initial=0)
    stopped[stopped] = is_after[stopped].sum(axis=1) > longest
    return stopped

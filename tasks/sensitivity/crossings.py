"""Find the first factor, going away from 1, at which a rival case earns more than the leader.

A fixed plan's profit is linear in a price or cost, so a case's best profit is convex in it. The
leader therefore earns at least what any of its solved plans does (a tangent), and a rival at most
the chord between two of its solved factors. Where the chord lies under a tangent, no crossing can
hide. We solve only where these bounds leave doubt, in many searches at once.

The factors tried are the powers of a fixed ratio, like the rungs of a ladder: rung 0 is the factor
1. So a result does not depend on the path that led to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from consignflow.model.records import Flags, Floats, Integers

_SCAN_RUNGS = 4
"""The stride where profit is not convex: nothing then bounds it between two solved rungs."""
_TIE_RUNGS = 24
"""A rival that ties at two rungs this close is taken to tie between them: no bound can show it."""
_NO_RUNG = 10_000


class Trial(NamedTuple):
    """What solving gave for some searches, each at a factor of its own."""

    profits: Floats
    """Searches × cases, in money a year. NaN where not solved; infinity where infeasible."""
    slope: Floats
    """The derivative of the leader's profit by the factor; NaN where profit is not convex."""


class Searches(NamedTuple):
    """Independent searches, each for one consignee, parameter and direction."""

    ratio: Floats
    """Each rung's factor over that of the one before."""
    top: Integers
    """The last rung."""
    leader: Integers
    """The best case at the factor 1, as a column of `Trial.profits`."""
    tie: Floats
    """The largest difference of profits that is put down to rounding."""
    cleared: Integers
    """For searches × cases, the rung up to which the case need not be looked at."""


Solver = Callable[[Integers, Floats, Flags], Trial]
"""Solves some searches, each at its factor, in the cases marked in searches × cases."""


class _Known(NamedTuple):
    """All trials so far of the searches that go on, as searches × trials."""

    rungs: Integers
    profit: Floats
    """The leader's."""
    slope: Floats
    excess: Floats
    """What each case, on a third axis, earns above the leader, less the tolerance for a tie."""


def first_crossings(searches: Searches, today: Trial, solve: Solver) -> tuple[Floats, Floats]:
    """Find each search's first rung at which a rival beats the leader.

    Args:
        searches: What to look for.
        today: All cases at the factor 1.
        solve: Makes further trials.

    Returns:
        The factor, and the column of the case that earns most there. Both are NaN where the leader
            holds to the last rung, or until the input is infeasible.
    """
    factors, winners = np.full((2, len(searches.top)), np.nan)
    going, own = np.arange(len(factors)), searches._replace(cleared=searches.cleared.copy())
    own.cleared[going, own.leader] = _NO_RUNG
    known = _as_known(own, np.zeros_like(going), today)
    while True:
        lost_at = np.where((known.excess > 0).any(axis=2), known.rungs, own.top[:, None] + 1)
        stop = lost_at.min(axis=1)
        doubt_ends, proposals = _clear(own, known, stop)
        is_open = own.cleared.min(axis=1) < stop - 1

        found = np.flatnonzero(~is_open & (stop <= own.top))
        excess = known.excess[found, lost_at[found].argmin(axis=1)]
        most = np.nanmax(excess, axis=1)
        winner = (excess >= (most - own.tie[found])[:, None]) & (excess > 0)
        factors[going[found]] = np.where(np.isfinite(most), (own.ratio**stop)[found], np.nan)
        winners[going[found]] = np.where(np.isfinite(most), winner.argmax(axis=1), np.nan)
        if not is_open.any():
            return factors, winners

        going, own = going[is_open], Searches._make(part[is_open] for part in own)
        rungs = proposals[is_open].min(axis=1)
        wanted = (own.cleared < rungs[:, None]) & (rungs[:, None] < doubt_ends[is_open])
        wanted[np.arange(len(going)), own.leader] = True
        latest = _as_known(own, rungs, solve(going, own.ratio**rungs, wanted))
        known = _Known(*(np.hstack([a[is_open], b]) for a, b in zip(known, latest, strict=True)))


def _as_known(searches: Searches, rungs: Integers, trial: Trial) -> _Known:
    profit = trial.profits[np.arange(len(rungs)), searches.leader]
    profit[np.isinf(profit)] = 0.0
    excess = trial.profits - (profit + searches.tie)[:, None]
    return _Known(rungs[:, None], profit[:, None], trial.slope[:, None], excess[:, None])


def _clear(searches: Searches, known: _Known, stop: Integers) -> tuple[Integers, Integers]:
    """Move `searches.cleared` on, in place, as far as the trials allow.

    Returns, for searches × cases, the rung before which the doubt ends, and the one to try next.
    """
    cleared, ratio, tie = searches.cleared, searches.ratio, searches.tie
    doubt_ends, proposals = np.full((2, *cleared.shape), _NO_RUNG)
    rows, cases = np.nonzero(cleared < stop[:, None] - 1)
    while len(rows):
        own = _Known(
            known.rungs[rows], known.profit[rows], known.slope[rows], known.excess[rows, :, cases]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            reach, end, rung = _next_stretch(own, cleared[rows, cases], ratio[rows], tie[rows])
        is_open = reach < stop[rows] - 1
        is_doubted = is_open & (end > reach + 1)
        cleared[rows, cases], doubt_ends[rows, cases] = reach, end
        rung = np.clip(rung, reach + 1, np.minimum(end, stop[rows]) - 1)
        proposals[rows, cases] = np.where(is_doubted, rung, _NO_RUNG)
        rows, cases = rows[is_open & ~is_doubted], cases[is_open & ~is_doubted]
    return doubt_ends, proposals


def _next_stretch(
    known: _Known, cleared: Integers, ratio: Floats, tie: Floats
) -> tuple[Integers, Integers, Integers]:
    """Judge one rival in each row, between its two trials on either side of the rung `cleared`.

    Returns the rung up to which it is now cleared, the rung before which the doubt that follows
    ends, and the most promising rung in that doubt.
    """
    rows, is_solved = np.arange(len(cleared)), ~np.isnan(known.excess)
    is_ahead = is_solved & (known.rungs > cleared[:, None])
    inner = np.where(is_solved & ~is_ahead, known.rungs, -1).argmax(axis=1)
    outer = np.where(is_ahead, known.rungs, _NO_RUNG).argmin(axis=1)
    trials = np.stack([inner, outer])
    (first, last), excess = known.rungs[rows, trials], known.excess[rows, trials]
    has_outer, holds = is_ahead[rows, outer], excess[1] <= 0

    # How far the ends of the rival's chord lie above each tangent, and where the two lines meet.
    factors = ratio[:, None] ** known.rungs
    ends = factors[rows, trials, None]
    tangents = known.profit + known.slope * (ends - factors)
    above = (known.profit[rows, trials] + excess)[..., None] - tangents
    meets = ends[0] + (ends[1] - ends[0]) * above[0] / (above[0] - above[1])
    meets = np.log(meets) / np.log(ratio[:, None])
    is_under = has_outer[:, None] & (above <= 0)
    reach = np.where(is_under[0] & (above[1] > 0), np.floor(meets), 0).max(axis=1)
    reach = np.maximum(np.minimum(reach, last - 1), cleared)
    end = np.where(is_under[1], np.where(above[0] > 0, np.ceil(meets), 0), _NO_RUNG).min(axis=1)
    # A crossing that was seen outweighs any bound, which an unproven plan can put out of true.
    end = np.where(has_outer, np.where(holds, np.minimum(end, last), last), end)

    is_convex, is_tied = ~np.isnan(known.slope[:, 0]), (excess >= -2 * tie).all(axis=0)
    trusted = np.where(is_convex, np.where(is_tied, _TIE_RUNGS, 1), _SCAN_RUNGS)
    is_passed = has_outer & holds & ((end <= reach + 1) | (last - first <= trusted))

    # Regula falsi with the Illinois rule for a crossing, else bisection. Both work on the
    # factor's square root, in which the cost of an economic order quantity is linear.
    weights = excess * 0.5 ** np.maximum(known.rungs.shape[1] - 2 - trials, 0)
    roots = np.sqrt(ends[..., 0])
    secant = roots[0] + (roots[1] - roots[0]) * weights[0] / (weights[0] - weights[1])
    middle = (ratio ** (reach / 2) + ratio ** (end / 2)) / 2
    has_root = ~holds & np.isfinite(excess[1]) & (excess[0] < -2 * tie)
    rung = np.rint(2 * np.log(np.where(has_root, secant, middle)) / np.log(ratio))
    rung = np.where(has_outer, rung, np.where(is_convex, _NO_RUNG, cleared + _SCAN_RUNGS))
    reach, end = np.where(is_passed, last, reach), np.where(is_passed, last + 1, end)
    return reach.astype(np.int64), end.astype(np.int64), rung.astype(np.int64)

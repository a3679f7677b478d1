"""Find the first factor, going away from 1, at which a rival case earns more than the leader.

A fixed plan's profit is linear in a price or cost, so a case's best profit is convex in it. The
leader therefore earns at least what any of its solved plans does (a tangent), and a rival at most
the chord between two of its solved factors. Where the chord lies under a tangent, no crossing can
hide. The search solves only where these bounds leave doubt, for many consignees at once.

Factors come from a fixed ladder, and a *rung* is an index into it. Rung 0 is the factor 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from consignflow.model.records import Flags, Floats, Integers

_SCAN_RUNGS = 6
"""The stride where profit is not convex: nothing then bounds it between two solved rungs."""
_TIE_RUNGS = 24
"""A rival that ties at two rungs this close is taken to tie between them: no bound can show it."""


class Trial(NamedTuple):
    """What solving some consignees gave, each at a rung of its own."""

    profits: Floats
    """Consignees × cases, in money a year. NaN where not solved; infinity where infeasible."""
    slope: Floats
    """The derivative of the leader's profit by the factor; NaN where profit is not convex."""


Solver = Callable[[Integers, Integers, Flags], Trial]
"""Solves some consignees, each at its rung, in the cases marked in consignees × cases."""


class _Known(NamedTuple):
    """All trials so far of the consignees still searching, as consignees × trials."""

    rungs: Integers
    profit: Floats
    """The leader's."""
    slope: Floats
    excess: Floats
    """What each case, on a third axis, earns above the leader, less the tolerance for a tie."""


def first_crossings(
    ladder: Floats, today: Trial, leader: Integers, cleared: Integers, tie: Floats, solve: Solver
) -> tuple[Floats, Floats]:
    """Search one ladder for each consignee's first rung at which a rival beats the leader.

    Args:
        ladder: The factors, from 1 outwards.
        today: All cases at the factor 1.
        leader: Each consignee's best case there, as a column of `today.profits`.
        cleared: For consignees × cases, the rung up to which the case need not be looked at.
        tie: For each consignee, the largest difference of profits that is put down to rounding.
        solve: Makes further trials.

    Returns:
        The factor, and the column of the case that earns most there. Both are NaN where the leader
            holds to the ladder's end, or until the input is infeasible.
    """
    factors, winners = np.full((2, len(leader)), np.nan)
    who, cleared = np.arange(len(leader)), cleared.copy()
    cleared[who, leader] = len(ladder)
    known = _as_known(np.zeros_like(who), today, leader, tie)
    while True:
        lost_at = np.where((known.excess > 0).any(axis=2), known.rungs, len(ladder))
        stop = lost_at.min(axis=1)
        doubt_ends, proposals = _clear(ladder, known, cleared, stop, tie[who])
        is_open = cleared.min(axis=1) < stop - 1

        found = np.flatnonzero(~is_open & (stop < len(ladder)))
        excess = known.excess[found, lost_at[found].argmin(axis=1)]
        most = np.nanmax(excess, axis=1)
        winner = (excess >= (most - tie[who[found]])[:, None]) & (excess > 0)
        factors[who[found]] = np.where(np.isfinite(most), ladder[stop[found]], np.nan)
        winners[who[found]] = np.where(np.isfinite(most), winner.argmax(axis=1), np.nan)
        if not is_open.any():
            return factors, winners

        who, cleared, rungs = who[is_open], cleared[is_open], proposals[is_open].min(axis=1)
        wanted = (cleared < rungs[:, None]) & (rungs[:, None] < doubt_ends[is_open])
        wanted[np.arange(len(who)), leader[who]] = True
        latest = _as_known(rungs, solve(who, rungs, wanted), leader[who], tie[who])
        known = _Known(*(np.hstack([a[is_open], b]) for a, b in zip(known, latest, strict=True)))


def _as_known(rungs: Integers, trial: Trial, leader: Integers, tie: Floats) -> _Known:
    profit = np.nan_to_num(trial.profits[np.arange(len(leader)), leader], posinf=0.0)
    excess = trial.profits - (profit + tie)[:, None]
    return _Known(rungs[:, None], profit[:, None], trial.slope[:, None], excess[:, None])


def _clear(
    ladder: Floats, known: _Known, cleared: Integers, stop: Integers, tie: Floats
) -> tuple[Integers, Integers]:
    """Move `cleared` on, in place, as far as the trials allow.

    Returns, for consignees × cases, the rung before which the doubt ends, and the one to try next.
    """
    doubt_ends, proposals = np.full((2, *cleared.shape), len(ladder))
    rows, cases = np.nonzero(cleared < stop[:, None] - 1)
    while len(rows):
        own = _Known(
            known.rungs[rows], known.profit[rows], known.slope[rows], known.excess[rows, :, cases]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            reach, end, rung = _next_stretch(ladder, own, cleared[rows, cases], tie[rows])
        is_open = reach < stop[rows] - 1
        is_doubted = is_open & (end > reach + 1)
        cleared[rows, cases], doubt_ends[rows, cases] = reach, end
        rung = np.clip(rung, reach + 1, np.minimum(end, stop[rows]) - 1)
        proposals[rows, cases] = np.where(is_doubted, rung, len(ladder))
        rows, cases = rows[is_open & ~is_doubted], cases[is_open & ~is_doubted]
    return doubt_ends, proposals


def _next_stretch(
    ladder: Floats, known: _Known, cleared: Integers, tie: Floats
) -> tuple[Integers, Integers, Integers]:
    """Judge one rival in each row, between its two trials on either side of the rung `cleared`.

    Returns the rung up to which it is now cleared, the rung before which the doubt that follows
    ends, and the most promising rung in that doubt.
    """
    rows, is_solved = np.arange(len(cleared)), ~np.isnan(known.excess)
    is_ahead = is_solved & (known.rungs > cleared[:, None])
    inner = np.where(is_solved & ~is_ahead, known.rungs, -1).argmax(axis=1)
    outer = np.where(is_ahead, known.rungs, len(ladder)).argmin(axis=1)
    trials = np.stack([inner, outer])
    (first, last), excess = known.rungs[rows, trials], known.excess[rows, trials]
    has_outer, holds = is_ahead[rows, outer], excess[1] <= 0

    # How far the ends of the rival's chord lie above each tangent, and where the two lines meet.
    ends = ladder[known.rungs[rows, trials], None]
    tangents = known.profit + known.slope * (ends - ladder[known.rungs])
    above = (known.profit[rows, trials] + excess)[..., None] - tangents
    meets = _rung_at(ladder, ends[0] + (ends[1] - ends[0]) * above[0] / (above[0] - above[1]))
    is_under = has_outer[:, None] & (above <= 0)
    reach = np.where(is_under[0] & (above[1] > 0), np.floor(meets), 0).max(axis=1)
    reach = np.maximum(np.minimum(reach, last - 1), cleared)
    end = np.where(is_under[1], np.where(above[0] > 0, np.ceil(meets), 0), len(ladder)).min(axis=1)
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
    middle = np.sqrt(ladder[np.minimum([reach, end], len(ladder) - 1).astype(int)]).mean(axis=0)
    has_root = ~holds & np.isfinite(excess[1]) & (excess[0] < -2 * tie)
    rung = np.rint(_rung_at(ladder, np.where(has_root, secant, middle) ** 2))
    rung = np.where(has_outer, rung, np.where(is_convex, len(ladder), cleared + _SCAN_RUNGS))
    reach, end = np.where(is_passed, last, reach), np.where(is_passed, last + 1, end)
    return reach.astype(np.int64), end.astype(np.int64), rung.astype(np.int64)


def _rung_at(ladder: Floats, factors: Floats) -> Floats:
    """Give the factors' places on the ladder, whose rungs are in a constant ratio."""
    rungs: Floats = np.log(factors) / np.log(ladder[1])
    return rungs

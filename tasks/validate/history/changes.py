"""Read dates as periods, whose interval may change, as from monthly totals to weekly ones."""

import numpy as np

from consignflow.schemas.periods import WEEK
from consignflow.tasks.validate.history.dates import Dates
from consignflow.tasks.validate.history.intervals import Stretch, as_days, as_stated, as_totals

_GAPS = ((80, 190), (24, 70), (12, 30), (5, 22))
"""The least and most days between totals of quarters, of months, of two weeks and of weeks."""
_LARGER = 1.5
"""The longer totals must be at least so many times as large as the shorter ones."""
_SAME_RATE = 4
"""And the sales a day must be within this factor of each other."""


def stretches_of(
    dates: Dates, period: str | None = None, *, of_labels: bool = False
) -> list[Stretch]:
    """Cut the dates of a history or a forecast into stretches of one interval each, in order.

    A `period` from the settings or the labels decides, and else the spacing. Dates `of_labels` are
    their periods' first days. Most tables are one stretch.
    """
    if period:
        return [as_stated(dates, period, False if of_labels else None)]
    for at_start in (True, False):
        for cut in _likely_cuts(dates, at_start):
            if found := _cut_at(dates, cut, at_start):
                return found
    return [as_totals(dates) or as_days(dates)]


def _likely_cuts(dates: Dates, at_start: bool) -> list[int]:
    """Give the places at which a run of evenly spaced dates, from one end, may be over."""
    count = len(dates.days)
    order = np.arange(count) if at_start else np.arange(count)[::-1]
    large = order[(dates.rows[order] >= dates.rows[order[:3]].max() / 4) & (dates.sold[order] > 0)]
    gaps, cuts = np.abs(np.diff(dates.days[large])), []
    for least, most in _GAPS if len(gaps) else ():
        run = int(np.append((gaps < least) | (gaps > most), True).argmax())
        if run and gaps[:run].min() < 1.6 * least:
            # The run's last date may already be the first of the shorter interval.
            last = int(large[run])
            cuts += [last + 1, last] if at_start else [last, last + 1]
    return [cut for cut in cuts if 2 <= cut <= count - 2]


def _cut_at(dates: Dates, cut: int, at_start: bool) -> list[Stretch] | None:
    """Read the dates on one side of a cut as longer totals than those on the other, if they are."""
    before, after = dates.only(slice(cut)), dates.only(slice(cut, None))
    coarse, fine = (before, after) if at_start else (after, before)
    size = np.median(coarse.sold) / max(np.median(fine.sold), 1e-9)
    if size < _LARGER or not (long := as_totals(coarse)) or not long.is_filled:
        return None
    is_weeks = not (np.diff(long.edges) % WEEK).any()
    if len(long.days) < (4 if is_weeks else 2 if size > 2 * _LARGER else 3):
        return None
    # Slow movers can sell evenly for a while by chance.
    if is_weeks and coarse.rows.sum() < 8:
        return None
    others = stretches_of(fine)
    short = others[0] if at_start else others[-1]
    overlap = long.edges[-1] - short.edges[0] if at_start else short.edges[-1] - long.edges[0]
    inner = coarse.days[-1 if at_start else 0]
    if long.length < 1.9 * short.length or inner not in long.days:
        return None
    if not -long.length < overlap < short.length:
        return None
    rate = coarse.sold.sum() / (long.edges[-1] - long.edges[0])
    fine_rate = fine.sold.sum() / (others[-1].edges[-1] - others[0].edges[0])
    if not rate / _SAME_RATE < fine_rate < rate * _SAME_RATE:
        return None
    return [long, *others] if at_start else [*others, long]

"""Tell whether some dates are those of totals, and of which periods: weeks, months or fiscal."""

from dataclasses import dataclass

import numpy as np

from consignflow.model.records import Flags, Integers
from consignflow.schemas.periods import WEEK
from consignflow.tasks.validate.history.dates import Dates, first_days, month_of

DAYS = "days"
"""The grain of rows that stand for one day each."""
_MONDAY = 4
"""A Monday's number, modulo 7."""
_FRIDAY = 4
"""Days after Monday. Totals dated from Friday to Sunday are taken to end on that day."""
_STRAY_SHARE = 0.1
"""So many of the rows may lie between the dates of the totals, as credit notes do."""
_FILLED = 0.75
"""Dates that are not quite regular are totals only if this share of the periods has one."""
_SHIFT = 4
"""The days by which a weekend and a holiday can move the date of a monthly total."""
_MONTH = 30.44
_STATED_WEEKS = {"week": 1, "2 weeks": 2, "4 weeks": 4}
_STATED_MONTHS = {"month": 1, "quarter": 3}


@dataclass(frozen=True)
class Stretch:
    """Consecutive spans of days, all of one kind, that some rows are totals of."""

    grain: str
    """In words, such as "weekly totals"; or DAYS."""
    edges: Integers
    days: Integers
    """The dates of the totals, without those of stray rows."""
    spans: Integers
    """The span of each of `days`. A holiday or a time zone can put a date just outside it."""
    dated: str = ""
    """The day of its span by which a total is dated, in words."""

    @property
    def length(self) -> float:
        """Of a span, on average, in days."""
        return float(self.edges[-1] - self.edges[0]) / (len(self.edges) - 1)

    @property
    def is_filled(self) -> bool:
        """Whether most spans have a total."""
        return len(self.days) >= _FILLED * (len(self.edges) - 1)


def as_days(dates: Dates) -> Stretch:
    """Take each row to stand for its own day."""
    edges = np.arange(dates.days[0], dates.days[-1] + 2)
    return Stretch(DAYS, edges, dates.days, dates.days - edges[0])


def as_totals(dates: Dates, by_last: bool | None = None) -> Stretch | None:
    """Give the periods that the rows are totals of, if their dates are regular enough for that.

    `by_last` says whether totals of weeks are dated by their last day; None leaves it to the dates.
    """
    if len(dates.days) < 2:
        return None
    if by_last is None and (found := _dated_both_ways(dates)):
        return found
    weeks = _weeks(dates, by_last)
    # Totals of four weeks also fall in different months; only two of them prove nothing.
    return weeks if weeks and len(weeks.days) > 2 else _months(dates) or weeks


def as_stated(dates: Dates, period: str, by_last: bool | None) -> Stretch:
    """Give the periods of a history whose settings or labels say what a row stands for."""
    if period == "day":
        return as_days(dates)
    if by_last is None and (found := _dated_both_ways(dates)) and found.grain.startswith(period):
        return found
    if period in _STATED_MONTHS:
        step = _STATED_MONTHS[period]
        found = _months(dates, step)
        return found or _of_months(dates.days, month_of(dates.days), step, None)
    if period == "range":
        found = as_totals(dates, by_last=False)
        if found and np.isin(dates.days, found.edges).all():
            return found
        length = int(np.median(np.diff(dates.days))) if len(dates.days) > 1 else WEEK
        edges, spans = np.append(dates.days, dates.days[-1] + length), np.arange(len(dates.days))
        return Stretch("totals of ranges of dates", edges, dates.days, spans, "first day")
    weekday = _usual_weekday(dates)
    near = dates.only(np.abs(_nearest(dates.days, weekday) - dates.days) <= 2)
    main = near.only(_largest_of(_nearest(near.days, weekday), near))
    if period == "fiscal":
        main = main.only(main.rows >= main.rows.max() / 4)
        return _fiscal(main, _nearest(main.days, weekday), by_last)
    return _of_weeks(main.days, _nearest(main.days, weekday), _STATED_WEEKS[period], by_last)


def one_in_each_month(dates: Dates) -> Stretch | None:
    """Give calendar months, if for half a year or more each has one date with several rows."""
    months = month_of(dates.days)
    is_main = _largest_of(months, dates)
    count = int(is_main.sum())
    if count < 6 or count <= np.ptp(months) or not _has_few_strays(dates, is_main):
        return None
    if dates.rows[is_main].min() < max(np.median(dates.rows[is_main]) / 2, 2 if count < 10 else 1):
        return None
    return _of_months(dates.days[is_main], months[is_main], 1, None)


def _dated_both_ways(dates: Dates) -> Stretch | None:
    """Give months or weeks, if their totals are dated by one end and from some day by the other.

    The period in which that changes may have a total of each kind.
    """
    first, last = dates.days[0], dates.days[-1]
    if len(dates.days) > (last - first) / WEEK * 2 + 3:
        return None
    months = month_of(dates.days)
    grids = [("monthly totals", first_days(np.arange(months[0], months[-1] + 2)), 3)]
    for weekday in (_MONDAY, _MONDAY - 1):
        start = first - (first - weekday) % WEEK
        grids.append(("weekly totals", np.arange(start, last + WEEK + 1, WEEK), 0))
    for grain, edges, leeway in grids:
        spans = np.searchsorted(edges, dates.days, side="right") - 1
        since, until = dates.days - edges[spans], edges[spans + 1] - 1 - dates.days
        is_main = (since <= leeway) | (until <= max(leeway, 2))
        days, spans, is_last = dates.days[is_main], spans[is_main], (since > leeway)[is_main]
        steps, turns = np.diff(spans), np.flatnonzero(np.diff(is_last))
        if len(turns) != 1 or not np.delete(steps, turns).all() or steps[turns[0]] > 1:
            continue
        # Otherwise a weekend, a holiday or summer time explains the dates as well.
        is_exact = not np.minimum(since, until)[is_main].any()
        has_two_each = 1 < is_last.sum() < len(days) - 1
        if steps[turns[0]]:
            is_clear = has_two_each or (is_exact and is_last[-1])
        else:
            is_clear = has_two_each and is_exact and not _is_summer_time(days + is_last, is_last)
        dated = "first day, then by their last" if is_last[-1] else "last day, then by their first"
        found = Stretch(grain, edges, days, spans, dated)
        if is_clear and found.is_filled and _has_few_strays(dates, is_main):
            return found
    return None


def _is_summer_time(days: Integers, is_early: Flags) -> bool:
    """Whether just the days in summer are dated a day early, as London's midnights are in UTC."""
    # The clocks change in the last week of March and of October.
    now, in_a_week = (np.isin(month_of(days + n) % 12, range(3, 10)) for n in (0, WEEK))
    return bool(((is_early == now) | (is_early == in_a_week)).all())


def _largest_of(periods: Integers, dates: Dates) -> Flags:
    """Mark in each period the date with most rows, or else with most units."""
    order = np.lexsort((dates.sold, dates.rows, periods))
    is_largest = np.zeros(len(periods), bool)
    is_largest[order[np.append(np.diff(periods[order]) != 0, True)]] = True
    return is_largest


def _has_few_strays(dates: Dates, is_main: Flags) -> bool:
    allowed = max(_STRAY_SHARE * dates.rows.sum(), min(is_main.sum() // 4, 3))
    return bool(dates.rows[~is_main].sum() <= allowed)


def _usual_weekday(dates: Dates) -> int:
    """Give the weekday of most rows; Monday if summer time in UTC has made Sundays of some."""
    rows = np.bincount(dates.days % WEEK, dates.rows, WEEK)
    is_split = rows[[_MONDAY - 1, _MONDAY]].min() >= rows.sum() / 4
    return _MONDAY if is_split else int(rows.argmax())


def _nearest(days: Integers, weekday: int) -> Integers:
    return days - ((days - weekday + 3) % WEEK - 3)


def _ends_week(day: int) -> bool:
    return bool((day - _MONDAY) % WEEK >= _FRIDAY)


def _weeks(dates: Dates, by_last: bool | None) -> Stretch | None:
    """Give periods of whole weeks, if each has one date, and nearly always on one weekday."""
    weekday = _usual_weekday(dates)
    due = _nearest(dates.days, weekday)
    shift = dates.days - due
    # A moved total has about as many rows as the others; a stray has few.
    is_whole = dates.rows >= np.median(dates.rows[shift == 0]) / 2
    is_moved = is_whole & (dates.sold > 0) & ~np.isin(due, dates.days)
    is_main = (shift == 0) | (is_moved & _largest_of(due, dates))
    if is_main.sum() < 2 or not _has_few_strays(dates, is_main):
        return None
    main, due, shift = dates.only(is_main), due[is_main], shift[is_main]
    is_usual = (shift == 0) | ((shift == -1) & (weekday == _MONDAY) & (len(due) >= 8))
    if is_usual.mean() < 0.8:
        return None
    # A stray may fall on the usual weekday, between totals of several weeks.
    is_large = (main.rows >= np.median(main.rows) / 4) & (main.sold > 0)
    if is_large.sum() > 2 and _has_few_strays(main, is_large):
        gaps = np.diff(due[is_large]) // WEEK
        if gaps.min() > 1:
            main, due, shift = main.only(is_large), due[is_large], shift[is_large]
    gaps = np.diff(due) // WEEK
    step = int(np.gcd.reduce(gaps))
    if step not in (2, 4, 13) or np.median(gaps) > step:
        step = 1
        if len(gaps) > 1 and gaps.min() >= 4 and np.isin(gaps, (4, 5)).mean() >= _FILLED:
            return None if shift.any() and _months(dates) else _fiscal(main, due, by_last)
    found = _of_weeks(main.days, due, step, by_last)
    is_exact = main.rows[shift == 0].sum() >= 0.95 * dates.rows.sum()
    return found if found.is_filled or is_exact else None


def _of_weeks(days: Integers, due: Integers, weeks: int, by_last: bool | None) -> Stretch:
    step = weeks * WEEK
    by_last = _ends_week(due[0]) if by_last is None else by_last
    spans = (due - due[0]) // step
    edges = due[0] + (1 - step if by_last else 0) + step * np.arange(spans[-1] + 2)
    grain = "weekly totals" if weeks == 1 else f"totals of {weeks} weeks"
    return Stretch(grain, edges, days, spans, "last day" if by_last else "first day")


def _fiscal(main: Dates, due: Integers, by_last: bool | None) -> Stretch:
    """Give periods of 4 or 5 weeks. A longer gap between two dates holds several."""
    gaps = np.diff(due)
    if by_last is None:
        by_last = _ends_week(due[0])
        if len(gaps) > 5 and (main.sold > 0).all():
            # Periods of five weeks sell more, which shows on which side of its date each lies.
            before, after = (
                np.diff(np.log(s / gaps)).var() for s in (main.sold[1:], main.sold[:-1])
            )
            by_last = (
                bool(before < after) if max(before, after) > 2 * min(before, after) else by_last
            )
    marks = [int(due[0])]
    for day, gap in zip(due[:-1], gaps, strict=True):
        parts = max(round(gap / _MONTH), 1)
        marks += [day + WEEK * (gap // WEEK * (part + 1) // parts) for part in range(parts)]
    lengths = np.diff(marks)
    # No date bounds the period at one end; it is as long as the one a quarter away.
    open_end = min(lengths[2 if by_last else -3], 5 * WEEK) if len(lengths) > 2 else 4 * WEEK
    edges = (
        np.array([marks[0] - open_end, *marks]) + 1
        if by_last
        else np.array([*marks, marks[-1] + open_end])
    )
    grain, dated = "totals of 4 or 5 weeks", "last day" if by_last else "first day"
    return Stretch(grain, edges, main.days, np.searchsorted(marks, due), dated)


def _months(dates: Dates, stated_step: int | None = None) -> Stretch | None:
    """Give months or quarters, if each has one date, on about the same day of the month."""
    in_month = dates.days - first_days(month_of(dates.days))
    usual = int(np.bincount(in_month, dates.rows).argmax())
    is_at_turn = usual <= _SHIFT or usual >= 30 - _SHIFT
    for anchor in (0, usual) if is_at_turn else (usual,):
        months = month_of(dates.days - anchor + 15)
        shift = dates.days - first_days(months) - anchor
        is_main = _largest_of(months, dates) & (shift >= -_SHIFT - 1) & (shift <= _SHIFT)
        if is_main.any() and _has_few_strays(dates, is_main):
            break
    else:
        return None
    days, months, shift = dates.days[is_main], months[is_main], shift[is_main]
    step = stated_step or int(np.gcd.reduce(np.diff(months)))
    step = step if step in (3, 6, 12) or (step == 2 and len(days) > 3) else 1
    by_last = None
    if anchor == 0:
        # In UTC, the first of a month can be the last of the month before.
        is_utc = set(shift) == {-1, 0} and _is_summer_time(days - shift, shift < 0)
        by_last = bool(not is_utc and (shift < 0).mean() > 0.5)
    found = _of_months(days, months - bool(by_last), step, by_last)
    if stated_step:
        return found
    # A few single sales can lie about a month apart by chance.
    leeway = 3 if step == 1 and (anchor == 0 or dates.rows[is_main].min() > 1) else 0
    if len(days) < 2 or (len(days) < 4 and np.ptp(shift) > leeway):
        return None
    is_exact = np.ptp(shift) == 0 and (len(days) > 2 or anchor == 0)
    return found if found.is_filled or is_exact else None


def _of_months(days: Integers, months: Integers, step: int, by_last: bool | None) -> Stretch:
    """Give periods of `step` months; those of the calendar if `by_last` is None."""
    start = months[0] - (months[0] % step if by_last is None else (step - 1) * by_last)
    spans = (months - start) // step
    edges = first_days(start + step * np.arange(spans[-1] + 2))
    grain = "monthly totals" if step == 1 else f"totals of {step} months"
    return Stretch(
        grain, edges, days, spans, {None: "", True: "last day", False: "first day"}[by_last]
    )

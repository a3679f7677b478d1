"""Notice dates whose day and month a spreadsheet has swapped.

Excel reads 03/04/2026 by its own region's order, and leaves 23/04/2026 as text. So only dates with
a day up to the 12th go wrong, and the others show what the history should look like.
"""

import numpy as np

from consignflow.model.records import Flags, Integers
from consignflow.schemas.findings import Finding, counted
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.periods import WEEK, as_date
from consignflow.schemas.sales import Sales
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.history.dates import Dates, first_days, month_of, stray_dates
from consignflow.tasks.validate.history.intervals import as_totals

_SWAPPABLE_SHARE = 0.4
"""About so many of a year's days are at most the 12th."""
_CHANCE = 2e-5
"""Odd dates that a swap explains are an error if they are less likely than this to be chance."""
_REACH = 19
"""The days by which a history may go on beyond its first and last date that cannot be swapped."""


def swapped_dates(sales: Sales, dates: Dates, source: Source, today: int) -> list[Finding]:
    """Give an error if the dates are regular only with the days and months of some swapped back."""
    if "swapped_dates" in source.accept or sales.period:
        return []
    if not (swap := first_swap(dates, source.period, today)):
        return []
    day, fault = swap
    place = min(rows.columns["place"].min() for rows in sales.rows_between(day, day + 1))
    file, row = sales.locate(np.array([place])).row(0)
    message = (
        f'{fault}. If the dates are right, add accept = ["swapped_dates"] to [sources.{HISTORY}]'
    )
    value = str(as_date(day))
    return [
        Finding("error", "swapped_dates", HISTORY, message, "date", file=file, row=row, value=value)
    ]


def first_swap(dates: Dates, period: str | None, today: int) -> tuple[int, str] | None:
    """Give the first day that seems swapped, if there is one, and the fault and remedy in words."""
    turned = _turned(dates.days)
    is_swapped = _odd_among_the_rest(dates, turned)
    if not is_swapped.any() and period != "day":
        is_swapped = _months_as_days(dates, turned, today)
    if not is_swapped.any():
        return None
    day, meant = int(dates.days[is_swapped][0]), int(turned[is_swapped][0])
    return day, (
        f"day and month seem to be swapped in {counted(int(dates.rows[is_swapped].sum()), 'row')} "
        f"or more, as Excel does when it opens a file from another region: {as_date(day)} fits the "
        f"other dates only as {as_date(meant)}. Export the table again and do not save it from "
        "Excel; if all dates are text, correct date_order"
    )


def _in_month(days: Integers) -> Integers:
    return days - first_days(month_of(days))


def _turned(days: Integers) -> Integers:
    """Swap day and month, in the dates that allow it."""
    months, in_month = month_of(days), _in_month(days)
    return np.where(in_month < 12, first_days(months - months % 12 + in_month) + months % 12, days)


def _odd_among_the_rest(dates: Dates, turned: Integers) -> Flags:
    """Mark the dates that keep to the weekdays and the range of the sure ones only if swapped."""
    none = np.zeros(len(turned), bool)
    sure = dates.only(turned == dates.days)
    sure = sure.only(~stray_dates(sure))
    if len(sure.days) < 3:
        return none
    is_usual = np.bincount(sure.days % WEEK, sure.rows, WEEK) >= 0.02 * sure.rows.sum()

    def fits(days: Integers) -> Flags:
        is_near = (days >= sure.days[0] - _REACH) & (days <= sure.days[-1] + _REACH)
        found: Flags = is_usual[days % WEEK] & is_near
        return found

    is_odd = ~fits(dates.days) & (turned != dates.days)
    is_mended: Flags = is_odd & fits(turned)
    if not is_mended.any() or dates.rows[is_mended].sum() < 0.85 * dates.rows[is_odd].sum():
        return none
    # Monthly totals after a month of daily rows turn into days of that month, which has its own.
    is_monthly = np.ptp(_in_month(dates.days[is_mended])) == 0
    if is_monthly and np.isin(turned[is_mended], dates.days).mean() > 0.5:
        return none
    years = np.unique(month_of(dates.days[is_mended]) // 12)
    by_luck = fits((first_days(12 * years)[:, None] + np.arange(365)).ravel()).mean()
    evidence = 2 * int(is_mended.sum()) - int(is_odd.sum())
    return is_mended if (_SWAPPABLE_SHARE * by_luck) ** max(evidence, 0) < _CHANCE else none


def _months_as_days(dates: Dates, turned: Integers, today: int) -> Flags:
    """Mark the dates of monthly totals that have become the first twelve days of a month."""
    none, order = np.zeros(len(turned), bool), np.argsort(turned)
    months = month_of(dates.days)
    if len(turned) < 4 or dates.rows[_in_month(dates.days) >= 12].sum() > 0.1 * dates.rows.sum():
        return none
    # A few real days look the same. But totals dated on the 1st all turn into January.
    is_one_year = np.ptp(months // 12) == 0
    if is_one_year and (turned.max() > today or (months % 12 != 0).mean() > 0.5):
        return none
    meant = as_totals(Dates(turned[order], dates.rows[order], dates.sold[order]))
    as_is = as_totals(dates)
    if not meant or meant.length < 4 * WEEK or not meant.is_filled or (as_is and as_is.is_filled):
        return none
    is_swapped: Flags = turned != dates.days
    return is_swapped

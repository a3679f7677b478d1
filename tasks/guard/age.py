"""Judge the age of the demand by itself, so that a fresh stock count cannot hide an old export."""

from datetime import date, datetime, timedelta

import numpy as np

from consignflow.schemas.clock import Clock
from consignflow.schemas.periods import Periods, as_date

_FISCAL_CYCLE = 3
"""Among so many periods in a row is one of the longest, as in a 4-4-5 calendar."""


def demand_ages(
    periods: Periods | None,
    unchanged_since: datetime | None,
    exported_at: datetime | None,
    clock: Clock,
) -> dict[str, float]:
    """Measure how old the demand is.

    A history is judged by its dates alone, since a monthly one rightly stays the same for weeks.

    Args:
        periods: The sales history's, if there is one.
        unchanged_since: Since when every line's demand has been the same, if it has.
        exported_at: When the files with the demand were last written, if it comes from files.
        clock: The planning date.

    Returns:
        Ages in days, each under words that read well before it.
    """
    if periods is not None:
        last_day = as_date(periods.edges[-1] - 1)
        sign = f"its history ends on {last_day}, and later sales have been due for"
        return {sign: (clock.as_of - _next_period_over(periods)).days}
    signs = {
        "its demand's values have not changed for": unchanged_since,
        "its files are as old as": exported_at,
    }
    return {sign: (clock.now - since) / timedelta(days=1) for sign, since in signs.items() if since}


def _next_period_over(periods: Periods) -> date:
    """Give the first day after the period that follows the history's last."""
    start, end = map(as_date, periods.edges[-2:])
    if not periods.are_totals:
        return end + timedelta(days=1)
    if start.day == end.day == 1 and (periods.lengths[-_FISCAL_CYCLE:] % 7).any():
        first, stop = np.datetime64(start, "M"), np.datetime64(end, "M")
        return date.fromisoformat(f"{stop + (stop - first)}-01")
    return end + timedelta(days=int(periods.lengths[-_FISCAL_CYCLE:].max()))

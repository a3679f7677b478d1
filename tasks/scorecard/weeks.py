"""The scorecard's weeks, which begin on Mondays. Days are counted from 1970-01-01."""

import numpy as np

from consignflow.model.records import Integers
from consignflow.schemas.periods import WEEK, as_date

_PAST_WEEKS = 13
_COMING_WEEKS = 5
"""A run leaves its figures for so many weeks, which is enough if the next comes within a month."""


def past_weeks(today: int) -> Integers:
    """Give the edges of the last 13 weeks that are over on the morning of `today`."""
    return today - as_date(today).weekday() + WEEK * np.arange(-_PAST_WEEKS, 1)


def coming_weeks(today: int) -> Integers:
    """Give the edges of the weeks that a run plans anew: those that begin today or later."""
    return today + -as_date(today).weekday() % WEEK + WEEK * np.arange(_COMING_WEEKS + 1)

"""The reserve (safety stock) that a production run adds for the error of the forecast."""

from statistics import NormalDist

import numpy as np

from consignflow.model.records import DAYS_PER_YEAR
from consignflow.model.supply.records import Reserves
from consignflow.schemas.periods import WEEK
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.policy import Policy

_CELLS = 1_000_000
"""Lines × days of the forecast that are worked out at once."""
_WEEKS_BEYOND = 13
"""The forecast's error is taken for so many weeks after the schedule's, and then goes on alike."""
_HIGHEST_GOAL = 0.9999


def reserves_of(policy: Policy, forecast: Forecast, context: PlanningContext) -> Reserves:
    """Sum the lines' forecast errors by item and week, and find each item's safety factor.

    Lines err independently. A line's goal is its fill_rate or, if higher, the newsvendor's ratio of
    its shortage_cost to that and the cost of holding a unit at the consignor until the next run.
    """
    item, interval, today = policy.lines.item, policy.items.interval, context.today
    held = policy.lines.consignor_holding_cost * interval[item] / DAYS_PER_YEAR
    with np.errstate(invalid="ignore"):
        ratio = policy.lines.shortage_cost / (policy.lines.shortage_cost + held)
    goal = np.fmax(np.fmax(policy.lines.fill_rate, ratio), 0.5)
    goals = policy.mean_by_item(goal).clip(0.5, _HIGHEST_GOAL).round(4)
    distinct, which = np.unique(goals, return_inverse=True)
    factor = np.array([NormalDist().inv_cdf(share) for share in distinct])[which]

    weeks = -((today - context.stop_day) // WEEK)
    weeks = weeks + min(int(interval.max()) // WEEK, _WEEKS_BEYOND) if factor.any() else 1
    noise, drift = np.zeros((2, len(interval), weeks + 1))
    size = _CELLS // (weeks * WEEK)
    for first in range(0, len(item) * factor.any(), size):
        lines = slice(first, first + size)
        daily = forecast.daily(lines, today, today + weeks * WEEK)
        mean, variance = (
            cells.reshape(-1, weeks, WEEK).sum(axis=2) for cells in (daily.mean, daily.noise)
        )
        np.add.at(noise[:, 1:], item[lines], variance)
        np.add.at(drift[:, 1:], item[lines], daily.level_error[:, None] * mean**2)
    np.cumsum(noise, axis=1, out=noise)
    np.cumsum(np.sqrt(drift, out=drift), axis=1, out=drift)
    return Reserves(today, factor, policy.items.notice_days, noise, drift)

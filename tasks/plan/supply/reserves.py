"""The reserve (safety stock) that a production run adds for the error of the forecast."""

from statistics import NormalDist

import numpy as np

from consignflow.model.records import DAYS_PER_YEAR, Floats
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
_OWN_SHARE = 1 / 3
"""Of the shortage that a fill_rate allows, the consignor may lack this share. What it lacks comes
late, and the lines' own safety stock bears most of that."""
_Z = np.linspace(0.0, 4.0, 401)
_LOSS = np.array([NormalDist().pdf(z) - z * NormalDist().cdf(-z) for z in _Z])
"""The standard normal loss function: the expected units short, in standard deviations."""


def reserves_of(policy: Policy, forecast: Forecast, context: PlanningContext) -> Reserves:
    """Sum the lines' forecast errors by item and week, and find each item's safety factor.

    Lines err independently. The factor is the higher of two. One keeps the expected units short
    in a cycle within a share of what the lines' fill_rate allows. The other is the newsvendor's,
    from their shortage_cost and the cost of holding a unit at the consignor until the next run.
    """
    item, interval, today = policy.lines.item, policy.items.interval, context.today
    held = policy.lines.consignor_holding_cost * interval[item] / DAYS_PER_YEAR
    with np.errstate(invalid="ignore"):
        ratio = policy.lines.shortage_cost / (policy.lines.shortage_cost + held)
    factor = _quantile(policy.mean_by_item(np.fmax(ratio, 0.5)))
    fill_rate = policy.mean_by_item(np.fmax(policy.lines.fill_rate, 0.5))
    highest = np.maximum(factor, _quantile(fill_rate))

    weeks = -((today - context.stop_day) // WEEK)
    weeks = weeks + min(int(interval.max()) // WEEK, _WEEKS_BEYOND) if highest.any() else 1
    noise, drift = np.zeros((2, len(interval), weeks + 1))
    size = _CELLS // (weeks * WEEK)
    for first in range(0, len(item) * highest.any(), size):
        lines = slice(first, first + size)
        daily = forecast.daily(lines, today, today + weeks * WEEK)
        mean, variance = (
            cells.reshape(-1, weeks, WEEK).sum(axis=2) for cells in (daily.mean, daily.noise)
        )
        np.add.at(noise[:, 1:], item[lines], variance)
        np.add.at(drift[:, 1:], item[lines], daily.level_error[:, None] * mean**2)
    np.cumsum(noise, axis=1, out=noise)
    np.cumsum(np.sqrt(drift, out=drift), axis=1, out=drift)
    one_sd = Reserves(today, np.ones(len(interval)), policy.items.notice_days, noise, drift)
    sd = one_sd.units(today + one_sd.notice, today + one_sd.notice + interval).clip(min=1e-9)
    allowed = _OWN_SHARE * (1 - fill_rate) * policy.items.demand * interval / DAYS_PER_YEAR
    return one_sd._replace(factor=np.interp(-allowed / sd, -_LOSS, _Z).clip(factor, highest))


def _quantile(goals: Floats) -> Floats:
    distinct, which = np.unique(goals.clip(0.5, _HIGHEST_GOAL).round(4), return_inverse=True)
    found: Floats = np.array([NormalDist().inv_cdf(share) for share in distinct])[which]
    return found

"""Each item's terms of production, gathered from its lines, and the working days as a table."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.model.supply.records import OpenDays
from consignflow.schemas.schedule import Schedule
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.working_days import WorkingDays

_DAYS_BACK, _DAYS_AHEAD = 800, 4_000
_LONGEST_NOTICE_DAYS = 3_000


def open_days(schedule: Schedule, today: int) -> OpenDays:
    """Tabulate the working days, counted from `today`."""
    working, days = WorkingDays(schedule, today), today + np.arange(-_DAYS_BACK, _DAYS_AHEAD)
    earlier, later = working.on_or_before(days), working.on_or_after(days)
    return OpenDays(-_DAYS_BACK, earlier - today, later - today)


def item_of_lines(problem: Problem, production: pl.DataFrame) -> Integers:
    """Give each line its item's row in the table production."""
    rows = problem.labels["item_id"].cast(pl.Enum(production["item_id"])).to_physical()
    return rows.cast(pl.Int64).to_numpy()


def largest(item: Integers, values: Floats) -> Floats:
    """Give each item the largest value among its lines, and at least 0."""
    found = np.zeros(item.max() + 1)
    np.maximum.at(found, item, values)
    return found


def weighted_mean(problem: Problem, item: Integers, values: Floats) -> Floats:
    """Give each item the mean of its lines' values, weighted by their demand."""
    demand = problem.numbers["demand"].to_numpy()
    return np.bincount(item, demand * values) / np.bincount(item, demand)


def notice_days(problem: Problem, item: Integers) -> Integers:
    """Give each item's production_notice_days, rounded up to whole days."""
    notice = largest(item, problem.numbers["production_notice_days"].fill_null(0.0).to_numpy())
    return np.ceil(notice.clip(max=_LONGEST_NOTICE_DAYS) - 1e-9).astype(np.int64)


def earliest_start(notice: Integers, days: OpenDays) -> Integers:
    """Give the first day on which a run can start that is ordered on the next working day."""
    return days.on_or_after(days.on_or_after(np.zeros_like(notice)) + notice)

"""Place each item's regular production runs, or take their days over from the previous plan."""

import numpy as np

from consignflow.model.records import ROUNDING, Integers
from consignflow.model.supply.records import OpenDays
from consignflow.model.supply.run_days import spread_runs
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.previous import PreviousRunDays

_DAYS_BACK, _DAYS_AHEAD = 800, 4_000


def next_run_days(policy: Policy, old: PreviousRunDays, context: PlanningContext) -> Integers:
    """Give each item the start of its first regular run that can still be ordered.

    The previous plan's days are kept, however old it is. Only new items are placed.
    """
    interval, today = policy.items.interval, context.today
    earliest, length = earliest_start(policy, context), policy.items.load.clip(max=1.0) * interval
    # The old interval leads to the day that was next, from which a changed one goes on.
    day = np.where(old.day < earliest, _first_from(earliest, old.day, old.interval), old.day)
    day = today + spread_runs(interval, length, day - today, ~old.is_known, open_days(context))
    return _first_from(earliest, day, interval)


def first_output_days(policy: Policy, next_run_day: Integers) -> Integers:
    """Give the day by which each item's next run has made enough for a round of deliveries."""
    every = np.minimum(policy.lines.interval, policy.items.interval[policy.lines.item])
    days = policy.items.load.clip(max=1.0) * policy.mean_by_item(every)
    found: Integers = next_run_day + np.ceil(days - ROUNDING).astype(np.int64)
    return found


def earliest_start(policy: Policy, context: PlanningContext) -> Integers:
    """Give the first day on which each item's run can start, if ordered on the next working day."""
    ordered_on = context.working.on_or_after(np.array([context.today]))
    return context.working.on_or_after(ordered_on + policy.items.notice_days)


def open_days(context: PlanningContext) -> OpenDays:
    """Tabulate the working days, counted from today."""
    working, today = context.working, context.today
    days = today + np.arange(-_DAYS_BACK, _DAYS_AHEAD)
    return OpenDays(
        -_DAYS_BACK, working.on_or_before(days) - today, working.on_or_after(days) - today
    )


def _first_from(earliest: Integers, day: Integers, interval: Integers) -> Integers:
    """Give the first of day + k × interval from the day `earliest` on."""
    return earliest + (day - earliest) % interval

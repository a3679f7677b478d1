"""Place each item's regular production runs, or take their days over from the previous plan."""

import numpy as np

from consignflow.model.records import ROUNDING, Integers
from consignflow.model.supply.run_days import spread_runs
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.previous import PreviousRunDays


def next_run_days(policy: Policy, old: PreviousRunDays, context: PlanningContext) -> Integers:
    """Give each item the start of its first regular run that can still be ordered.

    The previous plan's days are kept, however old it is. Only new items are placed.
    """
    interval = policy.items.interval
    earliest, length = earliest_start(policy, context), policy.items.load.clip(max=1.0) * interval
    # The old interval leads to the day that was next, from which a changed one goes on.
    day = np.where(old.day < earliest, _first_from(earliest, old.day, old.interval), old.day)
    sales = policy.sum_by_item(policy.lines.demand * policy.lines.wholesale_price)
    sizes = np.array([policy.items.demand, sales, policy.items.notice_days])
    day = spread_runs(interval, length, sizes, day, ~old.is_known, context.horizon)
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


def _first_from(earliest: Integers, day: Integers, interval: Integers) -> Integers:
    """Give the first of day + k × interval from the day `earliest` on."""
    return earliest + (day - earliest) % interval

"""The deliveries that the planner has fixed."""

import numpy as np
import polars as pl

from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.policy import Policy


def firm_deliveries(
    rows: pl.DataFrame | None, policy: Policy, context: PlanningContext
) -> Movements:
    """Date the dispatch of each firm delivery that arrives from today on.

    It leaves on the last working day that the lead time allows, or on the next if that is past.
    """
    if rows is None:
        return Movements.none()
    rows = rows.select("line", end=pl.col("date").cast(pl.Int64), units="quantity")
    rows = rows.filter(pl.col("end") >= context.today)
    rows = rows.group_by("line", "end", maintain_order=True).sum()
    line, end, working = rows["line"].to_numpy(), rows["end"].to_numpy(), context.working
    soonest = working.on_or_after(np.array([context.today]))
    start = np.maximum(working.on_or_before(end - policy.lead_days[line]), soonest).clip(max=end)
    return Movements.of(rows, kind=pl.lit("firm"), item=policy.lines.item[line], start=start)

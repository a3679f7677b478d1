"""The deliveries that the planner has fixed."""

import numpy as np
import polars as pl

from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.policy import Policy


def firm_deliveries(
    rows: pl.DataFrame | None, orders: Movements, policy: Policy, context: PlanningContext
) -> Movements:
    """Date the dispatch of each firm delivery that arrives from today on.

    It leaves on the last working day that the lead time allows, or on the next if that is past.
    One that has become an open order is not sent again: that is an order of its line and day with
    the same units, or with any once its day of dispatch is past. It then stands as a 0.
    """
    if rows is None:
        return Movements.none()
    rows = rows.select("line", end=pl.col("date").cast(pl.Int64), units="quantity")
    rows = rows.filter(pl.col("end") >= context.today)
    rows = rows.group_by("line", "end", maintain_order=True).sum()
    line, end, working = rows["line"].to_numpy(), rows["end"].to_numpy(), context.working
    due = working.on_or_before(end - policy.lead_days[line])
    ordered = orders.rows.group_by("line", "end").agg(ordered=pl.col("units").sum())
    rows = Movements.of(rows).rows.join(ordered, ["line", "end"], "left", maintain_order="left")
    is_same = pl.col("ordered").is_close(pl.col("units")) | pl.Series(due < context.today)
    is_ordered = pl.col("ordered").is_not_null() & is_same
    return Movements.of(
        rows,
        kind=pl.lit("firm"),
        item=policy.lines.item[line],
        start=np.maximum(due, working.on_or_after(np.array([context.today]))).clip(max=end),
        units=pl.when(is_ordered).then(0.0).otherwise("units"),
    )

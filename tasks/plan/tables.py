"""The result tables of the dated plan. Each is a view of the finished plan, written once."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import as_dates
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.reasons import reasons
from consignflow.tasks.plan.supply import Plan

_ROWS_AT_ONCE = 500_000
_DISPATCH, _ARRIVAL = pl.col("start").cast(pl.Date), pl.col("end").cast(pl.Date)
_DELIVERY = (
    _DISPATCH.alias("dispatch_date"),
    _ARRIVAL.alias("date"),
    pl.col("kind").cast(pl.String),
    pl.col("units").alias("quantity"),
    pl.col("stock_before").clip(lower_bound=0.0),
)


def plan_tables(
    plan: Plan,
    policy: Policy,
    state: OpeningState,
    context: PlanningContext,
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Give the rows of every table with its name; deliveries, the largest, in pieces."""
    yield "top_ups", _top_ups(plan, policy, state)
    yield "next_deliveries", _next_deliveries(plan, policy)
    if plan.timetable.next_run_day is None:
        yield "production", policy.production
        return
    next_run = as_dates("", plan.timetable.next_run_day)
    yield "production", policy.production.with_columns(next_run_date=next_run)
    yield "production_runs", _production_runs(plan, policy, context)
    for rows in plan.deliveries.rows.iter_slices(_ROWS_AT_ONCE):
        rows = rows.filter(pl.col("units") > 0, pl.col("start") < context.stop_day)
        rows = rows.select("line", *_DELIVERY).hstack(reasons(rows, policy))
        yield "deliveries", policy.labels[rows["line"]].hstack(rows)


def _top_ups(plan: Plan, policy: Policy, state: OpeningState) -> pl.DataFrame:
    """Give the next top-up of each line that has a count."""
    on_order = np.bincount(state.orders["line"], state.orders["units"], policy.labels.height)
    rows = plan.deliveries.next_top_ups.select(
        *_DELIVERY,
        "runs_out_first",
        order_up_to="level",
        on_hand=state.counts.on_hand,
        on_order=on_order.astype(float),
    )
    return policy.labels.hstack(rows).filter(state.counts.is_known)


def _next_deliveries(plan: Plan, policy: Policy) -> pl.DataFrame:
    rows = plan.deliveries.next_turns.select(
        regular_date=as_dates("", plan.timetable.regular_days),
        dispatch_date=_DISPATCH,
        order_up_to="level",
    )
    return policy.labels.hstack(rows)


def ranked_exceptions(*parts: pl.DataFrame | None) -> pl.DataFrame:
    """Make the table exceptions of those of the plan and the books, the most valuable first."""
    rows = pl.concat([part for part in parts if part is not None], how="diagonal")
    return rows.sort(-pl.col("value"), *LINE_KEY, "kind", "date")


def _production_runs(plan: Plan, policy: Policy, context: PlanningContext) -> pl.DataFrame:
    runs, item = plan.runs, plan.runs["item"]
    rows = runs.rows.select(
        pl.col("kind").cast(pl.String),
        order_by=as_dates("", plan.order_by(policy, context)),
        start_date=_DISPATCH,
        date=_ARRIVAL,
        quantity="units",
    )
    labels = policy.production.select("item_id", "item_name")[item]
    return labels.hstack(rows).sort("item_id", "start_date", "kind")

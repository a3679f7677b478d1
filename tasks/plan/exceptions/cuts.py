"""The exceptions cut_to_fit and short_at_consignor: deliveries that get less than they need."""

import polars as pl

from consignflow.tasks.plan.exceptions.wording import dated, sentences
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.projection import StockProjector
from consignflow.tasks.plan.supply import Plan

_LACKING = pl.col("required") - pl.col("units")
IS_WITHHELD = _LACKING > 1e-6
"""Marks the deliveries that the consignor cuts."""


def cut_to_fit(projector: StockProjector, deliveries: Movements) -> pl.DataFrame:
    """Give the lines whose next top-up, or any within the horizon, does not fit."""
    rows, context = deliveries.rows.filter(pl.col("cut") > 0), projector.context
    is_next = pl.col("end") <= deliveries.next_top_ups["end"].gather(rows["line"])
    rows = rows.filter(is_next | (pl.col("start") < context.stop_day))
    if not context.schedule:
        rows = rows.filter(projector.state.counts.is_known[rows["line"].to_numpy()])
    message = pl.format(
        "The top-up is cut to fit {}, so the service goal may be missed. "
        "Raise that limit before it leaves on {}, or deliver more often.",
        "limited_by",
        dated("start"),
    )
    rows = rows.with_columns(day="end", units="cut")
    return _by_line(rows, "limited_by", "start").with_columns(message=message)


def short_at_consignor(projector: StockProjector, plan: Plan) -> pl.DataFrame:
    """Give the lines that get less than they ask for, and when the consignor has goods again.

    The message is about the first firm delivery or open order that is cut, if there is one.
    """
    rows = plan.deliveries.rows.filter(IS_WITHHELD)
    columns = ("line", "item", "kind", "end", pl.col("start").alias("day"))
    orders = plan.unsupplied_orders.rows.select(*columns, "units")
    rows = pl.concat([rows.select(*columns, units=_LACKING), orders])
    is_promised = pl.col("kind").is_in(["firm", "ordered"])
    rows = rows.sort("line", ~is_promised, "day").with_columns(dispatch="day")
    rows = _by_line(rows, "item", "kind", "end", "dispatch").sort("dispatch")
    rows = rows.join_asof(
        _coming_runs(projector, plan),
        left_on="dispatch",
        right_on="ready",
        by="item",
        strategy="forward",
        check_sortedness=False,
    )
    promise = pl.when(pl.col("kind") == "firm").then(pl.lit("firm delivery"))
    what = (
        pl.when(is_promised)
        .then(
            pl.format(
                "The consignor has too little on {} for the {} of {}: "
                "agree on less, or on a later day.",
                dated("dispatch"),
                promise.otherwise(pl.lit("open order")),
                dated("end"),
            )
        )
        .otherwise(
            pl.format(
                "The consignor has too little for the dispatch of {}, so it is cut, and made up "
                "once there are goods.",
                dated("dispatch"),
            )
        )
    )
    remedy = pl.coalesce(
        pl.format(
            "Order the next run by {}, to be ready on {}.", dated("order_by"), dated("ready")
        ),
        pl.format("The next run is ordered already, and ready on {}.", dated("ready")),
        pl.lit("No further run is ready within the schedule."),
    )
    check = pl.lit("If there are more goods, add them to consignor_stock or open_runs.")
    return rows.with_columns(message=sentences(what, remedy, check))


def _coming_runs(projector: StockProjector, plan: Plan) -> pl.DataFrame:
    """List all runs by the day on which they are `ready`; those still to order have `order_by`."""
    policy, context, columns = projector.policy, projector.context, ("item", "end")
    planned = plan.runs.rows.select(columns).with_columns(order_by=plan.order_by(policy, context))
    ordered = projector.state.open_runs.rows.select(columns).filter(pl.col("end") > context.today)
    return pl.concat([ordered, planned], how="diagonal").rename({"end": "ready"}).sort("ready")


def _by_line(rows: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """Give each line's earliest `day`, the sum of its `units`, and `kept` of its first row."""
    return rows.group_by("line", maintain_order=True).agg(
        pl.min("day"),
        pl.first(*kept),
        pl.col("units").cum_sum().last(),  # unlike sum, in a fixed order
    )

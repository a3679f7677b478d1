"""Warn if a schedule makes goods that will be sold too late.

The policy's ages are those of an average cycle. A schedule also holds a reserve at the consignor,
starts from the real stock, and follows the seasons.
"""

import numpy as np
import polars as pl

from consignflow.schemas.findings import Finding, counted
from consignflow.schemas.periods import as_date
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.expiry import sales_between, stock_downstream
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.supply import Plan

_LONGEST_DAYS = 180
"""Goods that keep for longer are not followed, as that takes a long forecast of every line."""
_LATE_SHARE = 0.01
"""The share of an item's new units that may be late without a warning."""
_REMEDIES = {
    "max_cycle_days": "that limits only the intervals, so if it is their shelf life, give it as "
    "shelf_life_days",
    "shelf_life_days": "add a shorter interval to days in [calendar], or lower fill_rate, min_run "
    "or production_notice_days",
}


def find_late_sales(
    plan: Plan, policy: Policy, forecast: Forecast, state: OpeningState, limits: pl.DataFrame
) -> list[Finding]:
    """Follow the planned runs to their sale, with each item's stock pooled: first in, first out.

    `limits` has each line's shelf_life_days and max_cycle_days. An item is held to the least of
    its lines' shelf_life_days or, if none has any, of their max_cycle_days.
    """
    lives = limits.select(*_REMEDIES, item=policy.lines.item).group_by("item").min()
    lives = lives.select(
        "item",
        life=pl.coalesce("shelf_life_days", "max_cycle_days"),
        limit=pl.when(pl.col("shelf_life_days").is_null())
        .then(pl.lit("max_cycle_days"))
        .otherwise(pl.lit("shelf_life_days")),
    ).filter(pl.col("life") <= _LONGEST_DAYS)
    if lives.is_empty() or plan.runs.rows.is_empty():
        return []
    items = _late_units(plan, policy, forecast, state, lives).join(lives, "item")
    items = items.filter(pl.col("late") >= (_LATE_SHARE * pl.col("units")).clip(lower_bound=1))
    findings = []
    for limit, remedy in _REMEDIES.items():
        if (rows := items.filter(limit=limit).sort(-pl.col("late"), "item")).height:
            worst = rows.row(0, named=True)
            item = policy.production["item_id"][worst["item"]]
            message = (
                f"on {counted(rows.height, 'item')}, {rows['late'].sum():,.0f} of the "
                f"{rows['units'].sum():,.0f} units to be made will sell later than {limit} after "
                f"production, by the forecast: most of {item}"
                f", first from its run of {as_date(worst['day'])}; {remedy}"
            )
            findings.append(Finding("warning", "sold_too_late", "plan", message, limit))
    return findings


def _late_units(
    plan: Plan, policy: Policy, forecast: Forecast, state: OpeningState, lives: pl.DataFrame
) -> pl.DataFrame:
    """Give each `item` its planned `units`, the `late` ones, and the first `day` of those."""
    on_plan = 0.0 if plan.stock_on_plan is None else plan.stock_on_plan
    held = np.where(state.consignor_counts.is_known, state.consignor_counts.on_hand, on_plan)
    held = np.nan_to_num(held) + policy.sum_by_item(stock_downstream(state, policy))
    runs = pl.concat(
        r.rows.select("item", "end", "units", "kind") for r in (state.open_runs, plan.runs)
    )
    runs = (
        runs.cast({"item": pl.Int64, "end": pl.Int64})
        .join(lives, "item")
        .sort("item", "end", "kind")
    )
    runs = runs.with_columns(made=pl.col("units").cum_sum().over("item"))
    runs = runs.filter(pl.col("kind") != "ordered").with_row_index("run")
    lines = pl.DataFrame({"item": policy.lines.item}).with_row_index("line")
    pairs = runs.select("run", "item", last=pl.col("end") + pl.col("life").cast(pl.Int64))
    pairs = pairs.join(lines, "item").sort("line", "run")
    line = pairs["line"].to_numpy().astype(np.int64)
    sold = sales_between(forecast, line, state.counts.day[line], pairs["last"].to_numpy())
    ahead = held[runs["item"].to_numpy()] - np.bincount(pairs["run"], sold, runs.height)
    runs = runs.with_columns(late=(pl.col("made") + pl.Series(ahead)).clip(0, pl.col("units")))
    return runs.group_by("item").agg(
        pl.col("units", "late").cum_sum().last(), day=pl.col("end").filter(pl.col("late") > 0).min()
    )

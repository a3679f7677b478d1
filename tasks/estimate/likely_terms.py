"""What the estimates need to know of each line's terms before its policy has been chosen."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from consignflow.model.records import DAYS_PER_YEAR, Floats
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.tasks.inherit import HOMES, inherit, with_lead_times
from consignflow.tasks.validate import CheckedInput


def likely_terms(
    checked: CheckedInput, daily_sales: Floats, prices: list[pl.Series], days: Sequence[int]
) -> pl.DataFrame:
    """Describe how each line of the history will probably be run on a calendar of these `days`.

    Returns its ids; `cycle_days`, an interval and a lead time; and whether it `has_goal`, a fill
    rate or a shortage cost.
    """
    history = checked.tables[HISTORY]
    rough = history.frame.with_columns(*prices, demand=daily_sales * DAYS_PER_YEAR)
    tables = checked.tables | {HISTORY: replace(history, frame=rough)}
    lines = with_lead_times(inherit(tables, checked.defaults, ()), tables)
    terms = lines.select(
        line=HOMES[HISTORY],
        cycle_days=_likely_interval(days) + pl.col("longest_lead_time").fill_nan(None).fill_null(0),
        has_goal=pl.any_horizontal(pl.col("fill_rate", "shortage_cost") > 0),
    ).unique("line")
    return (
        history.frame.select(LINE_KEY)
        .with_row_index("line")
        .join(terms, "line", "left", maintain_order="left")
        .with_columns(pl.col("cycle_days").fill_null(days[0]), pl.col("has_goal").fill_null(False))
        .drop("line")
    )


def _likely_interval(days: Sequence[int]) -> pl.Expr:
    """Guess each line's days between top-ups: the economic order interval, within its limits."""
    daily = pl.col("demand") / DAYS_PER_YEAR
    holding = (pl.col("consignee_holding_cost") + pl.col("financial_holding_cost")) / DAYS_PER_YEAR
    wanted = pl.max_horizontal(
        (2 * pl.col("order_cost") / (holding * daily)).sqrt(), pl.col("pack_size") / daily
    )
    within = pl.min_horizontal(wanted, "max_cycle_days", pl.col("max_stock") / daily)
    return within.fill_nan(None).clip(days[0], days[-1])

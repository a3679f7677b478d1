"""The stage changes: compare this run's recommended policies with the previous run's."""

import logging

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.outputs import DECISIONS
from consignflow.tasks.previous import DAMAGED, PreviousRun, side_by_side

logger = logging.getLogger(__name__)

_ADDED_LATER = ("run_days", "order_up_to", "delivery_days")
# delivery_days follows from the others, and is only shown.
_COMPARED = ("case", *(column.name for column in DECISIONS), *_ADDED_LATER[:2])
_NAMES = ("consignee_name", "item_name")
_ROUNDING = 1e-9


def find_changes(policies: pl.LazyFrame, previous: PreviousRun | None) -> list[pl.DataFrame] | None:
    """Find each line that was added, removed or given a new policy.

    Args:
        policies: This run's table policies.
        previous: The run to compare with, if there is one.

    Returns:
        The rows of the table changes, in pieces; None if there is nothing to compare with.
    """
    if previous is None:
        return None
    try:
        both = side_by_side(
            _compared(previous.table("policies")), _compared(policies), pl.col("recommended")
        )
        return [_changed(piece, previous.id) for piece in both]
    except DAMAGED:
        logger.warning("The policies of run %s are gone or damaged; changes is empty", previous.id)
        return None


def _compared(policies: pl.LazyFrame) -> pl.LazyFrame:
    """Keep the columns to compare. Those that an earlier release did not write are empty."""
    lacking = set(_ADDED_LATER) - set(policies.collect_schema())
    policies = policies.with_columns(pl.lit(None, pl.Float64).alias(name) for name in lacking)
    return policies.select(*LINE_KEY, *_NAMES, *_COMPARED, "delivery_days", "profit", "recommended")


def _changed(both: pl.DataFrame, previous_run_id: str) -> pl.DataFrame:
    """Keep the lines that differ. `both` has each column twice, ending in _before and _after."""

    def before_and_after(name: str) -> tuple[pl.Expr, pl.Expr]:
        return pl.col(f"{name}_before"), pl.col(f"{name}_after")

    differs = pl.any_horizontal(
        (new - old).abs() > _ROUNDING * old for old, new in map(before_and_after, _COMPARED)
    )
    old_profit, new_profit = before_and_after("profit")
    change = (
        pl.when(old_profit.is_null())
        .then(pl.lit("added"))
        .when(new_profit.is_null())
        .then(pl.lit("removed"))
        .when(differs)
        .then(pl.lit("changed"))
    )
    return both.filter(change.is_not_null()).with_columns(
        *(pl.coalesce(before_and_after(name)[::-1]).alias(name) for name in _NAMES),
        change=change,
        previous_run_id=pl.lit(previous_run_id),
        profit_change=new_profit.fill_null(0.0) - old_profit.fill_null(0.0),
    )

"""List the recommended policies that differ from the previous run's.

A line has changed if its contract or one of its decisions, such as its shipment size or order-up-to
level, moved by more than rounding. A change in profit alone does not count.

A change is `material` if a planner would act on it: a line comes or goes; its contract, lead time
or an interval of a calendar changes; or its order-up-to level, or without a calendar its shipment
size, moves by more than a fifth and by at least a pack, or a unit where it has no packs.
"""

import polars as pl

from consignflow.schemas.outputs import DECISIONS

# delivery_days follows from these, and is only shown.
_COMPARED = ("case", *(column.name for column in DECISIONS), "run_days", "order_up_to")
_NAMES = ("consignee_name", "item_name")
_ROUNDING = 1e-9
_MATERIAL_SHARE = 0.2
"""A level or a shipment size must move by more than this share of what it was."""


def find_changes(both: pl.DataFrame, previous_run_id: str) -> pl.DataFrame:
    """Give the rows of changes: each line that was added, removed or given a new policy.

    Args:
        both: `PairedBatch.lines`, with each column twice, ending in _before and _after.
        previous_run_id: The run compared with.
    """
    old_profit, new_profit = _before_and_after("profit")
    change = (
        pl.when(old_profit.is_null())
        .then(pl.lit("added"))
        .when(new_profit.is_null())
        .then(pl.lit("removed"))
        .when(_differs(*_COMPARED))
        .then(pl.lit("changed"))
    )
    rows = both.lazy().filter(change.is_not_null())
    rows = rows.with_columns(
        *(pl.coalesce(_before_and_after(name)[::-1]).alias(name) for name in _NAMES),
        change=change,
        previous_run_id=pl.lit(previous_run_id),
        profit_change=new_profit.fill_null(0.0) - old_profit.fill_null(0.0),
        material=(change != "changed") | _is_material(),
    )
    # Lazily, so that what several columns share is worked out once.
    return rows.collect(engine="in-memory")


def _is_material() -> pl.Expr:
    """Whether a line that both runs have has changed enough to act on."""
    # Only a calendar has levels. The paper's intervals move with every shipment size.
    on_calendar = pl.any_horizontal(
        level.is_not_null() for level in _before_and_after("order_up_to")
    )
    has_levels = pl.all_horizontal(
        level.is_not_null() for level in _before_and_after("order_up_to")
    )
    old, new = (
        pl.when(has_levels).then(level).otherwise(size)
        for level, size in zip(
            *map(_before_and_after, ("order_up_to", "shipment_size")), strict=True
        )
    )
    move, least = (new - old).abs(), pl.col("pack_size_after").fill_null(1.0)
    return (
        _differs("case", "lead_time_days")
        | (on_calendar & (~has_levels | _differs("run_days", "delivery_days")))
        | ((move > (_MATERIAL_SHARE + _ROUNDING) * old) & (move >= least * (1 - _ROUNDING)))
    ).fill_null(False)


def _differs(*names: str) -> pl.Expr:
    """Whether any of these columns has moved by more than rounding."""
    return pl.any_horizontal(
        (new - old).abs() > _ROUNDING * old for old, new in map(_before_and_after, names)
    )


def _before_and_after(name: str) -> tuple[pl.Expr, pl.Expr]:
    return pl.col(f"{name}_before"), pl.col(f"{name}_after")

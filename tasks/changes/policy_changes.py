"""The stage changes: compare this run's recommended policies with the previous run's."""

from collections.abc import Iterator

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.outputs import DECISIONS
from consignflow.tasks.previous import DAMAGED, PreviousRun, side_by_side

_ADDED_LATER = ("run_days", "order_up_to", "delivery_days")
# delivery_days follows from the others, and is only shown.
_COMPARED = ("case", *(column.name for column in DECISIONS), *_ADDED_LATER[:2])
_NAMES = ("consignee_name", "item_name")
_ROUNDING = 1e-9
_MATERIAL_SHARE = 0.2
"""A level or a shipment size must move by more than this share of what it was."""


class DamagedRunError(Exception):
    """The previous run's policies cannot be compared with."""


def find_changes(
    policies: pl.LazyFrame, parameters: pl.LazyFrame, previous: PreviousRun
) -> Iterator[pl.DataFrame]:
    """Find each line that was added, removed or given a new policy.

    Args:
        policies: This run's table policies, with all cases or only the recommended one.
        parameters: Its table parameters, for the pack sizes.
        previous: The run to compare with.

    Yields:
        The rows of the table changes, a range of consignees at a time, since every line may be one.

    Raises:
        DamagedRunError: Also after some rows, which are then not to be published.
    """
    packs = parameters.select(*LINE_KEY, "pack_size").drop_nulls("pack_size")
    try:
        before, after = _compared(previous.table("policies")), _compared(policies)
        for both in side_by_side(before, after, pl.col("recommended")):
            if not both.is_empty():
                first, last = (pl.lit(both["consignee_id"][at]) for at in (0, -1))
                own_packs = packs.filter(pl.col("consignee_id").is_between(first, last)).collect()
                yield _changed(both, own_packs, previous.id)
    except DAMAGED as error:
        raise DamagedRunError(f"The policies of run {previous.id} are gone or damaged") from error


def _compared(policies: pl.LazyFrame) -> pl.LazyFrame:
    """Keep the columns to compare. Those that an earlier release did not write are empty."""
    lacking = set(_ADDED_LATER) - set(policies.collect_schema())
    policies = policies.with_columns(pl.lit(None, pl.Float64).alias(name) for name in lacking)
    return policies.select(*LINE_KEY, *_NAMES, *_COMPARED, "delivery_days", "profit", "recommended")


def _changed(both: pl.DataFrame, packs: pl.DataFrame, previous_run_id: str) -> pl.DataFrame:
    """Keep the lines that differ. `both` has each column twice, ending in _before and _after."""
    old_profit, new_profit = _before_and_after("profit")
    change = (
        pl.when(old_profit.is_null())
        .then(pl.lit("added"))
        .when(new_profit.is_null())
        .then(pl.lit("removed"))
        .when(_differs(*_COMPARED))
        .then(pl.lit("changed"))
    )
    rows = both.filter(change.is_not_null())
    return rows.join(packs, on=LINE_KEY, how="left", maintain_order="left").with_columns(
        *(pl.coalesce(_before_and_after(name)[::-1]).alias(name) for name in _NAMES),
        change=change,
        previous_run_id=pl.lit(previous_run_id),
        profit_change=new_profit.fill_null(0.0) - old_profit.fill_null(0.0),
        material=(change != "changed") | _is_material(),
    )


def _is_material() -> pl.Expr:
    """Whether a line that both runs have, with its `pack_size`, has changed enough to act on."""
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
    move, least = (new - old).abs(), pl.col("pack_size").fill_null(1.0)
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

"""Which recommended policies differ from the previous run's."""

from itertools import pairwise
from pathlib import Path

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.outputs import DECISIONS
from consignflow.tasks.publish.tables import scan_table

_ADDED_LATER = ("run_days", "order_up_to", "delivery_days")
# delivery_days follows from the others, and is only shown.
_COMPARED = ("case", *(column.name for column in DECISIONS), *_ADDED_LATER[:2])
_NAMES = ("consignee_name", "item_name")
_ROUNDING = 1e-9
_ROWS_AT_ONCE = 1_000_000


def consignee_ranges(policies: Path) -> list[pl.Expr]:
    """Cut all possible consignees into ranges, in order, whose policies fit easily in memory."""
    consignee = pl.col("consignee_id")
    cuts = (
        scan_table(policies).select(consignee).gather_every(_ROWS_AT_ONCE, _ROWS_AT_ONCE).collect()
    )
    ends = [None, *cuts.to_series().unique(maintain_order=True), None]
    return [
        (pl.lit(True) if first is None else consignee >= pl.lit(first))
        & (pl.lit(True) if stop is None else consignee < pl.lit(stop))
        for first, stop in pairwise(ends)
    ]


def recommended_policies(policies: Path, within: pl.Expr) -> pl.DataFrame:
    """Read from a policies file the recommended rows, with the columns that `compare` needs."""
    scan = scan_table(policies).filter(within)
    lacking = set(_ADDED_LATER) - set(scan.collect_schema())
    scan = scan.with_columns(pl.lit(None, pl.Float64).alias(name) for name in lacking)
    wanted = (*LINE_KEY, *_NAMES, *_COMPARED, "delivery_days", "profit")
    return scan.filter("recommended").select(wanted).collect()


def compare(before: pl.DataFrame, after: pl.DataFrame, previous_run_id: str) -> pl.DataFrame:
    """The rows of the table changes: each line that was added, removed or given a new policy."""

    def with_suffix(policies: pl.DataFrame, when: str) -> pl.DataFrame:
        return policies.select(*LINE_KEY, pl.exclude(LINE_KEY).name.suffix(f"_{when}"))

    def before_and_after(name: str) -> tuple[pl.Expr, pl.Expr]:
        return pl.col(f"{name}_before"), pl.col(f"{name}_after")

    before, after = with_suffix(before, "before"), with_suffix(after, "after")
    if before.select(LINE_KEY).equals(after.select(LINE_KEY)):
        both = before.hstack(after.drop(LINE_KEY))
    else:
        both = before.join(after, on=LINE_KEY, how="full", coalesce=True).sort(LINE_KEY)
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

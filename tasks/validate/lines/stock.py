"""Add up each line's or item's latest stock count, and say which counts cannot be trusted."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from consignflow.schemas.findings import Finding, Findings, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.validate.lines.links import linked, noun_of
from consignflow.tasks.validate.near_misses import twins

_OLD_DAYS = 7
_NOON = 12 * 3600
"""Seconds since midnight."""


def added_up(
    table: InputTable, latest: pl.DataFrame, lines: pl.DataFrame, today: date, findings: Findings
) -> pl.DataFrame:
    """Give the ids, counted_on, on_hand and on_order of each planned line or item with a count.

    `latest` has the rows that `latest_counts` chose. A count holds at the start of the day
    counted_on, which is the next day for one timed after noon.
    """
    # It may already be tomorrow at a consignee.
    latest = latest.with_columns(is_future=pl.col("date") > today + timedelta(days=1))
    orders = pl.col("on_order").filter(pl.col("on_order") > 0)
    counts = latest.group_by(LINE_KEY, maintain_order=True).agg(
        pl.col("position", "date", "is_future").first(),
        is_late=(pl.col("time_of_day").max() > _NOON) & ~pl.col("is_future").any(),
        on_hand=pl.col("on_hand").sort().sum(),
        # Exports repeat a line's order on each of its lots.
        on_order=pl.when(orders.n_unique() == 1).then(orders.first()).otherwise(orders.sum()),
    )
    counts = linked(counts, lines).with_columns(day=pl.col("date").clip(upper_bound=today))
    findings += _doubts(table, counts, lines, today)
    return counts.filter("is_planned").select(
        *LINE_KEY,
        counted_on=pl.col("day") + pl.duration(days=pl.col("is_late").cast(pl.Int64)),
        on_hand=pl.col("on_hand").clip(lower_bound=0),
        on_order="on_order",
    )


def with_counts(
    table: InputTable, lines: pl.DataFrame, counts: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    """Add the `counts` to the `lines` of the `table` lines, and warn of those that have none."""
    lines = lines.join(counts, on=LINE_KEY, how="left", maintain_order="left")
    message = "stock has no usable count of this line, so it gets no top-up; add one"
    findings += table.warn(pl.col("counted_on").is_null(), "no_count", message, rows=lines)
    return lines


def item_counts(
    table: InputTable, lines: pl.DataFrame, counts: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    """Give item_id, date and on_hand of the consignor's `counts`, and warn of items with none."""
    items = lines.select(pl.col("item_id").unique().sort(), row=pl.lit(None, pl.Int64))
    findings += replace(table, frame=items).warn(
        ~pl.col("item_id").is_in(counts["item_id"].implode()),
        "no_count",
        "this item has no row with a usable count, so it is taken to have enough until its first "
        "run, and is dispatched; add its count, with on_hand 0 if it has run out",
    )
    return counts.select("item_id", date="counted_on", on_hand="on_hand").sort("item_id")


def _doubts(
    table: InputTable, counts: pl.DataFrame, lines: pl.DataFrame, today: date
) -> list[Finding]:
    """Warn of counts that are old, in the future, negative or unused. `counts` has one a line."""
    unused, day = counts.filter(~pl.col("is_planned")), pl.col("day")
    used = counts.with_columns(newest=day.max().over("consignee_id")).filter("is_planned")
    # Counting may take two days, so a day's lag means little unless most lines were counted since.
    most_are_newer = (day == pl.col("newest")).mean().over("consignee_id") > 0.5
    lag = (pl.col("newest") - day).dt.total_days()
    is_missing = pl.col("line").is_not_null() & ((lag > 1) | ((lag == 1) & most_are_newer))
    is_old = ~is_missing & (day < today - timedelta(days=_OLD_DAYS))
    missing = (
        "the line is missing from its consignee's latest count, so this older one is used; if it "
        "has sold out, add a row with on_hand 0, and else count it again"
    )
    old = f"the count is over {_OLD_DAYS} days old, so the plan is a rough guess; count again"
    future = "the count is dated in the future, and is taken as today's; correct it"
    negative = "stock cannot be negative, and is taken as 0; count again"
    unplanned = f"this {noun_of(table)} is not planned, so its count is not used"
    for name in LINE_KEY if unused.height else ():
        if (twins(unused[name], lines[name]) != unused[name]).any():
            unplanned += (
                f"; some {name} differ from the lines' only in zeros or case, so export ids as text"
            )
    return [
        *table.warn(is_missing, "old_count", missing, column="date", rows=used),
        *table.warn(is_old, "old_count", old, column="date", rows=used),
        *table.warn(used["is_future"], "future_date", future, column="date", rows=used),
        *table.warn(used["on_hand"] < 0, "negative_stock", negative, column="on_hand", rows=used),
        *table.warn(~unused["is_planned"], "unused_row", unplanned, column="item_id", rows=unused),
    ]

"""Give each line its latest stock count, and say which counts cannot be trusted."""

from datetime import date, timedelta

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.validate.near_misses import twins

_OLD_DAYS = 7
_NOON = 12 * 3600
"""Seconds since midnight."""
_IN_FUTURE = "the count is dated in the future, and is taken as today's; correct it"
_NEGATIVE = "stock cannot be negative, and is taken as 0; count again"


def with_counts(
    lines: pl.DataFrame, latest: pl.DataFrame, tables: dict[str, InputTable], today: date
) -> tuple[pl.DataFrame, list[Finding]]:
    """Add counted_on, on_hand and on_order to the lines to plan; null where there is no count.

    `latest` has the rows of stock that `latest_counts` chose. A count holds at the start of the day
    counted_on, which is the next day for one timed after noon.
    """
    planned = lines.select(*LINE_KEY, is_planned=True)
    latest = latest.join(planned, on=LINE_KEY, how="left", maintain_order="left")
    # It may already be tomorrow at a consignee.
    is_future = pl.col("date") > today + timedelta(days=1)
    is_late = (pl.col("time_of_day").max() > _NOON) & ~is_future.any()
    orders = pl.col("on_order").filter(pl.col("on_order") > 0)
    counts = latest.group_by(LINE_KEY, maintain_order=True).agg(
        pl.col("position", "date", "is_planned").first(),
        is_late=is_late,
        on_hand=pl.col("on_hand").sort().sum(),
        # Exports repeat a line's order on each of its lots.
        on_order=pl.when(orders.n_unique() == 1).then(orders.first()).otherwise(orders.sum()),
    )
    counts = counts.with_columns(day=pl.col("date").clip(upper_bound=today))
    found = _doubts(tables["stock"], counts, lines, today, is_future)
    counts = counts.select(
        *LINE_KEY,
        counted_on=pl.col("day") + pl.duration(days=pl.col("is_late").cast(pl.Int64)),
        on_hand=pl.col("on_hand").clip(lower_bound=0),
        on_order="on_order",
    )
    lines = lines.join(counts, on=LINE_KEY, how="left", maintain_order="left")
    message = "stock has no usable count of this line, so it gets no top-up; add one"
    no_count = pl.col("counted_on").is_null()
    return lines, found + tables["lines"].flag(
        no_count, "no_count", message, severity="warning", rows=lines
    )


def item_counts(
    table: InputTable, latest: pl.DataFrame, planned: pl.Series, today: date
) -> tuple[pl.DataFrame, list[Finding]]:
    """Add up the `latest` rows of consignor_stock, and warn of counts that cannot be trusted.

    Returns item_id, on_hand and the date at whose start it holds, for the `planned` items.
    """
    is_future = pl.col("date") > today + timedelta(days=1)
    counts = latest.group_by("item_id", maintain_order=True).agg(
        pl.col("position", "date").first(),
        is_late=(pl.col("time_of_day").max() > _NOON) & ~is_future.any(),
        on_hand=pl.col("on_hand").sort().sum(),
    )
    used = pl.col("item_id").is_in(planned.implode())
    is_old = pl.col("date") < today - timedelta(days=_OLD_DAYS)
    old = f"the count is over {_OLD_DAYS} days old, so the runs are a rough guess; count again"
    unused = "this item is not planned, so its stock is not used; check its id"
    faults = [
        ("old_count", used & is_old, "date", old),
        ("future_date", used & is_future, "date", _IN_FUTURE),
        ("negative_stock", used & (pl.col("on_hand") < 0), "on_hand", _NEGATIVE),
        ("unused_row", ~used, "item_id", unused),
    ]
    day = pl.col("date").clip(upper_bound=today)
    held = counts.filter(used).select(
        "item_id",
        date=day + pl.duration(days=pl.col("is_late").cast(pl.Int64)),
        on_hand=pl.col("on_hand").clip(lower_bound=0),
    )
    return held.sort("item_id"), _warnings(table, counts, faults)


def _doubts(
    table: InputTable, counts: pl.DataFrame, lines: pl.DataFrame, today: date, is_future: pl.Expr
) -> list[Finding]:
    """Warn of counts that are old, in the future, negative or unused. `counts` has one a line."""
    used, day = pl.col("is_planned").is_not_null(), pl.col("day")
    counts = counts.with_columns(newest=day.max().over("consignee_id"))
    # Counting may take two days, so a day's lag means little unless most lines were counted since.
    most_are_newer = (day == pl.col("newest")).filter(used).mean().over("consignee_id") > 0.5
    lag = (pl.col("newest") - day).dt.total_days()
    is_missing = used & ((lag > 1) | ((lag == 1) & most_are_newer))
    faults = [
        (
            "old_count",
            is_missing,
            "date",
            "the line is missing from its consignee's latest count, so this older one is used; if "
            "it has sold out, add a row with on_hand 0, and else count it again",
        ),
        (
            "old_count",
            used & ~is_missing & (day < today - timedelta(days=_OLD_DAYS)),
            "date",
            f"the count is over {_OLD_DAYS} days old, so its top-up is a rough guess; count again",
        ),
        ("future_date", used & is_future, "date", _IN_FUTURE),
        ("negative_stock", used & (pl.col("on_hand") < 0), "on_hand", _NEGATIVE),
        (
            "unused_row",
            ~used,
            "item_id",
            "this line is not planned, so it gets no top-up" + _hint(counts.filter(~used), lines),
        ),
    ]
    return _warnings(table, counts, faults)


def _warnings(
    table: InputTable, counts: pl.DataFrame, faults: list[tuple[str, pl.Expr, str, str]]
) -> list[Finding]:
    """Flag the counts for each fault: its code, where it holds, its column and its message."""
    return [
        finding
        for code, where, column, message in faults
        for finding in table.flag(
            where, code, message, column=column, severity="warning", rows=counts
        )
    ]


def _hint(unused: pl.DataFrame, lines: pl.DataFrame) -> str:
    for name in LINE_KEY if unused.height else ():
        if (twins(unused[name], lines[name]) != unused[name]).any():
            return (
                f"; some {name} differ from the lines' only in zeros or case, so export ids as text"
            )
    return ""

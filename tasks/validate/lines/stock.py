"""Give each line its latest stock count, and say which counts cannot be trusted."""

from datetime import timedelta

import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.validate.lines.skipping import bad_rows
from consignflow.tasks.validate.near_misses import twins

_OLD_DAYS = 7


def with_counts(
    lines: pl.DataFrame, tables: dict[str, InputTable], findings: list[Finding], clock: Clock
) -> tuple[pl.DataFrame, list[Finding]]:
    """Add counted_on, on_hand and on_order to the lines to plan; null where there is no count."""
    table, today = tables["stock"], clock.as_of
    is_bad = pl.col("position").is_in(bad_rows(table, findings)["position"].implode())
    rows = table.frame.with_row_index("position").filter(~is_bad)
    rows = rows.with_columns(pl.col("date").fill_null(today))
    if clock.last_known_day:
        rows = rows.filter(pl.col("date") <= clock.last_known_day)
    latest = rows.filter(pl.col("date") == pl.col("date").max().over(LINE_KEY))
    planned = lines.select(*LINE_KEY, is_planned=True)
    latest = latest.join(planned, on=LINE_KEY, how="left", maintain_order="left")
    used = pl.col("is_planned").is_not_null()
    faults = {
        "old_count": (
            used & (pl.col("date") < today - timedelta(days=_OLD_DAYS)),
            "date",
            f"the count is over {_OLD_DAYS} days old, so its top-up is a rough guess; count again",
        ),
        "future_date": (
            used & (pl.col("date") > today + timedelta(days=1)),
            "date",
            "the count is dated in the future, and is taken as today's; correct it",
        ),
        "negative_stock": (
            used & (pl.col("on_hand") < 0),
            "on_hand",
            "stock cannot be negative, and is taken as 0; count again",
        ),
        "unused_row": (
            ~used,
            "item_id",
            "this line is not planned, so it gets no top-up" + _hint(latest.filter(~used), lines),
        ),
    }
    found = [
        finding
        for code, (where, column, message) in faults.items()
        for finding in table.flag(
            where, code, message, column=column, severity="warning", rows=latest
        )
    ]
    counts = latest.group_by(LINE_KEY).agg(
        counted_on=pl.col("date").max().clip(upper_bound=today),
        on_hand=pl.col("on_hand").sum().clip(lower_bound=0),
        on_order=pl.col("on_order").max().fill_null(0.0),
    )
    lines = lines.join(counts, on=LINE_KEY, how="left", maintain_order="left")
    message = "stock has no count of this line, so it gets no top-up; add one"
    no_count = pl.col("counted_on").is_null()
    return lines, found + tables["lines"].flag(
        no_count, "no_count", message, severity="warning", rows=lines
    )


def _hint(unused: pl.DataFrame, lines: pl.DataFrame) -> str:
    for name in LINE_KEY if unused.height else ():
        if (twins(unused[name], lines[name]) != unused[name]).any():
            return (
                f"; some {name} differ from the lines' only in zeros or case, so export ids as text"
            )
    return ""

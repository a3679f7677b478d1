"""Give each consignee the parts of its lead time."""

import polars as pl

from consignflow.schemas.findings import InputTable

_PART = ("consignee_id", "component", "normal_days", "minimum_days", "crash_cost_per_day")


def lead_time_parts(consignees: pl.DataFrame, table: InputTable | None) -> pl.DataFrame:
    """List each consignee's parts, the cheapest to shorten first.

    The most specific source wins: its own rows in lead_times, its own lead_time_days, the rows for
    all, and the default lead_time_days. `consignees` has consignee_id, lead_time_days and
    `is_own`, which says whether those days are from its row of consignees.
    """
    parts, uncovered = [], consignees
    if table is not None:
        rows, ids = table.frame.select(_PART), pl.col("consignee_id")
        parts.append(rows.filter(ids.is_in(consignees["consignee_id"].implode())))
        uncovered = consignees.filter(~ids.is_in(parts[0]["consignee_id"].implode()))
        if not (for_all := rows.filter(ids.is_null()).drop("consignee_id")).is_empty():
            parts.append(uncovered.filter(~pl.col("is_own")).select(ids).join(for_all, how="cross"))
            uncovered = uncovered.filter("is_own")
    fixed = uncovered.with_columns(
        component=pl.lit(""),
        normal_days="lead_time_days",
        minimum_days="lead_time_days",
        crash_cost_per_day=0.0,
    )
    every = pl.concat([*parts, fixed.select(_PART)])
    return every.sort("consignee_id", "crash_cost_per_day", "component")

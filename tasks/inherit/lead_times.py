"""Resolve the components of each consignee's lead time, which can be crashed (shortened)."""

import polars as pl

from consignflow.schemas.findings import InputTable
from consignflow.tasks.inherit.parameters import comes_from

_PART = ("consignee_id", "component", "normal_days", "minimum_days", "crash_cost_per_day")


def lead_time_parts(lines: pl.DataFrame, table: InputTable | None) -> pl.DataFrame:
    """List the components of each consignee's lead time.

    The most specific source wins: its own rows in lead_times, its own lead_time_days, the rows with
    no consignee, and the default lead_time_days. A lead_time_days is one fixed component.

    Args:
        lines: What `inherit` returned, sorted by consignee.
        table: The input table lead_times, if there is one.

    Returns:
        consignee_id, component, normal_days, minimum_days and crash_cost_per_day; sorted by
            consignee, and then with the cheapest to shorten first.
    """
    is_own = comes_from("lead_time_days", "consignees")
    is_first = pl.col("consignee_id").ne_missing(pl.col("consignee_id").shift())
    consignees = lines.select("consignee_id", "lead_time_days", is_own=is_own).filter(is_first)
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


def with_lead_times(lines: pl.DataFrame, tables: dict[str, InputTable]) -> pl.DataFrame:
    """Add the range of each line's lead time.

    Args:
        lines: What `inherit` returned.
        tables: The input tables, by name.

    Returns:
        The lines with longest_lead_time (not crashed) and shortest_lead_time (fully crashed), in
            days.
    """
    parts = _readable_parts(lines, tables)
    ends = parts.group_by("consignee_id").agg(
        longest_lead_time=pl.sum("normal_days"), shortest_lead_time=pl.sum("minimum_days")
    )
    return lines.join(ends, on="consignee_id", how="left", maintain_order="left")


def lead_time_corners(lines: pl.DataFrame, tables: dict[str, InputTable]) -> pl.DataFrame:
    """List each consignee's candidate lead times: uncrashed, then with each component cut in turn.

    Args:
        lines: What `inherit` returned.
        tables: The input tables, by name.

    Returns:
        consignee_id; `corner`, the number of components cut; and `lead_days`.
    """
    parts, normal = _readable_parts(lines, tables), pl.col("normal_days")
    uncut = parts.group_by("consignee_id").agg(corner=pl.lit(0, pl.Int64), lead_days=normal.sum())
    left = normal.cum_sum(reverse=True) - normal + pl.col("minimum_days").cum_sum()
    cut = parts.select(
        "consignee_id",
        corner=pl.int_range(1, pl.len() + 1).over("consignee_id"),
        lead_days=left.over("consignee_id"),
    )
    return pl.concat([uncut, cut])


def _readable_parts(lines: pl.DataFrame, tables: dict[str, InputTable]) -> pl.DataFrame:
    """Give `lead_time_parts`, passing over a table that lacks a column."""
    table = tables.get("lead_times")
    return lead_time_parts(lines, table if table and set(_PART) <= {*table.frame.columns} else None)

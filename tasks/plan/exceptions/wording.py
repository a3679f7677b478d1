"""Dates, units and names as they stand in a message. All are expressions, for many rows at once."""

import polars as pl

from consignflow.tasks.plan.policy import Policy


def dated(day: str) -> pl.Expr:
    return pl.col(day).cast(pl.Date)


def in_units(column: str) -> pl.Expr:
    """Write "1 unit", "2.5 units" or "48 units"."""
    figure = pl.col(column).round(2).cast(pl.String).str.strip_suffix(".0")
    return figure + pl.when(figure == "1").then(pl.lit(" unit")).otherwise(pl.lit(" units"))


def sentences(*parts: pl.Expr) -> pl.Expr:
    """Join the sentences that are not null."""
    return pl.concat_str(parts, separator=" ", ignore_nulls=True)


def largest_of_each_item(rows: pl.DataFrame, policy: Policy) -> pl.DataFrame:
    """Give each `item` its line with the most `units`: its consignee `other`, and `its_units`."""
    rows = rows.with_columns(item=policy.lines.item[rows["line"].to_numpy()])
    rows = rows.sort("units", "line", descending=[True, False]).unique("item", keep="first")
    key, name = pl.col("consignee_id"), pl.col("consignee_name")
    other = pl.coalesce(pl.format("{} ({})", name, key), key).alias("other")
    return rows.select("item", its_units="units").hstack(policy.labels[rows["line"]].select(other))

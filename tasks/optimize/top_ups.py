"""The next top-up of each line that has a stock count."""

from datetime import date

import polars as pl

from consignflow.model.records import DAYS_PER_YEAR

A_MONDAY = date(2024, 1, 1)
"""Delivery days are counted from here where first_delivery is not given, so they never drift."""


def top_up_rows(policies: pl.DataFrame, numbers: pl.DataFrame, today: date) -> pl.DataFrame:
    """Work out the date and quantity of each counted line's next top-up.

    It arrives on the line's first delivery day that is at least a lead time from today. It raises
    the inventory position (on hand plus on order, less mean sales from the count until dispatch) to
    the order-up-to level, rounded up to whole packs.

    Args:
        policies: The recommended rows of the table policies, for some lines.
        numbers: The same lines' parameters and stock counts, in the same order.
        today: The planning date.

    Returns:
        Rows of the table top_ups, with quantities in units; none for a line without a count.
    """
    terms = numbers.select("demand", "first_delivery", "counted_on", "on_hand", "on_order")
    rows = policies.hstack(terms).drop_nulls("counted_on")
    # Days are counted as a Date stores them.
    first = pl.col("first_delivery").fill_null(A_MONDAY).cast(pl.Int64)
    counted, interval = pl.col("counted_on").cast(pl.Int64), pl.col("delivery_days").cast(pl.Int64)
    lead_days = (pl.col("lead_time_days") - 1e-9).ceil().cast(pl.Int64)
    earliest = pl.lit(today).cast(pl.Int64) + lead_days
    delivery = earliest + (first - earliest) % interval
    daily, stock = pl.col("demand") / DAYS_PER_YEAR, pl.col("on_hand") + pl.col("on_order")
    at_dispatch = (stock - daily * (delivery - lead_days - counted)).clip(lower_bound=0)
    wanted = (pl.col("order_up_to") - at_dispatch).clip(lower_bound=0)
    in_packs = (wanted / pl.col("pack_size") - 1e-9).ceil().abs() * pl.col("pack_size")
    return rows.with_columns(
        date=delivery.cast(pl.Date),
        dispatch_date=(delivery - lead_days).cast(pl.Date),
        quantity=pl.coalesce(in_packs, wanted),
        runs_out_first=stock < daily * (delivery - counted),
    )

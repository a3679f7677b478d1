"""The stock that top-ups start from: each line's count, and the days on which its orders arrive."""

import polars as pl

from consignflow.model.inventory import Orders, Stock
from consignflow.tasks.defuzzify import Problem


def counted_stock(problem: Problem, today: int) -> Stock:
    """Gather the counts, and the orders of the counted lines in the order of the lines.

    An order that is dated before its line's count is overdue, and arrives `today`.
    """
    numbers = problem.numbers
    if "counted_on" not in numbers.columns:
        none = pl.repeat(None, numbers.height, dtype=pl.Float64)
        numbers = pl.select(counted_on=none, on_hand=none, on_order=none)
    counts = numbers.select(pl.col("counted_on").cast(pl.Int64), "on_hand", "on_order")
    orders = counts.with_row_index("line").select(
        pl.col("line").cast(pl.Int64), day="counted_on", quantity="on_order"
    )
    if problem.open_orders is not None:
        dated = problem.open_orders.select(pl.col("line", "date").cast(pl.Int64), "quantity")
        counted_on = pl.lit(counts["counted_on"].gather(dated["line"]))
        is_overdue = pl.col("date") < counted_on
        day = pl.when(is_overdue).then(counted_on.clip(lower_bound=today)).otherwise("date")
        undated = orders.join(dated, on="line", how="anti")
        dated = dated.select(
            "line", day=pl.when(counted_on.is_not_null()).then(day), quantity="quantity"
        )
        orders = pl.concat([undated, dated], how="vertical_relaxed")
    orders = orders.drop_nulls().filter(pl.col("quantity") > 0).sort(pl.all())
    return Stock(
        counts["counted_on"].fill_null(today).to_numpy(),
        counts["on_hand"].to_numpy(),
        Orders(*(column.to_numpy() for column in orders)),
    )

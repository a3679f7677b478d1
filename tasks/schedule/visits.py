"""List the deliveries that could carry the lines of short items, also out of their turn."""

import numpy as np
import polars as pl

from consignflow.model.schedule.records import Visits

_DAYS = ("dispatch", "arrival")


def visit_rows(
    rows: pl.DataFrame, lorries: pl.DataFrame, lines: pl.DataFrame, orders: pl.DataFrame | None
) -> pl.DataFrame:
    """Add to some lines' planned deliveries their consignees' other ones, with nothing on them.

    Args:
        rows: The planned deliveries, as in `Dispatches.rows`.
        lorries: `consignee`, `dispatch` and `arrival` of every delivery.
        lines: `line`, with its `item`, `consignee`, `pack` and `is_limited`.
        orders: `line`, `date` and `quantity` of the open orders.

    Returns:
        The fields of `Visits` and `is_early`, in the order of dispatch, arrival and line.
    """
    others = (
        lines.select("line", "consignee")
        .join(lorries, "consignee")
        .join(rows, ["line", "arrival"], "anti")
        .unique(["line", "arrival"], keep="first", maintain_order=True)
        .select("line", *_DAYS)
    )
    visits = pl.concat([rows, others], how="diagonal_relaxed").sort("line", "arrival")
    if orders is None:
        visits = visits.with_columns(arrived=0.0)
    else:
        arrived = orders.select(
            pl.col("line", "date").cast(pl.Int64), arrived=pl.col("quantity").cum_sum().over("line")
        )
        visits = visits.join_asof(
            arrived, left_on="arrival", right_on="date", by="line", check_sortedness=False
        ).with_columns(pl.col("arrived").fill_null(0.0))

    def of_last_planned(value: pl.Expr) -> pl.Expr:
        is_planned = pl.col("quantity").is_not_null()
        return pl.when(is_planned).then(value).forward_fill()

    visits = visits.filter(of_last_planned(pl.col("line")) == pl.col("line"))
    after = pl.col("stock_before") + pl.col("quantity") - pl.col("arrived")
    sold = pl.col("rate").forward_fill() * (pl.col("arrival") - of_last_planned(pl.col("arrival")))
    projected = (of_last_planned(after) + pl.col("arrived") - sold).clip(lower_bound=0.0)
    visits = visits.with_columns(
        pl.col("rate", "next_arrival").forward_fill(),
        pl.col("stock_before").fill_null(projected),
        pl.col("quantity").fill_null(0.0),
        pl.col("is_early").fill_null(True),
    )
    to_sell = pl.col("rate") * (pl.col("next_arrival") - pl.col("arrival"))
    left = (
        pl.when(pl.col("line").shift(-1) == pl.col("line"))
        .then(pl.col("stock_before").shift(-1))
        .otherwise((pl.col("stock_before") + pl.col("quantity") - to_sell).clip(lower_bound=0.0))
    )
    return (
        visits.with_columns(
            stock_left=left, is_optional=pl.col("is_early") & (pl.col("quantity") == 0)
        )
        .join(lines, "line")
        .select(*Visits._fields, "is_early")
        .sort(*_DAYS, "line")
    )


def as_visits(rows: pl.DataFrame, first_item: int, today: int) -> Visits:
    """Give `visit_rows` as the model takes them: lines, items and days are counted from 0."""
    visits = Visits(*(rows[name].to_numpy() for name in Visits._fields))
    return visits._replace(
        line=np.unique(visits.line, return_inverse=True)[1],
        item=visits.item - first_item,
        dispatch=visits.dispatch - today,
        arrival=visits.arrival - today,
    )

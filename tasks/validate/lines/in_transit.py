"""Find the goods on their way that stand both in a stock count and among the orders."""

import polars as pl

from consignflow.schemas.findings import Findings, InputTable
from consignflow.schemas.inputs import LINE_KEY

_IN_TRANSIT = (
    r"(?i)tr[aáâ]n[sz]it([^i]|$)|on (the|its) way|en (route|camino)|unterwegs|onderweg|in viaggio"
    r"|w drodze|på väg"
)


def without_goods_in_transit(
    table: InputTable, counts: pl.DataFrame, orders: pl.DataFrame | None, findings: Findings
) -> pl.DataFrame:
    """Warn of lots such as "In transit" in the `counts` of lines or items with goods on order.

    Their on_hand is set to 0 if it equals an order or the orders' sum: they are the same goods.
    """
    is_moving = pl.col("lot").str.contains(_IN_TRANSIT) & (pl.col("on_hand") > 0)
    if not counts.select(is_moving.any()).item():
        return counts
    ids = [name for name in LINE_KEY if name in table.frame.columns]
    due = counts.group_by(ids).agg(due=pl.col("on_order").filter(pl.col("on_order") > 0).unique())
    if orders is not None:  # a line's open orders take the place of its on_order
        due = due.update(orders.group_by(ids).agg(due="quantity"), on=ids)
    rows = counts.with_columns(moving=pl.col("on_hand").filter(is_moving).sum().over(ids))
    rows = rows.join(due, on=ids, maintain_order="left")
    moving, ordered = pl.col("moving"), pl.col("due").list.sum()
    is_same = is_moving & (ordered.is_close(moving) | pl.col("due").list.contains(moving))
    findings += table.warn(
        is_moving & (ordered > 0),
        "in_transit",
        "goods in transit stand in this count, and in open_orders or on_order too; remove this row "
        'so that they do not count twice, or if they are other goods add accept = ["in_transit"] '
        f"to [sources.{table.name}]",
        column="lot",
        detail=pl.when(is_same)
        .then(pl.lit("the units agree, so they are counted once"))
        .otherwise(pl.lit("the units differ, so both are counted")),
        rows=rows,
    )
    return rows.with_columns(on_hand=pl.when(is_same).then(0.0).otherwise("on_hand"))

"""Take out of a stock count the lots that have expired, and those that are on order too."""

from datetime import date

import polars as pl

from consignflow.schemas.findings import Findings, InputTable
from consignflow.schemas.inputs import LINE_KEY

_LAST_PLACEHOLDER = date(1970, 1, 1)
"""Systems write a day such as 1753-01-01 or 1900-01-01 for goods that never expire."""
_IN_TRANSIT = (
    r"(?i)tr[aáâ]n[sz]it([^i]|$)|on (the|its) way|en (route|camino)|unterwegs|onderweg|in viaggio"
    r"|w drodze|på väg"
)


def without_expired(
    table: InputTable, lots: pl.DataFrame, as_of: date, findings: Findings
) -> pl.DataFrame:
    """Set on_hand to 0 in the `lots` of `table` whose expiry_date is before `as_of`, and name them.

    The rows stay, so that a line whose lots have all expired is known to have nothing.
    """
    expiry = pl.col("expiry_date")
    lots = lots.with_columns(pl.when(expiry > _LAST_PLACEHOLDER).then(expiry))
    is_expired = ((expiry < as_of) & (pl.col("on_hand") > 0)).fill_null(False)
    findings += table.warn(
        is_expired,
        "expired_lot",
        "the lot has expired, so it does not count as stock; write it off, or correct its date",
        column="expiry_date",
        detail=pl.format("{} units", pl.col("on_hand").cast(pl.String).str.strip_suffix(".0")),
        rows=lots,
    )
    return lots.with_columns(on_hand=pl.when(is_expired).then(0.0).otherwise("on_hand"))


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

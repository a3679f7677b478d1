"""Find columns whose numbers mean something else: sales with a minus, and amounts as prices."""

import polars as pl

from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import HISTORY, PRICES
from consignflow.schemas.sales import Sales
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.history.rows.access import accepting, in_source

_NEGATIVE_SHARE = 2 / 3
_FEWEST_CHANGES = 5


def wrong_sign(sales: Sales, source: Source) -> list[Finding]:
    """Refuse a history in which most quantities are negative, and their sum too."""
    negative = sum(int((chunk["quantity"] < 0).sum()) for chunk in sales.chunks)
    signed = sum(int((chunk["quantity"] != 0).sum()) for chunk in sales.chunks)
    if negative <= _NEGATIVE_SHARE * signed or sum(c["quantity"].sum() for c in sales.chunks) >= 0:
        return []
    remedy = (
        f"they are read with negate, so correct or remove that in [sources.{HISTORY}]"
        if source.negate
        else f"if the export shows sales with a minus sign, {in_source('negate = true')}"
    )
    message = (
        f"{negative:,} of {signed:,} quantities are negative, which stands for a return; {remedy}. "
        f"If they are returns, {accepting('wrong_sign')}"
    )
    return [Finding("error", "wrong_sign", HISTORY, message, "quantity", file=sales.origin)]


def amounts_as_prices(sales: Sales, sample: pl.DataFrame, source: Source) -> list[Finding]:
    """Refuse a price that rises and falls in proportion to the quantity, as an amount does."""
    names = [name for name in PRICES if name in sample.columns and _follows_quantity(sample, name)]
    if not names:
        return []
    listed = ", ".join(f'"{name}"' for name in PRICES if name in (*names, *source.amounts))
    message = (
        f"{' and '.join(names)} {'are' if names[1:] else 'is'} in proportion to the quantity, like "
        f"a row's amount and not the price of one unit; {in_source(f'amounts = [{listed}]')} to "
        f"divide by the quantity. If these are unit prices, {accepting('amounts_as_prices')}"
    )
    return [Finding("error", "amounts_as_prices", HISTORY, message, names[0], file=sales.origin)]


def _follows_quantity(sample: pl.DataFrame, name: str) -> bool:
    """Whether price ÷ quantity is far steadier than both, from one sale to the next.

    Sales are compared within a line, or within an item where the lines have too few.
    """
    rows = sample.filter(pl.col("quantity") > 0, pl.col(name).fill_nan(0) > 0)
    for group in ("line", "item_id"):
        ordered = rows if group == "line" else rows.sort(group, maintain_order=True)
        changes = ordered.select(
            pl.col("quantity").log().diff(),
            price=pl.col(name).log().diff(),
            is_inside=pl.col(group) == pl.col(group).shift(),
        ).filter("is_inside", pl.col("quantity") != 0)
        if changes.height >= _FEWEST_CHANGES:
            quantity, price = changes["quantity"], changes["price"]
            return bool((price - quantity).abs().sum() < 0.6 * float(price.abs().sum()))
    return False

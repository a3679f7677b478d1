"""Find columns whose numbers mean something else: sales with a minus, and amounts as prices."""

import polars as pl

from consignflow.schemas.findings import Finding, first_few
from consignflow.schemas.inputs import HISTORY, PRICES
from consignflow.schemas.periods import as_date
from consignflow.schemas.sales import Sales
from consignflow.schemas.sources import Source
from consignflow.tasks.validate.history.rows.access import accepting, in_source

_NEGATIVE_SHARE = 2 / 3
_NEGATIVE_SHARE_OF_PART, _FEWEST_ROWS_OF_PART = 0.9, 20
_FEWEST_DATES, _FEWEST_DAYS = 3, 28
"""Of a stretch with the wrong sign. A shorter one may be the returns at a season's end."""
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


def partly_wrong_sign(sales: Sales, sample: pl.DataFrame) -> list[Finding]:
    """Refuse a long stretch of dates with hardly a positive quantity; warn of such a consignee.

    Exports of two systems have then been joined. A consignee may also be an account for returns.
    """
    is_negative = (pl.col("quantity") < 0).mean() >= _NEGATIVE_SHARE_OF_PART
    remedy = (
        f"export sales with one sign throughout. If they are returns, {accepting('wrong_sign')}"
    )
    dates = sample.group_by("day").agg(is_negative=is_negative, rows=pl.len()).sort("day")
    stretches = (
        dates.with_columns(run=pl.col("is_negative").rle_id())
        .filter("is_negative")
        .group_by("run", maintain_order=True)
        .agg(pl.sum("rows"), dates=pl.len(), first=pl.min("day"), last=pl.max("day"))
        .filter(
            pl.col("rows") >= _FEWEST_ROWS_OF_PART,
            pl.col("dates") >= _FEWEST_DATES,
            pl.col("last") - pl.col("first") >= _FEWEST_DAYS,
        )
    )
    if stretches.height:
        first, last = map(as_date, stretches.select("first", "last").row(0))
        message = (
            f"from {first} to {last} nearly all quantities are negative, like returns; {remedy}"
        )
        return [Finding("error", "wrong_sign", HISTORY, message, "quantity", file=sales.origin)]
    consignees = sample.group_by("consignee_id").agg(
        pl.min("line"), is_negative=is_negative & (pl.len() >= _FEWEST_ROWS_OF_PART)
    )
    ids = sales.lines["consignee_id"].gather(consignees.filter("is_negative")["line"]).sort()
    if ids.is_empty():
        return []
    message = f"nearly all quantities of {first_few(ids)} are negative, like returns; {remedy}"
    return [Finding("warning", "wrong_sign", HISTORY, message, "quantity", file=sales.origin)]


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

"""Run the checks on a history's rows, but for those that its source accepts."""

import polars as pl

from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.periods import Periods
from consignflow.schemas.sales import Sales
from consignflow.schemas.sources import Source


def check_rows(sales: Sales, source: Source) -> tuple[Sales, list[Finding]]:
    """Make the checks that need no periods."""
    negative = sum((chunk["quantity"] < 0).sum() for chunk in sales.chunks)
    positive = sum((chunk["quantity"] > 0).sum() for chunk in sales.chunks)
    if "wrong_sign" in source.accept or negative <= 4 * positive:
        return sales, []
    message = "the quantities are negative, as returns are; set negate = true in the source"
    return sales, [Finding("error", "wrong_sign", HISTORY, message, "quantity", file=sales.origin)]


def check_quantities(sales: Sales, periods: Periods, source: Source) -> tuple[Sales, list[Finding]]:
    """Leave out the quantities that cannot be true."""
    is_absurd = pl.col("quantity").abs() >= 1e11
    places = pl.concat(chunk.filter(is_absurd)["place"] for chunk in sales.chunks)
    if "outlier" in source.accept or places.is_empty():
        return sales, []
    file, row = sales.locate(places.sort().to_numpy()).row(0)
    message = "this quantity looks like a barcode, and is left out; correct it"
    sales = sales.with_chunks([chunk.filter(~is_absurd) for chunk in sales.chunks], "as typos")
    return sales, [Finding("warning", "outlier", HISTORY, message, "quantity", file=file, row=row)]

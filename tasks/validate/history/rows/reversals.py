"""Cancel a large sale against its later reversal, so that neither passes for demand that varies.

Small returns are left as they are: they lower the sales of their own period.
"""

import numpy as np
import polars as pl

from consignflow.schemas.findings import Findings
from consignflow.schemas.periods import Periods
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.history.rows import access

_SMALLEST = 10
"""Units. A smaller return equals some earlier sale too often by chance."""
_SMALLEST_NETTED = 100
"""Units. A near match is weaker evidence than an exact one."""
_LONGEST_WAIT = 366
"""Days from a sale to its reversal."""
_QUANTITY = pl.col("quantity")
_COLUMNS = ("line", "date", "quantity", "place")


def without_reversals(sales: Sales) -> Sales:
    """Leave out each large return, with the latest earlier sale of exactly its size on its line.

    A return is large if it is at least the mean of its line's other sales.
    """
    returns = pl.concat(
        chunk.select(*_COLUMNS).filter(_QUANTITY <= -_SMALLEST) for chunk in sales.chunks
    ).with_columns(-_QUANTITY)
    if returns.is_empty():
        return sales
    sold, count = np.zeros((2, sales.lines.height))
    for line, quantity in access.quantities(sales):
        np.add.at(sold, line, np.maximum(quantity, 0))
        np.add.at(count, line, (quantity > 0).astype(float))
    line, size = returns["line"].to_numpy(), returns["quantity"].to_numpy()
    returns = returns.filter(size * count[line] >= sold[line])
    key = ["line", "quantity"]
    least = np.full(sales.lines.height, np.inf)
    np.minimum.at(least, returns["line"].to_numpy(), returns["quantity"].to_numpy())
    large = pl.concat(
        chunk.select(*_COLUMNS).filter(_QUANTITY.ge(least[chunk["line"].to_numpy()]))
        for chunk in sales.chunks
    ).join(returns, on=key, how="semi")
    rows = pl.concat([large.with_columns(sign=1), returns.with_columns(sign=-1)])
    # Sales and returns pair as brackets do: a return closes the latest sale that is still open.
    rows = rows.with_columns(access.CELL).sort(*key, "date", -pl.col("sign"), "place")
    rows = rows.with_columns(depth=pl.cum_sum("sign").over(key) + (pl.col("sign") < 0))
    pairs = rows.with_columns(
        pl.col("sign", "date", "cell").shift().over(*key, "depth").name.prefix("earlier_")
    ).filter(
        pl.col("sign") < pl.col("earlier_sign"),
        (pl.col("date") - pl.col("earlier_date")).dt.total_days() <= _LONGEST_WAIT,
    )
    cells = pl.concat([pairs["cell"], pairs["earlier_cell"]])
    return access.without_cells(sales, cells, "as sales and their reversals")


def without_netted_reversals(sales: Sales, periods: Periods, findings: Findings) -> Sales:
    """Cancel a line's largest sale against its largest return, where they nearly match.

    Both must be above all its other rows. They differ if either was netted with ordinary sales, so
    the difference stays, and the line's units in all do not change.
    """
    lowest, rivals = np.zeros((2, sales.lines.height))
    for line, quantity in access.quantities(sales):
        np.minimum.at(lowest, line, quantity)
    if not (is_large := lowest <= -_SMALLEST_NETTED).any():
        return sales
    for line, quantity in access.quantities(sales):
        np.add.at(rivals, line, (np.abs(quantity) >= -0.8 * lowest[line]).astype(float))
    rows = access.rows_of(sales, is_large & (rivals == 2))
    rows = rows.with_columns(is_whole=access.is_whole_total(periods)).sort("line", "quantity")
    others = _QUANTITY.slice(1, pl.len() - 2)
    pairs = rows.group_by("line").agg(
        pl.all().first(),
        pl.all().last().name.prefix("sale_"),
        most=others.max().fill_null(0),
    )
    sale, most = pl.col("sale_quantity"), pl.col("most")
    pairs = pairs.filter(
        (pl.col("day") - pl.col("sale_day")).is_between(0, _LONGEST_WAIT),
        sale > 2 * most,
        (sale + _QUANTITY).is_between(0, pl.max_horizontal(2.5 * most, 0.1 * sale)),
    )
    if pairs.is_empty():
        return sales
    # What is left belongs to whichever of the two rows also held its period's ordinary sales.
    left = sale + _QUANTITY
    later = pl.when("is_whole", "sale_is_whole").then(left / 2).when("is_whole").then(left)
    pairs = pairs.with_columns(new=later.otherwise(0.0))
    changes = pl.concat(
        [pairs.select("cell", "new"), pairs.select(cell="sale_cell", new=left - pl.col("new"))]
    )
    sale_rows = sales.locate(pairs["sale_place"].to_numpy())["row"]
    detail = pl.format("the sale of {} in row {}", sale.round().cast(pl.Int64), pl.lit(sale_rows))
    message = (
        "this return nearly equals an earlier sale that is far above its line's others, so the two "
        "are cancelled and only their difference counts; correct the sale at its source"
    )
    findings += access.warn_of_rows(sales, pairs, detail, "reversal", message)
    return access.with_quantities(sales, changes)

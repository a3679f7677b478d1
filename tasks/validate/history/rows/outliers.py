"""Take typing errors out of a history's quantities.

Promotions and large orders can be hundreds of times a line's median, but they are seldom far above
its next largest sale. So a typo is known by the gap below it, not by its distance from the mean.
"""

import numpy as np
import polars as pl

from consignflow.model.records import Flags
from consignflow.schemas.findings import Findings
from consignflow.schemas.periods import Periods
from consignflow.schemas.rules import number_text
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.history.rows import access

_GAP = 30
"""A typo is more than this many times the largest of its line's ordinary quantities."""
_SMALLEST = 300
"""Units. Less may be one carton, on a line that otherwise sells singly."""
_MOST_TYPOS, _SALES_PER_TYPO = 4, 8
"""On one line. Each typo needs so many sales on the line to be judged by."""
_BARCODE, _BARCODE_GAP = 1e7, 1e4
"""Eight digits are absurd on any line, if they are so many times the usual line's largest sale."""
_LINES_IN_PROMOTION = 3
_SIZE = pl.col("quantity").abs()


def without_outliers(sales: Sales, periods: Periods, findings: Findings) -> Sales:
    """Leave out each typo, or put its line's median in its place if it is a period's total."""
    is_suspect, absurd = _suspect_lines(sales)
    if not is_suspect.any():
        return sales
    rows = access.rows_of(sales, is_suspect).with_columns(is_whole=access.is_whole_total(periods))
    rows = _marked(rows, sales, periods, absurd)
    ordinary = pl.col("quantity").filter(~pl.col("is_typo"))
    typos = rows.with_columns(
        new=pl.when("is_whole").then(ordinary.median().over("line")),
        most=ordinary.abs().max().over("line"),
    ).filter("is_typo")
    new, most = number_text(pl.col("new")), number_text(pl.col("most"))
    detail = pl.concat_str(
        pl.format("the next largest is {}", most),
        pl.format("the line's median, {}, stands in for it", new).fill_null("the row is not used"),
        separator="; ",
        ignore_nulls=True,
    )
    message = (
        "this quantity is so far beyond its line's others that it is taken for a typo and left "
        f"out; correct it. If it is true, {access.accepting('outlier')}"
    )
    findings += access.warn_of_rows(sales, typos, detail, "outlier", message)
    sales = access.with_quantities(sales, typos.drop_nulls("new"))
    return access.without_cells(sales, typos.filter(pl.col("new").is_null())["cell"], "as typos")


def _suspect_lines(sales: Sales) -> tuple[Flags, float]:
    """Mark the lines with only a few rows near their largest, and give the size that is absurd."""
    largest, near, count = np.zeros((3, sales.lines.height))
    for line, quantity in access.quantities(sales):
        np.maximum.at(largest, line, np.abs(quantity))
    if largest.max(initial=0) <= _SMALLEST:
        return largest < 0, np.inf
    for line, quantity in access.quantities(sales):
        np.add.at(near, line, (_GAP * np.abs(quantity) >= largest[line]).astype(float))
        np.add.at(count, line, (quantity != 0).astype(float))
    usual = np.quantile(largest[largest > 0], 0.5, method="lower")
    absurd = float(np.clip(_BARCODE_GAP * usual, _BARCODE, _BARCODE * _BARCODE_GAP))
    has_gap = (largest > _SMALLEST) & (near <= _MOST_TYPOS) & (count >= _SALES_PER_TYPO)
    return has_gap | (largest >= absurd), absurd


def _marked(rows: pl.DataFrame, sales: Sales, periods: Periods, absurd: float) -> pl.DataFrame:
    """Add `is_typo` to the rows of some lines."""
    rank = pl.int_range(1, pl.len() + 1)
    is_above_gap = (
        (_GAP * _SIZE.shift(-1) < _SIZE)
        & (_SIZE > _SMALLEST)
        & (rank <= _MOST_TYPOS)
        & (pl.len() >= _SALES_PER_TYPO + (rank - 1) ** 2 * 2)
    )
    rows = rows.sort("line", -_SIZE).with_columns(
        is_high=(_SIZE.filter(is_above_gap).min() <= _SIZE).over("line").fill_null(False),
        item_id=sales.lines["item_id"].gather(rows["line"]),
    )
    # A peak is real if it lasts two periods, or if the item has it at several consignees at once.
    period = pl.Series(np.searchsorted(periods.edges, rows["day"].to_numpy(), side="right"))
    is_peak = pl.col("is_high") & (pl.col("quantity") > 0)
    peaks = pl.col("period").filter(is_peak)
    sizes = _SIZE.filter(is_peak)
    lasts = (peaks.n_unique() > 1) & (peaks.max() - peaks.min() < peaks.n_unique())
    is_shared = pl.col("line").filter(is_peak).n_unique() >= _LINES_IN_PROMOTION
    is_real = is_peak & (
        (lasts & (sizes.max() < 3 * sizes.min())).over("line") | is_shared.over("item_id", "period")
    )
    return rows.with_columns(period=period).with_columns(
        is_typo=(pl.col("is_high") & ~is_real) | (absurd <= _SIZE)
    )

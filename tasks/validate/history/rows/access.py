"""Read, name and change some of a history's rows without copying all the others."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.schemas.periods import Periods
from consignflow.schemas.sales import Sales

_SAMPLED_ROWS = 1_000_000
_MOST_SLICES = 500
"""A chunk that loses more rows than this is copied, and not cut into views."""
CELL = (pl.col("place").cast(pl.Int64) * 2**24 + pl.col("date").cast(pl.Int64)).alias("cell")
"""Tells a quantity from all others. Those in one row of a wide table share their `place`."""


def quantities(sales: Sales) -> Iterator[tuple[Integers, Floats]]:
    """Give every row's line and quantity, a chunk at a time."""
    for chunk in sales.chunks:
        yield chunk["line"].to_numpy().astype(np.int64), chunk["quantity"].to_numpy()


def rows_of(sales: Sales, is_wanted: Flags) -> pl.DataFrame:
    """Give the rows of some lines that have a quantity, sorted, with a `cell` and a `day`."""
    rows = pl.concat(
        (
            chunk.filter(is_wanted[chunk["line"].to_numpy()] & (chunk["quantity"].to_numpy() != 0))
            for chunk in sales.chunks
        ),
        how="diagonal",
    )
    rows = rows.with_columns(CELL, day=pl.col("date").cast(pl.Int64)).drop("date")
    return rows.sort("line", "day", "quantity", "place")


def sample_of(sales: Sales) -> pl.DataFrame:
    """Give all rows, or those of a fixed random sample of lines, with their ids as numbers."""
    draws = np.random.default_rng(0).random(sales.lines.height)
    share = _SAMPLED_ROWS / max(sum(map(len, sales.chunks)), 1)
    rows = rows_of(sales, draws <= max(share, draws.min(initial=1)))
    return rows.with_columns(id_numbers(sales, name).gather(rows["line"]) for name in LINE_KEY)


def id_numbers(sales: Sales, name: str) -> pl.Series:
    """Number the distinct ids of one column from 0, and give each line's number."""
    ids = sales.lines[name]
    distinct = ids.unique().sort()
    return ids.cast(pl.Enum(distinct)).to_physical().cast(pl.UInt32)


def is_whole_total(periods: Periods) -> pl.Expr:
    """Whether a row of `rows_of` is all that its line has for a period that is given as totals."""
    period = pl.lit(pl.Series(periods.edges, dtype=pl.Int64)).search_sorted(pl.col("day"), "right")
    return (pl.len().over("line", period) == 1) & periods.are_totals


def without_cells(sales: Sales, cells: pl.Series, reason: str) -> Sales:
    """Leave out some rows, unless they are all that there is.

    A row that says that its line was out of stock stays, with no quantity.
    """
    if len(cells) in (0, sum(map(len, sales.chunks))):
        return sales
    chunks = []
    for chunk in sales.chunks:
        is_gone = chunk.select(CELL).to_series().is_in(cells.implode())
        if "in_stock" in chunk.columns and (stays := is_gone & ~chunk["in_stock"]).any():
            chunk = chunk.with_columns(quantity=pl.when(stays).then(0.0).otherwise("quantity"))
            is_gone &= ~stays
        if is_gone.sum() > _MOST_SLICES:
            chunks.append(chunk.filter(~is_gone))
        else:
            cuts = pairwise([-1, *is_gone.arg_true(), chunk.height])
            chunks.append(pl.concat((chunk[a + 1 : b] for a, b in cuts), rechunk=False))
    return sales.with_chunks([chunk for chunk in chunks if chunk.height], reason)


def with_quantities(sales: Sales, changes: pl.DataFrame) -> Sales:
    """Give the rows at `changes.cell` the quantities `changes.new`."""
    is_changed = CELL.is_in(changes["cell"].implode())
    new = CELL.replace_strict(changes["cell"], changes["new"], default=pl.col("quantity"))
    chunks = [
        chunk.with_columns(quantity=new) if chunk.select(is_changed.any()).item() else chunk
        for chunk in sales.chunks
    ]
    return replace(sales, chunks=chunks)


def warn_of_rows(
    sales: Sales, rows: pl.DataFrame, detail: pl.Expr, code: str, message: str
) -> list[Finding]:
    """Give a warning that lists some rows, each with its file, ids, quantity and `detail`."""
    if rows.is_empty():
        return []
    cells = [
        *sales.locate(rows["place"].to_numpy()),
        *rows.select("quantity", date=pl.col("day").cast(pl.Date), detail=detail),
    ]
    frame = sales.lines.select(LINE_KEY)[rows["line"]].hstack(cells)
    table, every = InputTable(HISTORY, sales.origin, frame), pl.col("row").is_not_null()
    return table.warn(every, code, message, column="quantity", detail=pl.col("detail"))


def in_source(setting: str) -> str:
    """Word a remedy that is a setting of the history's source."""
    return f"set {setting} in [sources.{HISTORY}]"


def accepting(code: str) -> str:
    """Word the remedy for a false alarm."""
    return in_source(f'accept = ["{code}"]')

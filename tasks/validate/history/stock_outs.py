"""Keep rows that were out of stock from misleading the checks that judge periods by their units.

A last week with no sales looks like one that the export cut off. While the periods are worked out,
each such row therefore counts as an ordinary one of its line.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.schemas.sales import Sales


def as_if_in_stock(sales: Sales) -> Sales:
    """Raise each quantity that was out of stock to its line's mean in stock, if there are any."""
    if all("in_stock" not in chunk.columns or chunk["in_stock"].all() for chunk in sales.chunks):
        return sales
    sold, rows = np.zeros((2, sales.lines.height))
    for chunk in sales.chunks:
        line, in_stock = chunk["line"].to_numpy(), chunk["in_stock"].to_numpy()
        sold += np.bincount(line, chunk["quantity"].to_numpy() * in_stock, len(sold))
        rows += np.bincount(line, in_stock, len(rows))
    mean = pl.lit(pl.Series(sold / np.maximum(rows, 1))).gather(pl.col("line"))
    raised = pl.when("in_stock").then("quantity").otherwise(pl.max_horizontal("quantity", mean))
    chunks = [chunk.with_columns(recorded="quantity", quantity=raised) for chunk in sales.chunks]
    return replace(sales, chunks=chunks)


def as_recorded(sales: Sales) -> Sales:
    """Undo `as_if_in_stock`."""
    if "recorded" not in sales.chunks[0].columns:
        return sales
    chunks = [chunk.with_columns(quantity="recorded").drop("recorded") for chunk in sales.chunks]
    return replace(sales, chunks=chunks)

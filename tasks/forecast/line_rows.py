"""Look rows up in a frame that is sorted by the number of their line."""

import numpy as np
import polars as pl

from consignflow.model.records import Integers


def rows_of(rows: pl.DataFrame, lines: Integers) -> pl.DataFrame:
    """Pick the rows of some sorted lines from a frame that is sorted by line."""
    ends = pl.Series([lines[0], lines[-1] + 1] if len(lines) else [0, 0]).cast(rows["line"].dtype)
    first, stop = rows["line"].search_sorted(ends, "left")
    rows = rows[first:stop]
    return rows.filter(np.isin(rows["line"].to_numpy(), lines))

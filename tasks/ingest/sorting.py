"""Sort a table by its key, in little time and memory."""

from collections.abc import Sequence

import polars as pl
import pyarrow as pa

from consignflow.schemas.rules import keys_rise


def sorted_by(columns: list[pl.Series], key: Sequence[str]) -> pl.DataFrame:
    """Sort a table by those columns of the key that it has (a stable sort).

    The list `columns` may be emptied, so that no more than one column is ever in memory twice.
    """
    keys = pl.DataFrame([cells for name in key for cells in columns if cells.name == name])
    key = keys.columns
    if not key or (set(keys.dtypes) == {pl.String()} and keys_rise(keys, key)):
        del keys
        # Columns whose chunks differ would be copied by every later query.
        return pl.DataFrame([columns.pop(0).rechunk() for _ in range(len(columns))])
    ranks = pl.DataFrame([_quick_to_compare(cells) for cells in keys])
    order, moved = ranks.select(pl.arg_sort_by(key, maintain_order=True)).to_series(), []
    del keys, ranks
    while columns:
        moved.append(columns.pop(0).gather(order))
        pa.default_memory_pool().release_unused()
    return pl.DataFrame(moved)


def _quick_to_compare(cells: pl.Series) -> pl.Series:
    """Replace text that often repeats by its rank, which sorts several times as fast."""
    if cells.dtype != pl.String or len(words := cells.unique().drop_nulls()) > len(cells) / 4:
        return cells
    return cells.cast(pl.Enum(words.sort())).to_physical()

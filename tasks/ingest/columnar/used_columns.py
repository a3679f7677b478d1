"""Build a RawTable from a columnar source, loading only the columns that the table declares."""

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from consignflow.tasks.ingest.cells.headers import normalize_name
from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import from_values, unsupported_type
from consignflow.tasks.ingest.raw import (
    MAX_COLUMNS,
    MAX_ROWS,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
)

_PLAIN_TYPES = (pl.String, pl.Boolean, pl.Categorical, pl.Enum, pl.Null)


def used_positions(headers: Sequence[str], is_known: IsKnown) -> list[int]:
    """Return the positions of the headers that name a declared column."""
    check_size(len(headers), MAX_COLUMNS, "columns")
    return [at for at, header in enumerate(headers) if is_known(header)]


def raw_table(
    origin: str, headers: Sequence[str], used: Mapping[int, pl.Series], count: int
) -> RawTable:
    """Build a table of `count` rows from the `used` columns, which are keyed by position.

    Unused headers are listed too, once each and without cells, so that they can be reported.
    """
    check_size(count, MAX_ROWS, "rows")
    first = {normalize_name(header): at for at, header in reversed(list(enumerate(headers)))}
    kept = sorted({*first.values(), *used})
    rows = pl.int_range(1, count + 1, eager=True)
    return RawTable(origin, [headers[at] for at in kept], [used.get(at) for at in kept], rows)


def with_sampler(raw: RawTable, sampled_cells: Callable[[str], pl.Series]) -> RawTable:
    """Set `raw.sample`, which loads some cells of an unused column.

    An error in such a column is swallowed: it must not keep the table from being read.
    """
    # A copy, as partitions are added later. Nor may `sample` hold `raw`, or neither is freed.
    stored = list(raw.headers)

    def sample(at: int) -> pl.Series | None:
        try:
            return sampled_cells(stored[at]) if at < len(stored) else None
        except UnreadableError:
            return pl.Series(dtype=pl.List(pl.Null))  # a type that fits no column
        except Exception:  # whatever its library makes of a damaged or odd column
            return None

    raw.sample = sample
    return raw


def from_polars(cells: pl.Series) -> pl.Series:
    """Convert a Polars column to a type that `to_plain_column` takes, or raise UnreadableError."""
    if cells.dtype.is_numeric() or cells.dtype in _PLAIN_TYPES:
        return cells
    if cells.dtype == pl.Object:
        return from_values(cells.name, cells.to_list())
    if cells.dtype.is_nested():
        raise unsupported_type(cells.name, cells.dtype)
    table = cells.to_frame().to_arrow()
    return from_arrow(table.field(0), table.column(0))

"""Tables that are stored column by column, of which only the used columns are ever touched."""

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from consignflow.tasks.ingest.cells.headers import squashed
from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import from_values, refusal
from consignflow.tasks.ingest.raw import (
    MAX_COLUMNS,
    MAX_ROWS,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
)

_PLAIN_TYPES = (pl.String, pl.Boolean, pl.Categorical, pl.Enum, pl.Null)


def used_places(headers: Sequence[str], is_known: IsKnown) -> list[int]:
    check_size(len(headers), MAX_COLUMNS, "columns")
    return [at for at, header in enumerate(headers) if is_known(header)]


def raw_table(
    origin: str, headers: Sequence[str], used: Mapping[int, pl.Series], count: int
) -> RawTable:
    """Make a table of the `used` columns, given by place. Each unused name is listed once."""
    check_size(count, MAX_ROWS, "rows")
    first = {squashed(header): at for at, header in reversed(list(enumerate(headers)))}
    kept = sorted({*first.values(), *used})
    rows = pl.int_range(1, count + 1, eager=True)
    return RawTable(origin, [headers[at] for at in kept], [used.get(at) for at in kept], rows)


def sampled(raw: RawTable, first_cells: Callable[[str], pl.Series]) -> RawTable:
    """Let a table load the first cells of an unused column, which must never make it fail."""
    # A copy, as partitions are added later. Nor may `sample` hold `raw`, or neither is freed.
    stored = list(raw.headers)

    def sample(at: int) -> pl.Series | None:
        try:
            return first_cells(stored[at]) if at < len(stored) else None
        except UnreadableError:
            return pl.Series(dtype=pl.List(pl.Null))  # a type that fits no column
        except Exception:  # whatever its library makes of a damaged or odd column
            return None

    raw.sample = sample
    return raw


def from_polars(cells: pl.Series) -> pl.Series:
    """Convert a Polars column to a type that `cells.plain` takes, or refuse it."""
    if cells.dtype.is_numeric() or cells.dtype in _PLAIN_TYPES:
        return cells
    if cells.dtype == pl.Object:
        return from_values(cells.name, cells.to_list())
    if cells.dtype.is_nested():
        raise refusal(cells.name, cells.dtype)
    table = cells.to_frame().to_arrow()
    return from_arrow(table.field(0), table.column(0))

"""Build a RawTable from a columnar source, loading only the columns that the table declares."""

from collections.abc import Callable, Mapping, Sequence

import polars as pl
import pyarrow as pa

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
    sample_positions,
)

_PLAIN_TYPES = (pl.String, pl.Boolean, pl.Categorical, pl.Enum, pl.Null)


def used_positions(headers: Sequence[str], is_known: IsKnown) -> list[int]:
    """Return the positions of the headers that name a declared column."""
    check_size(len(headers), MAX_COLUMNS, "columns")
    return [at for at, header in enumerate(headers) if is_known(header)]


def raw_table(
    origin: str,
    headers: Sequence[str],
    used: Mapping[int, pl.Series],
    count: int,
    sampled_cells: Callable[[str], pl.Series],
) -> RawTable:
    """Build a table of `count` rows from the `used` columns, which are keyed by position.

    Unused headers are listed too, once each and without cells, so that they can be reported.
    `sampled_cells` loads some cells of one. An error there must not keep the table from being read.
    """
    check_size(count, MAX_ROWS, "rows")
    first = {normalize_name(header): at for at, header in reversed(list(enumerate(headers)))}
    kept = sorted({*first.values(), *used})
    names = [headers[at] for at in kept]

    def sample(at: int) -> pl.Series | None:
        try:
            return sampled_cells(names[at]) if at < len(names) else None  # else it is a partition
        except UnreadableError:
            return pl.Series(dtype=pl.List(pl.Null))  # a type that fits no column
        except Exception:  # whatever its library makes of a damaged or odd column
            return None

    rows = pl.int_range(1, count + 1, eager=True)
    return RawTable(origin, list(names), [used.get(at) for at in kept], rows, sample=sample)


def from_arrow_columns(
    origin: str, headers: list[str], select: Callable[[list[int]], pa.Table], is_known: IsKnown
) -> RawTable:
    """Read the declared columns of a source that can `select` columns by their positions."""

    def sampled_cells(name: str) -> pl.Series:
        table = select([headers.index(name)])
        cells, rows = table.column(0), sample_positions(table.num_rows)
        try:
            return from_arrow(table.field(0), cells.take(rows))
        except pa.ArrowNotImplementedError:  # Arrow cannot pick from its view types
            return from_arrow(table.field(0), cells).gather(rows)

    places = used_positions(headers, is_known)
    rows = select(places)
    used = {at: from_arrow(rows.field(n), rows.column(n)) for n, at in enumerate(places)}
    return raw_table(origin, headers, used, rows.num_rows, sampled_cells)


def from_frame(origin: str, frame: pl.LazyFrame, is_known: IsKnown) -> RawTable:
    """Collect the declared columns of a lazy Polars frame."""

    def sampled_cells(name: str) -> pl.Series:
        cells = pl.nth(headers.index(name)).gather(sample_positions(count))
        return from_polars(frame.select(cells).collect()[name])

    headers = frame.collect_schema().names()
    places = used_positions(headers, is_known)
    count = frame.select(pl.len()).collect().item()
    check_size(count, MAX_ROWS, "rows")
    loaded = frame.select(pl.nth(places)).collect()
    used = {at: from_polars(loaded[headers[at]]) for at in places}
    return raw_table(origin, headers, used, count, sampled_cells)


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

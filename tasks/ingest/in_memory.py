"""Read input tables that are passed to the Python API as data frames or Python collections."""

import dataclasses
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from pydantic import BaseModel

from consignflow.schemas.findings import Inputs
from consignflow.schemas.inputs import DEMAND_FORECAST, INPUT_TABLES, LISTS
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.assembly import Assembly
from consignflow.tasks.ingest.cells.headers import normalize_name
from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import from_values
from consignflow.tasks.ingest.columnar.used_columns import (
    from_arrow_columns,
    from_frame,
    from_polars,
    raw_table,
    used_positions,
)
from consignflow.tasks.ingest.raw import IsKnown, RawTable, UnreadableError, sample_positions
from consignflow.tasks.ingest.sales import assembly_for, in_reading_order

_NO_TABLE = (
    TypeError,
    ValueError,
    OverflowError,
    pa.ArrowException,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
)


def ingest_frames(frames: Mapping[str, Any], sources: dict[str, Source]) -> Inputs:
    """Read input tables from memory, with the same conversions and findings as `ingest`.

    Args:
        frames: The tables by name. Each is a Polars or pandas frame, an Arrow table, a NumPy
            structured array, a dict of columns or an iterable of records. None is skipped.
        sources: The [sources.*] settings by table name: how to read headers, numbers and dates.

    Returns:
        The typed tables, the sales history if there is one, and the findings. A table that
        cannot be read is absent, and an error among the findings says why; nothing is raised.
    """
    inputs, given = Inputs(), {name: table for name, table in frames.items() if table is not None}
    for name in in_reading_order(given):
        assembly_for(inputs, name, sources.get(name, Source()), name).read(partial(_add, given))
    return inputs


def _add(frames: dict[str, Any], table: Assembly) -> None:
    name = table.name
    try:
        frames[name] = _without_streams(frames[name], table.is_known)  # it may be read again
        raw = _read(name, frames[name], table.is_known)
    except _NO_TABLE as error:
        reason = str(error).partition("\n")[0]
        raise UnreadableError(f"it is not a table ({reason}); pass a Polars frame") from None
    if name in (*LISTS, DEMAND_FORECAST) and not raw.headers:  # such as []
        headers = [table.source.columns.get(c, c) for c in INPUT_TABLES[name].by_name]
        raw = _from_columns(name, [(header, []) for header in headers], table.is_known)
    table.add(raw)


def _without_streams(given: Any, is_known: IsKnown) -> Any:
    """Collect a table, or those of its columns, that could be read only once."""
    if hasattr(given, "__arrow_c_stream__"):
        is_frame = isinstance(given, pl.DataFrame | pa.Table) or _is_pandas(given, "DataFrame")
        return given if is_frame else pa.table(given)
    if isinstance(given, Mapping):
        return {
            name: list(cells) if isinstance(cells, Iterator) and is_known(str(name)) else cells
            for name, cells in given.items()
        }
    return list(given) if isinstance(given, Iterator) else given


def _read(origin: str, given: Any, is_known: IsKnown) -> RawTable:
    if isinstance(given, str | bytes | os.PathLike):
        raise TypeError("a path or a text")  # Polars would make a column of its letters
    if isinstance(given, pl.DataFrame | pl.LazyFrame):
        return from_frame(origin, given.lazy(), is_known)
    if isinstance(given, pa.Table):
        return from_arrow_columns(origin, given.column_names, given.select, is_known)
    return _from_columns(origin, _named_columns(given), is_known)


def _named_columns(given: Any) -> list[tuple[Any, Any]]:
    """List the (name, cells) pairs of a pandas frame, a dict, a structured array or records."""
    if _is_pandas(given, "DataFrame"):
        # The named levels of its index count too, unless they are also columns.
        taken = {normalize_name(str(name)) for name in given.columns}
        return list(given.items()) + [
            (name, given.index.get_level_values(level))
            for level, name in enumerate(given.index.names)
            if name is not None and normalize_name(str(name)) not in taken
        ]
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, np.ndarray) and given.dtype.names:
        return [(name, given[name]) for name in given.dtype.names]
    records = [_as_mapping(row) for row in given]
    names = dict.fromkeys(name for record in records for name in record)
    return [(n, [r.get(n) for r in records]) for n in names]


def _is_pandas(given: Any, *classes: str) -> bool:
    pandas = sys.modules.get("pandas")  # not a dependency: whoever has a frame has imported it
    return pandas is not None and isinstance(given, tuple(getattr(pandas, c) for c in classes))


def _as_mapping(row: Any) -> Mapping[Any, Any]:
    if isinstance(row, Mapping):
        return row
    if hasattr(row, "_asdict"):
        return row._asdict()
    if dataclasses.is_dataclass(row):
        return {field.name: getattr(row, field.name) for field in dataclasses.fields(row)}
    if isinstance(row, BaseModel) or hasattr(row, "keys"):
        return dict(row)
    raise TypeError(f"a row is a {type(row).__name__}, with no column names")


def _from_columns(origin: str, columns: list[tuple[Any, Any]], is_known: IsKnown) -> RawTable:
    """Build a table from (name, cells) pairs. A scalar is repeated in every row."""
    headers = [str(name) for name, _ in columns]
    given = {at: columns[at][1] for at in used_positions(headers, is_known)}
    used = {at: _column(headers[at], c) for at, c in given.items() if not _is_one_value(c)}
    lengths = {len(cells): headers[at] for at, cells in used.items()}
    if len(lengths) > 1:
        counts = ", ".join(f"{name} has {length:,}" for length, name in lengths.items())
        raise UnreadableError(f"its columns differ in length ({counts}); give each row every cell")
    count = next(iter(lengths), 1 if given else 0)
    for at in given.keys() - used.keys():
        used[at] = from_values(headers[at], [given[at]] * count)

    def sampled_cells(name: str) -> pl.Series:
        cells, rows = columns[headers.index(name)][1], sample_positions(count)
        if _is_one_value(cells):
            return from_values(name, [cells] * len(rows))
        if hasattr(cells, "take"):  # Arrow, NumPy and pandas
            return _column(name, cells.take(rows))
        return from_values(name, [cells[at] for at in rows.tolist()])

    return raw_table(origin, headers, used, count, sampled_cells)


def _is_one_value(cells: Any) -> bool:
    return isinstance(cells, str | bytes | Mapping) or not isinstance(cells, Iterable)


def _column(name: str, cells: Any) -> pl.Series:
    if isinstance(cells, pl.Series):
        return from_polars(cells.alias(name))
    in_pandas = _is_pandas(cells, "Series", "Index")
    if (in_pandas or isinstance(cells, np.ndarray)) and cells.dtype != object:
        try:
            cells = pa.array(cells, from_pandas=in_pandas)
        except (pa.ArrowException, TypeError):
            cells = list(cells)  # such as sparse columns, and categories of mixed types
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        chunks = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
        return from_arrow(pa.field(name, cells.type), chunks)
    column = from_values(name, list(cells))
    return column.fill_nan(None) if in_pandas and column.dtype.is_float() else column

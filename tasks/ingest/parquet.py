"""Parquet files and frames in memory, whose columns come with types."""

import io
from pathlib import Path

import polars as pl

from consignflow.tasks.ingest.raw import (
    MAX_COLUMNS,
    MAX_ROWS,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
)


def read_parquet(origin: str, data: bytes | Path, is_known: IsKnown) -> RawTable:
    try:
        scan = pl.scan_parquet(
            data if isinstance(data, Path) else io.BytesIO(data),
            glob=False,
            hive_partitioning=False,
        )
        return from_frame(origin, scan, is_known)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).splitlines()[0]
        raise UnreadableError(f"it is not sound Parquet ({reason}); export it again") from None


def from_frame(origin: str, frame: pl.LazyFrame, is_known: IsKnown) -> RawTable:
    headers = frame.collect_schema().names()
    check_size(len(headers), MAX_COLUMNS, "columns")
    count = frame.select(pl.len()).collect().item()
    check_size(count, MAX_ROWS, "rows")
    loaded = frame.select(pl.nth([at for at, h in enumerate(headers) if is_known(h)])).collect()
    columns = [loaded.get_column(header, default=None) for header in headers]
    return RawTable(origin, headers, columns, pl.int_range(1, count + 1, eager=True))

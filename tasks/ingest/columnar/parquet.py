"""Read Parquet files, whose columns come with types.

Arrow reads the files. Polars panics on a type that it lacks, even in an unused column, and on some
damage, and a panic prints to stderr whether or not it is caught.
"""

import json
import re
import struct
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from consignflow.tasks.ingest.columnar.arrow_types import from_arrow
from consignflow.tasks.ingest.columnar.python_values import AS_DAYS, unsupported_type
from consignflow.tasks.ingest.columnar.used_columns import from_frame, raw_table, used_positions
from consignflow.tasks.ingest.raw import (
    MAX_ROWS,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
    sample_positions,
)

_PIECE_ROWS = 500_000
_DAMAGE = (
    pa.ArrowException,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    OSError,
    ValueError,
)
# In Thrift's compact form: a column's type and perhaps its length, a boolean, and then its name.
_NULLABLE_AS_BOOLEAN = re.compile(
    rb"(\x15[\x00-\x0e](?:\x15[\x80-\xff]*[\x00-\x7f])?)([\x11\x12\x21\x22])(?=\x18)"
)


def read_parquet(
    origin: str, data: bytes | Path, is_known: IsKnown, *, in_pieces: bool = False
) -> Iterator[RawTable]:
    """Read the declared columns of a Parquet file, given as its bytes or its local path.

    It comes whole, unless it is long and `in_pieces` allows batches of _PIECE_ROWS rows.
    """
    with _opened(data) as file:
        parts: Iterable[RawTable]
        try:
            try:
                parquet = _parquet_file(file)
                if in_pieces and parquet.metadata.num_rows > 2 * _PIECE_ROWS:
                    parts = _pieces(origin, parquet, _Sampler(data), is_known)
                else:
                    parts = [_whole(origin, parquet, _Sampler(data), is_known)]
            except pa.ArrowNotImplementedError:
                if b"Polars" not in _footer(file):
                    raise
                # Polars writes 128-bit integers, which only it can read.
                scan = pl.scan_parquet(data, glob=False, hive_partitioning=False)
                parts = [from_frame(origin, scan, is_known)]
            yield from parts
        except _DAMAGE as error:
            reason = "".join(filter(str.isprintable, str(error).partition("\n")[0]))
            raise UnreadableError(f"it is not sound Parquet ({reason}); export it again") from None


def _opened(data: bytes | Path) -> pa.NativeFile:
    return pa.OSFile(str(data)) if isinstance(data, Path) else pa.BufferReader(data)


class _Sampler:
    """Samples a file's unused columns piece by piece, in one pass over each."""

    def __init__(self, data: bytes | Path) -> None:
        self._data = data
        self._streams: dict[str, Iterator[tuple[int, pa.RecordBatch]]] = {}
        self._current: dict[str, tuple[int, pa.RecordBatch]] = {}

    def cells(self, first: int, count: int, name: str) -> pl.Series:
        """Sample the `count` rows from the position `first` on."""
        if name not in self._current or first < self._current[name][0]:
            self._streams[name] = self._batches(name)
            self._current[name] = next(self._streams[name])
        wanted, parts = first + sample_positions(count), []
        while True:
            start, batch = self._current[name]
            inside, wanted = np.split(wanted, [np.searchsorted(wanted, start + len(batch))])
            parts.append(batch.column(0).take(pl.Series(inside - start).to_arrow()))
            if not len(wanted):
                return from_arrow(batch.field(0), pa.chunked_array(parts))
            self._current[name] = next(self._streams[name])

    def _batches(self, name: str) -> Iterator[tuple[int, pa.RecordBatch]]:
        with _opened(self._data) as file:
            start = 0
            for batch in pq.ParquetFile(file, pre_buffer=False).iter_batches(columns=[name]):
                yield start, batch
                start += len(batch)


def _parquet_file(file: pa.NativeFile) -> pq.ParquetFile:
    metadata = pq.read_metadata(file)
    if _is_by_fastparquet(metadata):
        metadata = _mended_metadata(file)
    leaves = [metadata.schema.column(at) for at in range(metadata.num_columns)]
    return pq.ParquetFile(
        file,
        metadata=metadata,
        read_dictionary=[leaf.path for leaf in leaves if leaf.logical_type.type == "STRING"],
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
        pre_buffer=False,
    )


def _is_by_fastparquet(metadata: pq.FileMetaData) -> bool:
    return (metadata.created_by or "").startswith("fastparquet")


def _pieces(
    origin: str, parquet: pq.ParquetFile, sampler: _Sampler, is_known: IsKnown
) -> Iterator[RawTable]:
    schema, done = parquet.schema_arrow, 0
    names = {at: schema.names[at] for at in used_positions(schema.names, is_known)}
    for batch in parquet.iter_batches(_PIECE_ROWS, columns=list(names.values())):
        cells = {at: pa.chunked_array([batch.column(name)]) for at, name in names.items()}
        used = {at: from_arrow(schema.field(at), cells[at]) for at in names}
        raw = raw_table(
            origin, schema.names, used, len(batch), partial(sampler.cells, done, len(batch))
        )
        raw.rows += done
        yield raw
        done += len(batch)
        pa.default_memory_pool().release_unused()


def _whole(origin: str, parquet: pq.ParquetFile, sampler: _Sampler, is_known: IsKnown) -> RawTable:
    count, by_fastparquet = parquet.metadata.num_rows, _is_by_fastparquet(parquet.metadata)
    check_size(count, MAX_ROWS, "rows")
    leaves = [parquet.schema.column(at) for at in range(parquet.metadata.num_columns)]
    schema = parquet.schema_arrow
    headers = schema.names
    places = used_positions(headers, is_known)
    _refuse_spark_intervals(schema, is_known)
    intervals = {leaf.path for leaf in leaves if leaf.converted_type == "INTERVAL"}
    table = parquet.read(list({headers[at] for at in places}))
    if places and table.num_rows != count:
        raise ValueError(f"it has {table.num_rows:,} rows where its footer counts {count:,}")
    used = {}
    for at in places:
        field, place = schema.field(at), table.column_names.index(headers[at])
        cells, table = table.column(place), table.remove_column(place)  # freed once converted
        used[at] = from_arrow(field, _as_intervals(cells) if field.name in intervals else cells)
        if by_fastparquet and not field.nullable and used[at].dtype.is_float():
            used[at] = used[at].fill_nan(None)  # there it is the only way to write a gap
    for name, numbers in _range_indexes(schema, count).items():
        if is_known(name) and name not in headers:
            used[len(headers)] = pl.Series(name, numbers)
            headers.append(name)
    pa.default_memory_pool().release_unused()
    return raw_table(origin, headers, used, count, partial(sampler.cells, 0, count))


def _footer(file: pa.NativeFile) -> bytes:
    end = file.size() - 8
    length = int.from_bytes(file.read_at(4, end), "little")
    return file.read_at(length, end - length)


def _mended_metadata(file: pa.NativeFile) -> pq.FileMetaData:
    """Repair the footer that fastparquet writes with `has_nulls="infer"`.

    It stores a column's repetition type as a boolean instead of an enum. Arrow skips that field,
    reads the markers for nulls as data, and so shifts every cell.
    """

    def as_enum(match: re.Match[bytes]) -> bytes:
        head = match[2][0]
        return match[1] + bytes([head & 0xF0 | 5, 2 if head & 0x0F == 1 else 0])

    footer = _footer(file)
    columns = pq.read_metadata(file).num_columns
    # The schema comes first. If its first column is sound, a match could only be a chance one.
    first = _NULLABLE_AS_BOOLEAN.search(footer)
    if first and first.start() < 32:
        footer = _NULLABLE_AS_BOOLEAN.sub(as_enum, footer, count=columns)
    ending = len(footer).to_bytes(4, "little") + b"PAR1"
    return pq.read_metadata(pa.BufferReader(b"PAR1" + footer + ending))


def _as_intervals(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Unpack Parquet's INTERVAL, which Arrow leaves as 12 bytes: months, days and milliseconds."""
    spans = (packed and struct.unpack("<3i", packed) for packed in cells.to_pylist())
    values = [span and (span[0], span[1], span[2] * 10**6) for span in spans]
    return pa.chunked_array([pa.array(values, pa.month_day_nano_interval())])


def _refuse_spark_intervals(schema: pa.Schema, is_known: IsKnown) -> None:
    """Refuse the intervals that Spark stores as plain integers, of microseconds or of months."""
    for column in _writer_metadata(schema, b"org.apache.spark.sql.parquet.row.metadata", "fields"):
        if str(column.get("type")).startswith("interval") and is_known(str(column.get("name"))):
            raise unsupported_type(column["name"], column["type"], AS_DAYS)


def _range_indexes(schema: pa.Schema, count: int) -> dict[str, range]:
    """Find each named pandas RangeIndex, which is stored in the metadata and not as a column."""
    ranges = {}
    for index in _writer_metadata(schema, b"pandas", "index_columns"):
        match index:
            case {"name": str(name), "start": int(start), "stop": int(stop), "step": int(step)}:
                ranges[name] = range(start, stop, step)
    return {name: numbers for name, numbers in ranges.items() if len(numbers) == count}


def _writer_metadata(schema: pa.Schema, writer: bytes, key: str) -> list[dict]:
    """Return the list under `key` in the JSON metadata that `writer` left in the footer."""
    try:
        return [note for note in json.loads(schema.metadata[writer])[key] if isinstance(note, dict)]
    except (KeyError, TypeError, ValueError):
        return []

"""Convert Arrow columns to Polars. Each Arrow type has a reader here, or is refused by name."""

from collections.abc import Callable

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from consignflow.tasks.ingest.columnar.python_values import (
    AS_DAYS,
    bytes_as_text,
    from_json,
    holds_days,
    numerals,
    unsupported_type,
    uuids_as_text,
)

_Reader = Callable[[str, pa.ChunkedArray], pl.Series]
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # 0001-01-01 and 9999-12-31, counted from 1970
_UTC = ("UTC", "Etc/UTC", "utc", "+00:00", "Z")
_TICKS_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def from_arrow(field: pa.Field, cells: pa.ChunkedArray) -> pl.Series:
    """Convert a column to a type that `to_plain_column` takes, or raise UnreadableError.

    Polars panics on types that it lacks and does not validate data, so both are checked first.
    """
    notes = field.metadata or {}
    if notes.get(b"POSTGRESQL:type") == b"money" and types.is_integer(cells.type):
        raise unsupported_type(
            field.name, "money", "cast it to numeric in the query that fetches it"
        )
    extension = notes.get(b"ARROW:extension:name", b"").decode(errors="replace")
    if extension and not isinstance(cells.type, pa.BaseExtensionType):
        return _extension(field.name, extension, cells)
    return _read(field.name, cells)


def _read(name: str, cells: pa.ChunkedArray) -> pl.Series:
    read = next((read for matches, read in _READERS if matches(cells.type)), None)
    if read is None:
        raise unsupported_type(name, cells.type)
    try:
        cells.validate(full=True)
        return read(name, cells if cells.num_chunks else pa.chunked_array([cells.combine_chunks()]))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        reason = str(error).splitlines()[0]
        remedy = f"its values cannot be read ({reason}), so export it again as numbers or UTF-8"
        raise unsupported_type(name, cells.type, remedy) from None


def _as_it_is(name: str, cells: pa.ChunkedArray) -> pl.Series:
    return pl.concat([pl.Series(name, chunk) for chunk in cells.chunks], rechunk=False)


def _decimal(name: str, cells: pa.ChunkedArray) -> pl.Series:
    precision, scale = cells.type.precision, cells.type.scale
    if 0 <= scale <= precision <= 38:
        return _as_it_is(name, cells.cast(pa.decimal128(precision, scale)))
    whole = cells.cast(pa.decimal256(76, 0)) if scale < 0 else cells
    return _numerals(name, whole.cast(pa.string()))


def _numerals(name: str, cells: pa.ChunkedArray) -> pl.Series:
    """Read numbers that come as text, because no type of Polars holds all their digits."""
    return numerals(_read(name, cells).str.replace(r"^0E.*", "0"))


def _binary(name: str, cells: pa.ChunkedArray) -> pl.Series:
    return bytes_as_text(name, _as_it_is(name, cells.cast(pa.large_binary())))


def _uuid(name: str, cells: pa.ChunkedArray) -> pl.Series:
    if not _is_binary(cells.type):
        return _read(name, cells)
    return uuids_as_text(pl.Series(name, cells.cast(pa.large_binary())))


def _date_or_timestamp(name: str, cells: pa.ChunkedArray) -> pl.Series:
    """Read dates, and timestamps as local time in their own time zone. Only UTC is kept."""
    if types.is_date(cells.type):
        cells = cells.cast(pa.date32(), safe=False)
        ticks, a_day = cells.cast(pa.int32()), 1
    else:
        ticks, a_day = cells.cast(pa.int64()), _TICKS_A_DAY[cells.type.unit]
    first, last = ((tick or 0) // a_day for tick in pc.min_max(ticks).as_py().values())
    if first < _FIRST_DAY or last > _LAST_DAY:
        remedy = "it holds infinity or a year beyond 1 to 9999, so correct or empty those cells"
        raise unsupported_type(name, cells.type, remedy)
    if not (zone := getattr(cells.type, "tz", None)):
        return _as_it_is(name, cells)
    local = _as_it_is(name, pc.local_timestamp(cells))
    return local.dt.replace_time_zone("UTC") if zone in _UTC else local


def _duration(name: str, cells: pa.ChunkedArray) -> pl.Series:
    if not holds_days(name):
        raise unsupported_type(name, cells.type, AS_DAYS)
    ticks = cells.cast(pa.int64()).cast(pa.float64(), safe=False)
    return _as_it_is(name, pc.divide(ticks, float(_TICKS_A_DAY[cells.type.unit])))


def _interval(name: str, cells: pa.ChunkedArray) -> pl.Series:
    """Read intervals as days, unless they count months, which have no one length."""
    if cells.type != pa.month_day_nano_interval() or not holds_days(name):
        raise unsupported_type(name, "interval", AS_DAYS)
    spans = cells.to_pylist()
    if any(span and span.months for span in spans):
        raise unsupported_type(name, "interval", f"months differ in length, so {AS_DAYS}")
    days = [span and span.days + span.nanoseconds / _TICKS_A_DAY["ns"] for span in spans]
    return pl.Series(name, days, pl.Float64)


def _dictionary(name: str, cells: pa.ChunkedArray) -> pl.Series:
    """Decode a dictionary-encoded column. Equal cells share their text, which saves memory."""
    words = _read(name, pa.chunked_array([chunk.dictionary for chunk in cells.chunks]))
    parts, start = [], 0
    for chunk in cells.chunks:
        indices = pl.Series(chunk.indices).cast(pl.UInt32)
        parts.append(words.slice(start, len(chunk.dictionary)).gather(indices))
        start += len(chunk.dictionary)
    return pl.concat(parts, rechunk=False)


def _unwrapped(name: str, cells: pa.ChunkedArray) -> pl.Series:
    # A database driver wraps the types that Arrow lacks, and notes their own name.
    extension = getattr(cells.type, "type_name", cells.type.extension_name)
    return _extension(name, extension, pa.chunked_array([c.storage for c in cells.chunks]))


def _extension(name: str, extension: str, storage: pa.ChunkedArray) -> pl.Series:
    """Read an Arrow extension type from its storage. An unknown one is read only if it is text."""
    read = _EXTENSIONS.get(extension, _read if _is_text(storage.type) else None)
    if read is None:
        raise unsupported_type(name, extension)
    return read(name, storage)


def _is_text(dtype: pa.DataType) -> bool:
    return dtype in (pa.string(), pa.large_string(), pa.string_view())


def _is_binary(dtype: pa.DataType) -> bool:
    varying = (pa.binary(), pa.large_binary(), pa.binary_view())
    return dtype in varying or types.is_fixed_size_binary(dtype)


# All others are refused: times of day, lists, structs, maps and unions.
_READERS: tuple[tuple[Callable[[pa.DataType], bool], _Reader], ...] = (
    (lambda dtype: isinstance(dtype, pa.BaseExtensionType), _unwrapped),
    (types.is_null, _as_it_is),
    (types.is_boolean, _as_it_is),
    (types.is_integer, _as_it_is),
    (types.is_floating, _as_it_is),
    (_is_text, _as_it_is),
    (types.is_decimal, _decimal),
    (_is_binary, _binary),
    (types.is_date, _date_or_timestamp),
    (types.is_timestamp, _date_or_timestamp),
    (types.is_duration, _duration),
    (types.is_interval, _interval),
    (types.is_dictionary, _dictionary),
    (types.is_run_end_encoded, lambda name, cells: _read(name, pc.run_end_decode(cells))),
)
_EXTENSIONS: dict[str, _Reader] = {
    "arrow.uuid": _uuid,
    "arrow.json": lambda name, cells: from_json(name, cells.to_pylist()),
    "arrow.bool8": lambda name, cells: _read(name, cells.cast(pa.bool_())),
    "uuid": _uuid,
    "numeric": _numerals,
    "citext": _binary,
}

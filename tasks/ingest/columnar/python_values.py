"""Convert Python objects and binary cells to Polars columns, and refuse unsupported types."""

import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np
import polars as pl

from consignflow.tasks.ingest.raw import UnreadableError, mixed

AS_DAYS = "export it as a number of days"
_PLAIN_TYPES = {str: pl.String, bool: pl.Boolean, float: pl.Float64, date: pl.Date}
_CONTROL_CHARACTER = r"[\x00-\x08\x0e-\x1f]"


def unsupported_type(
    name: str,
    dtype: object,
    remedy: str = "export it as numbers or text, one value to a cell",
    row: int | None = None,
) -> UnreadableError:
    """Build the error for a column whose type cannot be read."""
    return UnreadableError(f"column {name} has the type {dtype}; {remedy}", row=row, column=name)


def holds_days(name: str) -> bool:
    """Whether a column's name ends in "days", so that a duration in it can be read as days."""
    return name.casefold().rstrip(" )]").endswith("days")


def bytes_as_text(name: str, cells: pl.Series) -> pl.Series:
    """Read binary cells as UTF-8 text, or else as UUIDs if each has 16 bytes."""
    with suppress(pl.exceptions.PolarsError):
        text = cells.cast(pl.String)
        if not text.str.contains(_CONTROL_CHARACTER).any():
            return text
    if (cells.bin.size() == 16).all():
        return uuids_as_text(cells)
    raise unsupported_type(
        name, "binary", "it holds neither UTF-8 text nor UUIDs, so export it as text"
    )


def uuids_as_text(cells: pl.Series) -> pl.Series:
    return cells.bin.encode("hex").str.replace(r"^(.{8})(.{4})(.{4})(.{4})", "${1}-${2}-${3}-${4}-")


def numerals(text: pl.Series) -> pl.Series:
    """Make a column of numbers that keep all their digits, for where they are ids."""
    return mixed(text.str.replace(r"\.0*$", ""), text.cast(pl.Float64, strict=False))


def from_json(name: str, texts: Sequence[str | None]) -> pl.Series:
    """Read JSON that holds single values, such as "item-1" with its quotes."""
    with suppress(ValueError, ArithmeticError, RecursionError):
        values = [text and json.loads(text, parse_float=Decimal) for text in texts]
        if not any(isinstance(value, list | dict) for value in values):
            return from_values(name, values)
    raise unsupported_type(name, "json")


def from_values(name: str, values: Sequence[Any]) -> pl.Series:
    """Make a column of Python objects. Where their types differ, each cell keeps its own."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {int, float} and not any(abs(value) >= 2**53 for value in values if value):
        kinds = {float}
    try:
        if len(kinds) == 1 and (dtype := _PLAIN_TYPES.get(next(iter(kinds)))):
            return pl.Series(name, values, dtype)
        return _cell_by_cell(name, [None if _is_missing(value) else value for value in values])
    except UnicodeError:
        raise unsupported_type(
            name, "str", "it holds broken Unicode, so decode its source again"
        ) from None


def _is_missing(value: Any) -> bool:
    """Whether this is one of the ways in which pandas and NumPy mark an empty cell."""
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)


def _cell_by_cell(name: str, values: list[Any]) -> pl.Series:
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, datetime) for value in present):
        clocks = [value and value.replace(tzinfo=None) for value in values]
        in_utc = all(str(value.tzinfo) == "UTC" for value in present)
        return pl.Series(name, clocks, pl.Datetime("us")).dt.replace_time_zone(
            "UTC" if in_utc else None
        )
    cells = [_cell(name, row, value) for row, value in enumerate(values, 1)]
    text = pl.Series(name, [text for text, _ in cells], pl.String)
    if any(isinstance(value, bytes | bytearray) for value in present):
        blobs = [bytes(value) if isinstance(value, bytes | bytearray) else None for value in values]
        text = text.fill_null(bytes_as_text(name, pl.Series(blobs, dtype=pl.Binary)))
    is_number = pl.Series([is_number for _, is_number in cells], dtype=pl.Boolean)
    if not is_number.any():
        return text
    return mixed(text, text.cast(pl.Float64, strict=False).set(~is_number, None))


def _cell(name: str, row: int, value: Any) -> tuple[str | None, bool]:
    """Give a cell's text, and whether it is a number."""
    match value:
        case None | bytes() | bytearray():
            return None, False
        case Enum():
            return _cell(name, row, value.value)
        case bool() | np.bool_():
            return str(value).lower(), False
        case str() | UUID() | date() | np.datetime64():
            return str(value), False
        case timedelta() | np.timedelta64():  # before Integral, which NumPy's spans count as
            if not holds_days(name) or getattr(value, "dtype", "") in ("m8[M]", "m8[Y]", "m8"):
                raise unsupported_type(name, "timedelta", AS_DAYS, row)
            a_day: Any = timedelta(1) if isinstance(value, timedelta) else np.timedelta64(1, "D")
            return str(value / a_day), True
        case Integral():
            return str(Decimal(int(value))), True  # an int refuses to print over 4,300 digits
        case Decimal():
            whole = value.is_finite() and abs(value.adjusted()) < 100 and value == int(value)
            return str(int(value) if whole else value), True
        case Real():
            # As text, a float32 is the 5.4 that was meant and not 5.400000095.
            text = str(value if isinstance(value, np.floating) else float(value))
            return text.removesuffix(".0"), True
    raise unsupported_type(name, type(value).__name__, "give a number or a text in each cell", row)

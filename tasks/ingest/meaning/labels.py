"""Read a column of any type as labels, such as the statuses of invoices, and quote them."""

import json

import polars as pl

from consignflow.tasks.ingest.raw import text_of


def as_labels(cells: pl.Series) -> pl.Series:
    """Give a column as trimmed text, with "" for an empty cell and 7 for the number 7.0."""
    cells = text_of(cells)
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    text = cells.cast(pl.String).str.strip_chars().fill_null("")
    return text.str.replace(r"\.0+$", "") if cells.dtype.is_numeric() else text


def comparable(label: str) -> str:
    """Give the form in which labels are compared: trimmed, without case, and 7 for 7.00."""
    label = label.strip().casefold()
    whole, _, decimals = label.partition(".")
    return whole if whole.lstrip("-").isdigit() and set(decimals) == {"0"} else label


def quoted(text: str) -> str:
    """Write users' text as a TOML string, with nothing in it that a terminal would act on."""
    escaped = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped)

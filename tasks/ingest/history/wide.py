"""Unpivot a wide history, which has a column for each period, into a row for each filled cell."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.schemas.inputs import HISTORY, INPUT_TABLES
from consignflow.tasks.ingest.cells.conversion import to_plain_column
from consignflow.tasks.ingest.cells.dates import order_shown
from consignflow.tasks.ingest.cells.period_labels import dates_within, parse_period
from consignflow.tasks.ingest.raw import RawTable, UnreadableError, as_mixed, text_of

_CELLS_AT_ONCE = 500_000
_TOTAL = re.compile(r"(?i).*(total|sum|gesamt|ytd|average|avg).*|(fy ?)?(19|20)\d\d|[qh]\d|")


def without_subtotals(labels: dict[int, str], order: str | None) -> dict[int, str]:
    """Drop each month or quarter that sums up shorter periods. `labels` are by position."""
    order = order or order_shown(day for text in labels.values() for day in dates_within(text))
    periods = {at: p for at, text in labels.items() if (p := parse_period(text, order or "dmy"))}

    def is_subtotal(at: int) -> bool:
        first, last = periods[at]
        if last is None or (last - first).days < 27 or first.day > 1:
            return False
        shorter = (day for day, end in periods.values() if (end or day) - day < last - first)
        return sum(first <= day <= last for day in shorter) > 1

    return {at: text for at, text in labels.items() if at not in periods or not is_subtotal(at)}


def is_total(header: str) -> bool:
    """Whether a header beside the periods is that of a total, or is empty."""
    return _TOTAL.fullmatch(header.strip()) is not None


def check_headers(table: str, raw: RawTable, labels: dict[int, str], expected: list[str]) -> None:
    """Raise if a period has two columns, and warn of a column among them that is no period."""
    texts = list(labels.values())
    if twice := next((text for text in texts if texts.count(text) > 1), None):
        raise UnreadableError(
            f"the period {twice} has several columns; keep only the one with the units sold",
            code="repeated_header",
            row=raw.header_row,
        )
    message = (
        "it stands among the periods but names none, and is not read; write it like the others, "
        f"or list it in [sources.{table}] ignore_columns"
    )
    for header in raw.headers[min(labels) : max(labels)]:
        if not (header in expected or is_total(header)):
            raw.warn("not_a_period", message, header, raw.header_row)


def unpivoted(
    raw: RawTable, labels: dict[int, str]
) -> Iterator[tuple[RawTable, pl.Series, pl.Series]]:
    """Yield pieces of a wide table, with each of their rows' label and quantity.

    A row is repeated for each of its filled cells, in reading order, and keeps its number.
    `labels` has the periods by the position of their columns.
    """
    columns = _quantities(raw, labels)
    texts = pl.Series(list(labels.values()))
    ids = replace(raw, columns=[None if at in labels else c for at, c in enumerate(raw.columns)])
    step = max(_CELLS_AT_ONCE // len(labels), 1)
    for start in range(0, max(len(raw.rows), 1), step):
        block = [cells.slice(start, step) for cells in columns]
        filled = np.column_stack([text_of(cells).is_not_null().to_numpy() for cells in block])
        row, period = np.nonzero(filled)
        quantities = pl.concat(block).gather(period * len(filled) + row)
        yield ids.only(row + start), texts.gather(period), quantities


def _quantities(raw: RawTable, labels: dict[int, str]) -> list[pl.Series]:
    """Give the periods' columns one type."""
    quantity = INPUT_TABLES[HISTORY].by_name["quantity"]
    columns = [
        to_plain_column(raw.cells(n), replace(quantity, name=raw.headers[n])) for n in labels
    ]
    columns = [cells.fill_nan(None) if cells.dtype == pl.Float64 else cells for cells in columns]
    return columns if len({cells.dtype for cells in columns}) == 1 else list(map(as_mixed, columns))

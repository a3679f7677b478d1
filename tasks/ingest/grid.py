"""From the rows of a text file or a sheet to columns: find the header, pass over blank rows."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import polars as pl

from consignflow.tasks.ingest.raw import (
    HEADER_SEARCH_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    IsKnown,
    RawTable,
    StoredNumber,
    UnreadableError,
    check_size,
    mixed,
)

Row = tuple[int, Sequence[str]]
"""The number that an editor shows, and the cells."""

_CHUNK_ROWS = 20_000


def known_headers(cells: Sequence[str], is_known: IsKnown) -> int:
    return sum(is_known(cell) for cell in cells[: MAX_COLUMNS + 1])


def from_rows(origin: str, rows: Iterable[Row], is_known: IsKnown, *, padded: bool) -> RawTable:
    """Find the header among the first rows, and make columns of the rows below it.

    `padded` says that a short row is whole, as in a sheet, where empty cells are not stored.
    """
    filled = (row for row in rows if any(row[1]) and not "".join(row[1]).isspace())
    top = list(islice(filled, HEADER_SEARCH_ROWS))
    if not top:
        raise UnreadableError("it is empty, without even a header; export it again", code="empty")
    header_at = max(range(len(top)), key=lambda at: known_headers(top[at][1], is_known))
    header_row, headers = top[header_at][0], list(top[header_at][1])
    while not headers[-1].strip():
        headers.pop()
    check_size(len(headers), MAX_COLUMNS, "columns")

    wanted = [at for at, header in enumerate(headers) if is_known(header)]
    chunks, count = [], 0
    for chunk in _chunks(chain(top[header_at + 1 :], filled)):
        count += len(chunk)
        check_size(count, MAX_ROWS, "rows")
        chunks.append(_to_frame(chunk, len(headers), wanted, padded))
    frame = pl.concat(chunks)
    columns = [frame.get_column(str(at), default=None) for at in range(len(headers))]
    return RawTable(origin, headers, columns, frame["row"], header_row, ragged=frame["ragged"])


def _chunks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    """Cut rows into lists: at least one, so that a table without rows still has its columns."""
    yield list(islice(rows, _CHUNK_ROWS))
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        yield chunk


def _to_frame(chunk: list[Row], width: int, wanted: list[int], padded: bool) -> pl.DataFrame:
    cells: list[Any] = [row for _, row in chunk]
    ragged = [False] * len(chunk)
    for at, row in enumerate(cells):
        if len(row) != width:
            # In a sheet, cells beyond the header are notes in the margin and shift nothing.
            ragged[at] = not padded and (len(row) < width or bool("".join(row[width:]).strip()))
            cells[at] = [*row[:width], *[""] * (width - len(row))]
    columns = list(zip(*cells, strict=True)) or [()] * width
    return pl.DataFrame(
        [
            pl.Series("row", [number for number, _ in chunk], pl.Int64),
            pl.Series("ragged", ragged, pl.Boolean),
            *(_to_column(str(at), columns[at], is_sheet=padded) for at in wanted),
        ]
    )


def _to_column(name: str, cells: Sequence[str], *, is_sheet: bool) -> pl.Series:
    text = pl.Series(name, cells, pl.String)
    if not is_sheet:
        return text
    numbers = [float(cell) if isinstance(cell, StoredNumber) else None for cell in cells]
    return mixed(text, pl.Series(numbers, dtype=pl.Float64))

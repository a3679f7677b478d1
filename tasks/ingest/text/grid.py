"""Turn the rows of a text file or a sheet into columns: find the header, and the data below it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import polars as pl

from consignflow.schemas.findings import counted
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.tasks.ingest.cells.header_kinds import tells_time
from consignflow.tasks.ingest.cells.headers import normalize_name
from consignflow.tasks.ingest.raw import (
    HEADER_SEARCH_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    IsKnown,
    RawTable,
    Row,
    StoredNumber,
    UnreadableError,
    check_size,
    looks_numeric,
    mixed,
    no_header,
    sample_positions,
)
from consignflow.tasks.ingest.text.cells_outside_table import UnnamedColumns, data_above
from consignflow.tasks.ingest.text.sql_client_output import is_decoration, stated_count

_CHUNK_ROWS = 20_000
_KEYS = {normalize_name(name) for table in INPUT_TABLES.values() for name in table.key}
_NAMES = {normalize_name(name) for table in INPUT_TABLES.values() for name in table.by_name}
_BEFORE_DIGITS = " $€£"


def known_headers(cells: Sequence[str], is_known: IsKnown) -> int:
    """Count the cells of a row that name a declared column. A date is no sign of a header."""
    return sum(is_known(cell) and not tells_time(cell) for cell in cells[: MAX_COLUMNS + 1])


def from_rows(origin: str, rows: Iterable[Row], is_known: IsKnown, *, padded: bool) -> RawTable:
    """Find the header among the first rows, and make columns of the rows below it.

    `padded` says that a short row is whole, as in a sheet, where empty cells are not stored.
    """
    rows = iter(rows)
    top = list(islice((row for row in rows if "".join(row[1]).strip()), HEADER_SEARCH_ROWS))
    header_at = _find_header(top, is_known)
    above, (header_row, header), below = top[:header_at], top[header_at], top[header_at + 1 :]
    body = _Body(header, above, is_known, padded)

    chunks, count = [], 0
    sampled: list[Row] = []
    data = body.data_rows(chain(below, rows), body.numeric_column(below))
    while chunk := list(islice(data, _CHUNK_ROWS)):
        sampled += (
            chunk[at] for at in sample_positions(count + len(chunk))[len(sampled) :] - count
        )
        count += len(chunk)
        check_size(count, MAX_ROWS, "rows")
        chunks.append(body.to_frame(chunk))
    frame = pl.concat(chunks or [body.to_frame([])])  # a table without rows still has its columns
    columns = [frame.get_column(str(at), default=None) for at in range(body.width)]
    raw = RawTable(
        origin, body.headers, columns, frame["row"], header_row, ragged=body.ragged(frame)
    )
    raw.sample = lambda at: pl.Series(
        [c[at] if at < len(c) else None for _, c in sampled], dtype=pl.String
    )
    raw.findings += data_above(origin, above, sampled[:HEADER_SEARCH_ROWS], body.wanted)
    # In text, a value after the last header may have been pushed there by a stray delimiter.
    raw.findings += body.unnamed.findings(origin, count, None if padded else body.width)
    return raw


def _find_header(top: list[Row], is_known: IsKnown) -> int:
    """Return the index of the row with the most known headers, or else of the widest row."""
    if not top:
        raise UnreadableError("it is empty, without even a header; export it again", code="empty")
    scores = [known_headers(cells, is_known) for _, cells in top]
    if max(scores):
        return scores.index(max(scores))
    widths = [0 if is_decoration("".join(c)) else sum(map(bool, c)) for _, c in top]
    widest = widths.index(max(widths))
    if any(map(looks_numeric, top[widest][1])):
        raise no_header(top[widest][0])
    return widest


class _Body:
    """Separates data from other rows below a header, and arranges the data in columns."""

    def __init__(
        self, header: Sequence[str], above: list[Row], is_known: IsKnown, padded: bool
    ) -> None:
        self.width = max(at for at, cell in enumerate(header) if cell.strip()) + 1
        # A trailing delimiter, or the edge of a frame, makes the line longer than its headers.
        self._length = self.width if padded else len(header)
        check_size(self.width, MAX_COLUMNS, "columns")
        self.headers = list(header[: self.width])
        self.wanted = [at for at, cell in enumerate(self.headers) if is_known(cell)]
        self.unnamed = UnnamedColumns()
        self._names = _names(header)
        self._blank = [at for at, cell in enumerate(self.headers) if not normalize_name(cell)]
        self._named = [at for at, cell in enumerate(self.headers) if normalize_name(cell)]
        self._titles = {_unnumbered(cells[0]) for _, cells in above if len(cells) == 1}
        self._is_known, self._padded = is_known, padded

    def numeric_column(self, rows: list[Row]) -> int:
        """The column that most often holds a number."""

        def numbers(at: int) -> int:
            return sum(at < len(cells) and looks_numeric(cells[at]) for _, cells in rows[:10])

        return max(reversed(self.wanted), key=numbers, default=0)

    def data_rows(self, rows: Iterable[Row], numeric: int) -> Iterator[Row]:
        """Yield the data rows, and check their count against any footer such as "(3 rows)".

        `numeric` is the position of a column that usually holds a number.
        """
        count, least = 0, max(numeric, 1)
        for row in rows:
            number, cells = row
            # Nearly every row shows by one number that it is data, which keeps reading quick.
            if not (len(cells) > least and cells[numeric].lstrip(_BEFORE_DIGITS)[:1].isdigit()):
                first = next(filter(str.strip, cells), "")
                if (stated := stated_count(first)) is not None:
                    if stated != count:
                        message = (
                            f"it says that it has {counted(stated, 'row')}, but has {count:,}; "
                            "export it again, or remove this line if the rows were edited on "
                            "purpose"
                        )
                        raise UnreadableError(message, code="row_count", row=number)
                    count = 0
                    continue
                if not first or is_decoration("".join(cells)) or not self._is_data(number, cells):
                    continue
            elif cells == self.headers:  # those of periods begin with digits too
                continue
            count += 1
            yield row

    def _is_data(self, number: int, cells: Sequence[str]) -> bool:
        """Whether a row is data, and not a repeated header or title, or a note beside the table."""
        if self._padded and not any(cells[at].strip() for at in self._named if at < len(cells)):
            for at, cell in enumerate(cells):
                self.unnamed.add(number, at, cell)
            return False
        if any(looks_numeric(cell) and cell not in self.headers for cell in cells):
            return True
        # Joined files repeat the header, and printed pages the title too.
        names = _names(cells)
        if names == self._names:
            return False
        if not self._padded and len(cells) == 1 < self.width:
            return _unnumbered(cells[0]) not in self._titles
        known = {normalize_name(cell) for cell in cells if known_headers([cell], self._is_known)}
        ours = known | _NAMES.intersection(names)
        if len(ours) > 2 or (len(ours) == 2 and ours & _KEYS):
            raise UnreadableError(
                "a second table begins here, under other headers; give each table a file or "
                "sheet of its own, or put all its rows under one header",
                code="second_table",
                row=number,
            )
        return True

    def to_frame(self, chunk: list[Row]) -> pl.DataFrame:
        """Arrange rows as the wanted columns, named by position, with what `ragged` needs."""
        width = self.width
        numbers = [number for number, _ in chunk]
        cells: list[Any] = [row for _, row in chunk]
        lengths = list(map(len, cells))
        overflows = [False] * len(chunk)
        for at, row in enumerate(cells):
            if len(row) == width:
                continue
            if "".join(row[width:]).strip():
                if self._padded or len(row) <= self._length:
                    for column in range(width, len(row)):
                        self.unnamed.add(numbers[at], column, row[column])
                else:
                    overflows[at] = True
            cells[at] = [*row[:width], *[""] * (width - len(row))]
        columns = list(zip(*cells, strict=True)) or [()] * width
        for at in self._blank:
            self.unnamed.add_column(numbers, at, columns[at])
        return pl.DataFrame(
            [
                pl.Series("row", numbers, pl.Int64),
                pl.Series("length", lengths, pl.Int64),
                pl.Series("overflows", overflows, pl.Boolean),
                *(_to_column(str(at), columns[at], is_sheet=self._padded) for at in self.wanted),
            ]
        )

    def ragged(self, frame: pl.DataFrame) -> pl.Series:
        """Mark the rows with more or fewer cells than the header. A sheet has no such rows."""
        length = pl.col("length")
        # Empty cells at the end are a trailing delimiter if all rows have them, and else a shift.
        usual = pl.max_horizontal(length.filter(length >= self.width).min(), self._length)
        unfit = pl.col("overflows") | (length < self.width) | (length > usual)
        return frame.select(ragged=unfit & pl.lit(not self._padded)).to_series()


def _names(cells: Sequence[str]) -> list[str]:
    names = [normalize_name(cell) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _unnumbered(title: str) -> str:
    return re.sub(r"[\d\s]+", "", title)


def _to_column(name: str, cells: Sequence[str], *, is_sheet: bool) -> pl.Series:
    text = pl.Series(name, cells, pl.String)
    if not is_sheet:
        return text
    numbers = [float(cell) if isinstance(cell, StoredNumber) else None for cell in cells]
    return mixed(text, pl.Series(numbers, dtype=pl.Float64))

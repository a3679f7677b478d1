"""What every reader returns (`RawTable`) or raises (`UnreadableError`), and the size limits.

Throughout this package, `origin` is the text that names a source in messages, such as
"data/raw/input.xlsx, sheet items", and `is_known` is an `IsKnown`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal

import numpy as np
import polars as pl

from consignflow.schemas.findings import Finding

MAX_ROWS = 20_000_000
MAX_COLUMNS = 1_000
MAX_FILE_BYTES = 4 * 2**30
MAX_UNPACKED_BYTES = 2 * 2**30
"""Limit on a text file, a workbook or an archive's members, after decompression."""
MAX_PARTS = 100_000
HEADER_SEARCH_ROWS = 50
SAMPLE_STRIDES = ((0, 1), (5_000, 23), (100_000, 499))
"""From which position on a sample takes one row in how many. No reader need know the count of rows
beforehand, and any block of 0.5% of them is met. The strides are prime, as exports go in cycles."""

MIXED = pl.Struct({"text": pl.String, "number": pl.Float64})
"""The type of a column whose source types each cell, as a sheet does. `number` is set where a cell
was stored as one: its decimal point then says nothing about the text in the cells around it."""

IsKnown = Callable[[str], bool]
"""Whether a header names one of the table's columns."""

Row = tuple[int, Sequence[str]]
"""A row's number as an editor or a spreadsheet shows it (from 1), and its cells."""

_NUMBER = re.compile(
    r"['’]?[-+−(]?(?:[$€£¥]|(?:USD|EUR|GBP|CHF) )? ?-?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?"
    r"(?:[%$€£¥]|USD|EUR|GBP|CHF)?\)?"
)


def looks_numeric(cell: str) -> bool:
    """Whether a cell looks like a number in any notation. Used to tell data from headers."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def sample_positions(count: int) -> np.ndarray:
    """Give the positions, from 0, of the sampled rows among `count`."""
    stops = [*(start for start, _ in SAMPLE_STRIDES[1:]), count]
    return np.concatenate(
        [
            np.arange(start, min(stop, count), stride)
            for (start, stride), stop in zip(SAMPLE_STRIDES, stops, strict=True)
        ]
    )


class StoredNumber(str):
    """The text of a cell that its source stored as a number. Its decimal mark is a point."""


def mixed(text: pl.Series, number: pl.Series | None = None) -> pl.Series:
    """Make a MIXED column. `number` is null, or absent, where a cell is only text."""
    numbers = pl.lit(number, pl.Float64).alias("number")
    return text.to_frame("text").with_columns(numbers).to_struct(text.name)


def as_mixed(cells: pl.Series) -> pl.Series:
    """Give a column of text or of Float64 the type that numbers and text can share."""
    if cells.dtype == MIXED:
        return cells
    return mixed(cells.cast(pl.String), cells if cells.dtype == pl.Float64 else None)


def text_of(cells: pl.Series) -> pl.Series:
    """Give the text of a MIXED column, and any other as it is."""
    return cells.struct.field("text") if cells.dtype == MIXED else cells


def as_labels(cells: pl.Series) -> pl.Series:
    """Give a column as trimmed text, with "" for an empty cell and 7 for the number 7.0."""
    cells = text_of(cells)
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    text = cells.cast(pl.String).str.strip_chars().fill_null("")
    return text.str.replace(r"\.0+$", "") if cells.dtype.is_numeric() else text


@dataclass(eq=False)
class UnreadableError(Exception):
    """A source cannot be read as a table. It is caught and reported as a finding.

    The message gives the remedy. `code` and `row` become those of the finding. `column` is
    the header of the one column that is at fault, if there is such.
    """

    message: str
    _: KW_ONLY
    code: str = "unreadable"
    row: int | None = None
    column: str | None = None


def no_header(row: int | None) -> UnreadableError:
    """Build the error for a table without a header row."""
    return UnreadableError(
        "no header row was found; export it with the names of its columns above the data, in "
        "every file",
        code="no_header",
        row=row,
    )


@dataclass
class RawTable:
    """One part of an input table as read: unconverted cells, under the source's own headers."""

    origin: str
    headers: list[str]
    columns: list[pl.Series | None]
    """One for each header; None for a column that the input table does not declare."""
    rows: pl.Series
    """Each row's number in the source, from 1, for messages."""
    header_row: int | None = None
    """The header's row number; None in a format without a header row, such as Parquet."""
    usual_decimal: Literal["."] | None = "."
    """How to read "1.234" when nothing else tells; None where the format leaves it open."""
    ragged: pl.Series | None = None
    """Whether each row has another number of cells than the header."""
    findings: list[Finding] = field(default_factory=list)
    """The reader's own findings. `Assembly` fills in the table's name where it is empty."""
    sample: Callable[[int], pl.Series | None] = field(default=lambda _: None)
    """Loads the cells at `sample_positions` of the column at a position, if the reader can."""

    def cells(self, at: int) -> pl.Series:
        """Give a column that is known to be loaded."""
        cells = self.columns[at]
        assert cells is not None
        return cells

    def loaded(self, places: dict[str, int]) -> dict[str, pl.Series]:
        """Give the columns at some named positions, but for those that were not loaded."""
        return {
            name: cells for name, at in places.items() if (cells := self.columns[at]) is not None
        }

    def only(self, positions: pl.Series | np.ndarray) -> "RawTable":
        """Give the rows at these positions, which keep their numbers."""
        columns = [None if cells is None else cells.gather(positions) for cells in self.columns]
        ragged = None if self.ragged is None else self.ragged.gather(positions)
        return replace(self, columns=columns, rows=self.rows.gather(positions), ragged=ragged)

    def warn(self, code: str, text: str, column: str | None = None, row: int | None = None) -> None:
        """Add a warning about this part."""
        self.findings.append(Finding("warning", code, "", text, column, file=self.origin, row=row))


def check_size(amount: int, limit: int, what: str) -> None:
    """Raise UnreadableError if `amount` exceeds `limit`. `what` is their unit, such as "rows"."""
    if amount > limit:
        raise UnreadableError(
            f"it has more than {limit:,} {what}, the limit; export less, or split the "
            "consignees over several runs",
            code="too_large",
        )

"""Report data that lies outside the table: above its header, or in a column without a header."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import polars as pl

from consignflow.schemas.findings import Finding, Severity, counted
from consignflow.tasks.ingest.raw import Row, looks_numeric

_MIN_MATCHING_SHARE = 0.75
"""The share of a row's cells that must be of their column's kind for it to be data."""


def data_above(
    origin: str, above: list[Row], below: list[Row], wanted: list[int]
) -> Iterator[Finding]:
    """Yield a finding for each row above the header that resembles the data, unlike a title.

    `below` is a sample of the data rows, and `wanted` the positions of the declared columns.
    """
    if not above:
        return
    data = [_pick(cells, wanted) for _, cells in below]
    kinds = [{_kind(row[at]) for row in data} or {"number", "text"} for at in range(len(wanted))]
    for number, whole in above:
        cells = _pick(whole, wanted)
        filled = [at for at, cell in enumerate(cells) if cell]
        if len(filled) < 2 or whole[0].lstrip().startswith(("#", "//", "--")):
            continue
        agree = [
            _kind(cell) in usual
            for cell, usual in zip(cells, kinds, strict=True)
            if cell or "empty" not in usual
        ]
        first = filled[0]
        has_like_id = _outline(cells[first]) in {_outline(row[first]) for row in data}
        is_full = len(filled) > 2 and any(map(looks_numeric, cells))
        has_digit = any(map(str.isdigit, "".join(cells)))
        texts = [cell.strip() for cell in whole if cell.strip()]
        numbers_columns = any(texts == [str(at + n) for at in range(len(texts))] for n in (0, 1))
        if sum(agree) < _MIN_MATCHING_SHARE * len(agree) or numbers_columns:
            continue
        if is_full or (has_like_id and has_digit):
            severity: Severity = "error" if is_full and has_like_id else "warning"
            message = "a row of data stands above the header and is not read; move it below"
            yield Finding(
                severity, "row_above_header", "", message, None, file=origin, row=number,
                value=cells[first],
            )  # fmt: skip


def _pick(cells: Sequence[str], wanted: list[int]) -> list[str]:
    return [cells[at].strip() if at < len(cells) else "" for at in wanted]


def _kind(cell: str) -> str:
    return "empty" if not cell else "number" if looks_numeric(cell) else "text"


def _outline(cell: str) -> str:
    """A cell's pattern of letters and digits: item-12 and part-7 are both a-9."""
    marks = ("a" if c.isalpha() else "9" if c.isdigit() else c for c in cell)
    return "".join(mark for mark, _ in groupby(marks))


class UnnamedColumns:
    """Collects the cells of columns that have no header."""

    def __init__(self) -> None:
        self._first: dict[int, tuple[int, str]] = {}
        self._counts: dict[int, int] = {}
        self._leftmost: list[pl.Series] = []

    def add(self, row: int, column: int, cell: str) -> None:
        if cell := cell.strip():
            self._first[column] = min(self._first.get(column, (row, cell)), (row, cell))
            self._counts[column] = self._counts.get(column, 0) + 1

    def add_column(self, rows: list[int], column: int, cells: Sequence[str]) -> None:
        texts = pl.Series(cells, dtype=pl.String).str.strip_chars()
        filled = (texts != "").arg_true()
        if len(filled):
            self.add(rows[filled[0]], column, texts[filled[0]])
            self._counts[column] = self._counts.get(column, 0) + len(filled) - 1
        if column == 0:
            self._leftmost.append(texts.cast(pl.UInt32, strict=False))

    def findings(self, origin: str, rows: int, errors_from: int | None) -> Iterator[Finding]:
        """Yield a finding for each such column, unless it is a row index as pandas and R write.

        `rows` is the number of data rows. Columns from position `errors_from` on are errors.
        """
        for at, (row, cell) in sorted(self._first.items()):
            if at == 0 and self._counts[0] == rows and _is_row_index(pl.concat(self._leftmost)):
                continue
            is_error = errors_from is not None and at >= errors_from
            message = (
                f"column {at + 1} has {counted(self._counts[at], 'value')} but no header, and is "
                "not read; give it a header, or empty it"
            )
            yield Finding(
                "error" if is_error else "warning", "unnamed_column", "", message, str(at + 1),
                file=origin, row=row, value=cell,
            )  # fmt: skip


def _is_row_index(numbers: pl.Series) -> bool:
    """Whether numbers count rows as pandas and R do, perhaps sorted, filtered or joined since."""
    if numbers.has_nulls():
        return False
    distinct = numbers.unique().sort()
    low, high, count = int(distinct[0]), int(distinct[-1]), len(distinct)
    if count < len(numbers):
        return count > 1 and high == count - 1
    return low <= 1 or (count > 1 and high - low < 2 * count)

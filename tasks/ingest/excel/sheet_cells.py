"""Read a sheet's cells from its XML as text, noting which are merged, hidden or formulas."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

from consignflow.tasks.ingest.excel.workbook import Workbook, Worksheet, is_set, rich_text
from consignflow.tasks.ingest.raw import MAX_COLUMNS, MAX_ROWS, StoredNumber, check_size

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref\s*=\s*["']([$\w]+:[$\w]+)["']""")
_AGGREGATE = re.compile(
    r"(?i)[=+]?(?:ROUND\()?(?:SUM\(|SUBTOTAL\(\d+,|(?:_xlfn\.)?AGGREGATE\(\d+,\d+,)"
    r"([^()]+)\)(?:,\d+\))?"
)
_RANGE = re.compile(r"([A-Z]{1,3})(\d{1,8})(?::\1(\d{1,8}))?")
_TABLE_COLUMN = re.compile(r"([\w.]*)\[[^\[\]@]+\]")


class StoredDate(str):
    """A cell stored as a date, in ISO form."""


class RoundedNumber(StoredNumber):
    """A number of 16 digits or more, of which no more than a spreadsheet's 15 are sure."""


class Cell(NamedTuple):
    """A cell's text; for a formula, also whether it has no cached result or is a column total."""

    text: str
    is_formula: bool = False
    lacks_result: bool = False
    sums_column: bool = False


class Area(NamedTuple):
    """A rectangle of cells, ends included. Columns count from 0, and rows from 1."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class SheetRow:
    number: int
    hidden: bool
    cells: dict[int, Cell] = field(default_factory=dict)
    """By column, without the empty ones."""

    def texts(self) -> list[str]:
        """List the cells' texts by column. All beyond MAX_COLUMNS share the last position."""
        texts = [""] * (min(max(self.cells, default=-1), MAX_COLUMNS) + 1)
        for at, cell in self.cells.items():
            texts[min(at, MAX_COLUMNS)] = cell.text
        return texts


class SheetCells:
    """Streams the rows of one sheet, and knows its merged cells, totals and hidden columns."""

    def __init__(self, book: Workbook, sheet: Worksheet) -> None:
        self._book, self._part = book, sheet.part
        self._shared_sums: dict[str | None, bool] = {}
        self._tables = {""}
        self.hidden_columns: list[range] = []
        """Positions of hidden columns, filled in by the time `rows` yields its first row."""
        self.totals: list[Area] = []
        """The totals rows of its Excel tables."""
        for part in book.related(sheet.part, "table").values():
            with suppress(KeyError, ValueError, SyntaxError):  # its cells are in the sheet anyway
                for _, table in book.elements(part, "table"):
                    self._tables.add(table.get("displayName", "").upper())
                    if count := int(table.get("totalsRowCount", "0")):
                        area = _area(table.attrib["ref"])
                        self.totals.append(area._replace(top=area.bottom - count + 1))

    def merges(self) -> dict[int, list[Area]]:
        """Merged cells by their first row. They are stored after the rows, so this looks ahead."""
        xml = self._book.read(self._part)
        if xml.startswith((b"\xff\xfe", b"\xfe\xff")):
            xml = xml.decode("utf-16").encode()
        merges: dict[int, list[Area]] = {}
        for match in _MERGED.finditer(xml):
            area = _area(match[1].decode())
            merges.setdefault(area.top, []).append(area)
        return merges

    def rows(self) -> Iterator[SheetRow]:
        """Yield the non-empty rows. The sheet's stated dimension is often wrong, and is ignored."""
        number = 0
        for name, element in self._book.elements(self._part, "row", "col"):
            hidden = is_set(element, "hidden") or "0" in (element.get("ht"), element.get("width"))
            if name == "col":
                with suppress(KeyError, ValueError):
                    if hidden:
                        first, last = int(element.attrib["min"]), int(element.attrib["max"])
                        self.hidden_columns.append(range(first - 1, last))
                continue
            number = int(float(element.get("r", number + 1)))
            check_size(abs(number), MAX_ROWS, "rows")
            row, at = SheetRow(number, hidden), -1
            for stored in element.findall("c"):
                reference = stored.get("r")
                at = _column(reference.rstrip("0123456789")) if reference else at + 1
                cell = self._cell(stored, at, number)
                if cell.lacks_result or cell.text.strip():
                    row.cells[at] = cell
            if row.cells:
                yield row

    def _cell(self, stored: Element, at: int, row: int) -> Cell:
        kind, value, formula = stored.get("t", "n"), stored.findtext("v"), stored.find("f")
        if (inline := stored.find("is")) is not None:
            text = value = rich_text(inline)
        elif not value:
            text = ""
        elif kind == "s":
            if int(value) < 0:
                raise ValueError("a text has a negative index")
            text = self._book.strings[int(value)]
        elif kind == "b":
            text = {"1": "True", "0": "False"}.get(value, value)
        elif kind == "n":
            text = self._number(value, self._book.number_formats.get(stored.get("s", "0"), ""))
        else:
            text = value
            if kind == "d":
                with suppress(ValueError):
                    text = _date(datetime.fromisoformat(value))
        if formula is None:
            return Cell(text)
        # A formula filled across is stored once. An empty text is a result like any other.
        if formula.text:
            self._shared_sums[formula.get("si")] = self._sums_column(formula.text, at, row)
        lacks_result = value is None or (not value and kind == "n")
        return Cell(text, True, lacks_result, self._shared_sums.get(formula.get("si"), False))

    def _number(self, value: str, number_format: str) -> str:
        """Turn a stored number into text, as a date or with leading zeros if its format says so."""
        try:
            number = float(value)
        except ValueError:
            return value
        if not math.isfinite(number):
            return value
        if _shows_date(number_format):
            from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

            with suppress(OverflowError, ValueError):
                epoch = MAC_EPOCH if self._book.counts_from_1904 else WINDOWS_EPOCH
                moment = from_excel(number, epoch)
                return _date(moment) if isinstance(moment, datetime) else str(moment)
        if not number.is_integer():
            return StoredNumber(repr(number))
        # An id typed as 7 in a cell formatted 000 is 007 to its user.
        width = 0 if number_format.strip("0") else len(number_format)
        digits = str(int(value) if value.isdecimal() else int(number)).zfill(width)
        is_whole = abs(number) < 1e15 or (value.isdecimal() and value[15:].strip("0"))
        return StoredNumber(digits) if is_whole else RoundedNumber(digits)

    def _sums_column(self, formula: str, at: int, row: int) -> bool:
        """Whether a formula is nothing but a total of other rows in its own column."""
        total = _AGGREGATE.fullmatch(formula.replace(" ", "").replace("$", "").upper())
        if total is None:
            return False
        if column := _TABLE_COLUMN.fullmatch(total[1]):
            return column[1] in self._tables
        ranges = [_RANGE.fullmatch(part) for part in re.split("[,+]", total[1])]
        return all(
            cells
            and _column(cells[1]) == at
            and not int(cells[2]) <= row <= int(cells[3] or cells[2])
            for cells in ranges
        )


def column_letters(at: int) -> str:
    from openpyxl.utils import get_column_letter

    return str(get_column_letter(at + 1))


def _date(moment: datetime) -> StoredDate:
    return StoredDate(moment.isoformat(" ", "seconds").removesuffix(" 00:00:00"))


@lru_cache(1024)
def _shows_date(number_format: str) -> bool:
    from openpyxl.styles.numbers import is_date_format

    return bool(is_date_format(number_format))


@lru_cache(1024)
def _column(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return int(column_index_from_string(letters.strip("$"))) - 1


def _area(reference: str) -> Area:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    return Area((left or 1) - 1, top or 1, (right or MAX_COLUMNS) - 1, bottom or MAX_ROWS)

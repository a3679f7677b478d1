"""Read the table on a sheet as Excel shows it, and report what a user could overlook.

Merged cells are repeated and totals rows skipped. Findings cover hidden rows and columns,
formulas that were never calculated, and ids too long for Excel's 15 digits.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from consignflow.schemas.findings import first_few
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.tasks.ingest.cells.header_kinds import tells_time
from consignflow.tasks.ingest.cells.headers import normalize_name
from consignflow.tasks.ingest.excel.sheet_cells import (
    Cell,
    RoundedNumber,
    SheetCells,
    SheetRow,
    StoredDate,
    column_letters,
)
from consignflow.tasks.ingest.excel.workbook import Workbook, Worksheet
from consignflow.tasks.ingest.raw import (
    HEADER_SEARCH_ROWS,
    MAX_COLUMNS,
    MAX_UNPACKED_BYTES,
    IsKnown,
    RawTable,
    StoredNumber,
    UnreadableError,
    check_size,
)
from consignflow.tasks.ingest.text.grid import known_headers

_RECALCULATE = (
    "open the workbook in a spreadsheet, recalculate all (Ctrl+Alt+F9 in Excel) and save it, "
    "or write values in place of formulas"
)
_MESSAGES = {
    "hidden_rows": "hidden or filtered rows were read like the others: {rows}; delete those that "
    "should not count, or unhide them",
    "totals_row": "totals are not data, and were passed over: {rows}",
    "covered_cell": "merged cells cover other values in {rows}, and the value shown was read; "
    "unmerge them",
    "uncalculated_formula": "formulas give 0 in {rows}, and the workbook is marked as not "
    f"calculated; if 0 is wrong, {_RECALCULATE}",
    "long_id": "ids of 16 digits or more are stored as numbers in {rows}, and a spreadsheet keeps "
    "only 15; format the column as text and enter them again",
}


class SheetTable:
    """The rows of one input table on one sheet. Exhaust `rows` before calling `report`."""

    def __init__(self, table: str, book: Workbook, sheet: Worksheet, is_known: IsKnown) -> None:
        self._table, self._book, self._is_known = table, book, is_known
        self._cells = SheetCells(book, sheet)
        self._merges = self._cells.merges()
        self._seen: dict[tuple[str, int | None], list[int]] = defaultdict(list)
        self._calculated: set[int] = set()
        self._with_all_digits: set[int] = set()
        rows = self._cells.rows()
        self._above, self._header, below = self._split(list(islice(rows, HEADER_SEARCH_ROWS)))
        self._below = chain(below, rows)
        self.used = {at: c.text for at, c in self._header.cells.items() if is_known(c.text)}
        """The headers that name one of the table's columns."""
        check_size(len(self.used), MAX_COLUMNS, "columns")
        self._ids = {at for at, header in self.used.items() if self._may_be_id(header)}

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Every row but the totals, with the header as one row."""
        for row in (*self._above, self._header):
            yield row.number, row.texts()
        size = 0
        for row in self._unmerged(self._below):
            if self._is_total(row):
                self._seen["totals_row", None].append(row.number)
            elif any(at in self.used or not c.is_formula for at, c in row.cells.items()):
                self._inspect(row)
                # A text that is stored once can stand in any number of cells.
                size += sum(len(cell.text) for cell in row.cells.values())
                check_size(size, MAX_UNPACKED_BYTES, "bytes unpacked")
                yield row.number, row.texts()

    def report(self, raw: RawTable) -> None:
        """Add the findings to `raw`. Raise if none of a column's formulas was calculated."""
        for (code, at), places in self._seen.items():
            if code == "uncalculated_formula" and at is not None and at not in self._calculated:
                raise _no_result(at, places[0], self.used[at])
            rows = f"{'rows' if places[1:] else 'row'} {first_few(places, 10)}"
            column = None if at is None else self.used[at]
            raw.warn(code, _MESSAGES[code].format(rows=rows), column, places[0])
            if code == "long_id" and at not in self._with_all_digits:
                raw.findings[-1] = replace(raw.findings[-1], severity="error")
        for at, header in self.used.items():
            if any(at in columns for columns in self._cells.hidden_columns):
                message = (
                    f"column {column_letters(at)} is hidden, and was read like the others; "
                    "unhide it, or delete it if it should not count"
                )
                raw.warn("hidden_column", message, header)

    def _split(self, top: list[SheetRow]) -> tuple[list[SheetRow], SheetRow, list[SheetRow]]:
        """Return the rows above the header, the header, and the rows below it.

        Rows that a merged header cell spans are joined into one header, preferring known names.
        """
        bands: list[list[SheetRow]] = []
        bottom = 0
        for row in top:
            if bands and row.number <= bottom:
                bands[-1].append(row)
            else:
                bands.append([row])
            for area in self._merges.get(row.number, ()):
                cell = row.cells.get(area.left)
                if cell and known_headers([cell.text], self._is_known):
                    bottom = max(bottom, area.bottom)
        if not bands:
            return [], SheetRow(1, hidden=False), []
        joined = [self._joined(band) for band in bands]
        known = [
            known_headers([c.text for c in row.cells.values()], self._is_known) for row in joined
        ]
        at = known.index(max(known))
        return list(chain(*bands[:at])), joined[at], list(chain(*bands[at + 1 :]))

    def _joined(self, band: list[SheetRow]) -> SheetRow:
        cells = {at: cell for row in band for at, cell in row.cells.items()}
        for row in band[:-1]:
            cells |= {
                at: cell
                for at, cell in row.cells.items()
                if self._is_known(cell.text) and not self._is_known(cells[at].text)
            }
        return SheetRow(band[0].number, False, cells)

    def _may_be_id(self, header: str) -> bool:
        """Whether a header names an id column, or may be mapped to one in the settings."""
        declared = {normalize_name(name): name for name in INPUT_TABLES[self._table].by_name}
        if name := declared.get(normalize_name(header)):
            return name.endswith("_id")
        if tells_time(header):
            return False
        return any(name.endswith("_id") and not self._is_known(name) for name in declared.values())

    def _unmerged(self, rows: Iterable[SheetRow]) -> Iterator[SheetRow]:
        """Repeat a merged cell in every used column and every filled row that it spans."""
        carried: dict[int, tuple[int, Cell]] = {}
        for row in rows:
            for area in self._merges.get(row.number, ()):
                if cell := row.cells.get(area.left):
                    spanned = (at for at in self.used if area.left <= at <= area.right)
                    carried |= dict.fromkeys(spanned, (area.bottom, cell))
            for at, (bottom, cell) in carried.items():
                if row.number <= bottom:
                    if row.cells.get(at, cell).text != cell.text:
                        self._seen["covered_cell", at].append(row.number)
                    row.cells[at] = cell
            yield row

    def _is_total(self, row: SheetRow) -> bool:
        """Whether it is a table's totals row, or sums a column and has no figures of its own."""
        for area in self._cells.totals:
            is_ours = any(area.left <= at <= area.right for at in self.used)
            if is_ours and area.top <= row.number <= area.bottom:
                return True
        if not any(cell.sums_column for cell in row.cells.values()):
            return False
        used = {at: cell for at, cell in row.cells.items() if at in self.used}
        if not any(cell.sums_column for cell in used.values()):
            return not used  # a sum in the margin says nothing about the cells beside it
        return not any(
            isinstance(cell.text, StoredNumber) and not cell.is_formula
            for at, cell in used.items()
            if at not in self._ids
        )

    def _inspect(self, row: SheetRow) -> None:
        """Note a hidden row, uncalculated formulas and ids that Excel may have altered."""
        if row.hidden:
            self._seen["hidden_rows", None].append(row.number)
        for at in self.used:
            if (cell := row.cells.get(at)) is None:
                continue
            if cell.lacks_result:
                raise _no_result(at, row.number, self.used[at])
            if cell.is_formula and self._book.awaits_calculation:
                # Writers store 0 for want of a result, which a date format shows as midnight.
                if cell.text.strip("0:"):
                    self._calculated.add(at)
                else:
                    self._seen["uncalculated_formula", at].append(row.number)
            if at not in self._ids:
                continue
            if isinstance(cell.text, StoredDate) and " " not in cell.text:
                # With its time, an id that became a date differs from one typed to look like it.
                row.cells[at] = Cell(f"{cell.text} 00:00:00")
            elif isinstance(cell.text, StoredNumber) and abs(float(cell.text)) >= 1e15:
                self._seen["long_id", at].append(row.number)
                if not isinstance(cell.text, RoundedNumber):
                    self._with_all_digits.add(at)


def _no_result(at: int, row: int, header: str) -> UnreadableError:
    return UnreadableError(
        f"the formula in {column_letters(at)}{row} has no stored result, as it was never "
        f"calculated; {_RECALCULATE}",
        row=row,
        column=header,
    )

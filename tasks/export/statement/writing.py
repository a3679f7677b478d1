"""Write a statement as a page or as a workbook, each to be printed upright on A4."""

import math
from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from consignflow.tasks.export import printing
from consignflow.tasks.export.statement.content import Cell, Statement, StatementTable, decimals
from consignflow.tasks.export.writing import new_workbook, write_text

_ID_WIDTH, _NAME_WIDTH, _NUMBER_WIDTH = 16, 34, 11
_LINE_POINTS, _TALLEST_ROW_POINTS = 15, 409
_LOOKS: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 16},
    "strong": {"bold": True},
    "warning": {"bold": True, "font_size": 14, "font_color": "#FFFFFF", "bg_color": "#B3261E"},
    "header": {"bold": True, "bg_color": "#E8EDF2", "bottom": 1},
    "line": {},
    "part": {"italic": True},
    "total": {"bold": True, "top": 1},
}


def _write_page(path: Path, statement: Statement, about: str) -> None:
    environment = Environment(
        loader=PackageLoader("consignflow.tasks.export.statement", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["shown"] = _shown
    template = environment.get_template("statement.html")
    path.write_bytes(template.render(statement=statement, about=about).encode())


def _shown(cell: Cell) -> str:
    if isinstance(cell, Decimal):
        return f"{cell:,f}".replace("-", "−")
    return "" if cell is None else str(cell)


class _Worksheet:
    """A worksheet that is filled from the top, a row at a time."""

    def __init__(self, workbook: Any, name: str, widths: list[int]) -> None:
        self.page, self.widths, self.row = workbook.add_worksheet(name), widths, 0
        self._format = cache(
            lambda look, number_format, align: workbook.add_format(
                {"num_format": number_format, "align": align, "valign": "top", "text_wrap": True}
                | _LOOKS[look]
            )
        )
        for at, width in enumerate(widths):
            self.page.set_column(at, at, width)

    def add_text(self, text: str, look: str = "line") -> None:
        """Add a row of text across all columns."""
        style = self._format(look, "@", "left")
        self.page.merge_range(self.row, 0, self.row, len(self.widths) - 1, "", style)
        write_text(self.page, self.row, 0, text, style)
        scale = _LOOKS[look].get("font_size", 11) / 11
        self._end_row(scale * math.ceil(1.15 * scale * len(text) / sum(self.widths)))

    def add_cells(self, cells: Sequence[Cell], look: str = "line") -> None:
        """Add a row whose first two cells are labels, and whose others are set to the right."""
        lines = 1
        for at, cell in enumerate(cells):
            align = "left" if at < 2 else "right"
            if isinstance(cell, Decimal):
                digits = ("#,##0." + "0" * decimals(cell)).rstrip(".")
                self.page.write_number(self.row, at, cell, self._format(look, digits, align))
            elif isinstance(cell, date):
                style = self._format(look, "yyyy-mm-dd", align)
                self.page.write_datetime(self.row, at, cell, style)
            elif cell:
                write_text(self.page, self.row, at, cell, self._format(look, "@", align))
                lines = max(lines, math.ceil(1.15 * len(cell) / self.widths[at]))
            else:
                self.page.write_blank(self.row, at, None, self._format(look, "@", align))
        self._end_row(lines)

    def _end_row(self, lines: float) -> None:
        self.page.set_row(self.row, min(_TALLEST_ROW_POINTS, _LINE_POINTS * max(lines, 1)))
        self.row += 1


def _write_workbook(path: Path, statement: Statement, about: str) -> None:
    """Write a sheet with the sums, dates and sales, and a further one for any shrinkage."""
    with new_workbook(path, statement.title, about) as workbook:
        for section in statement.sections:
            is_first = section is statement.sections[0]
            name = "Statement" if is_first else section.title
            sheet = _Worksheet(workbook, name, _widths(section, statement))
            sheet.add_text(statement.title, "title")
            sheet.add_text(statement.consignee, "strong")
            if statement.warning:
                sheet.add_text(statement.warning, "warning")
                sheet.add_text(statement.reason)
            for pairs in (statement.facts, statement.sums) if is_first else ():
                sheet.row += 1
                for pair in pairs:
                    sheet.add_cells(
                        [None, *pair], "total" if pair is statement.sums[-1] else "line"
                    )
            sheet.row += 1
            sheet.add_text(section.note, "part")
            heading = " · ".join(filter(None, (statement.title, statement.warning)))
            printing.set_up_statement(sheet.page, sheet.row, heading)
            sheet.add_cells(section.headers, "header")
            for entry in section.entries:
                sheet.add_cells(entry.cells, entry.role)


def _widths(section: StatementTable, statement: Statement) -> list[int]:
    """Fit each column to its numbers, which a spreadsheet would otherwise print as ###."""
    columns = [*zip(*(entry.cells for entry in section.entries), strict=True)][2:]
    columns[0] += tuple(cell for _, cell in (*statement.facts, *statement.sums))
    longest = (max(len(_shown(cell)) for cell in cells) for cells in columns)
    return [_ID_WIDTH, _NAME_WIDTH, *(max(_NUMBER_WIDTH, length + 2) for length in longest)]


STATEMENT_WRITERS: dict[str, Callable[[Path, Statement, str], None]] = {
    ".xlsx": _write_workbook,
    ".html": _write_page,
}
"""By the file's ending, what writes a statement, given the words that name its run."""

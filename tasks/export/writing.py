"""Write sheets as a workbook or as CSV. Users' text stays text in both."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from consignflow.schemas.errors import UsageError
from consignflow.tasks.export import printing
from consignflow.tasks.export.sheets import Field, Sheet

SHEET_ROWS = 1_048_575
"""The most rows that an Excel sheet holds below its header."""
_LONGEST_CELL = 32_767
_STREAMED_ROWS = 100_000
_WIDEST_COLUMN = 50
_LINE_POINTS, _CHECKLIST_ROW_POINTS, _TALLEST_ROW_POINTS = 15, 24, 409
_FORMULA_START = r"^\s*[=+\-@＝＋－＠]|^[\t\r\n]"  # noqa: RUF001
_HEADER = {"bold": True, "text_wrap": True, "valign": "top", "bg_color": "#E8EDF2", "bottom": 1}


def write_csv(path: Path, sheet: Sheet, *, byte_order_mark: bool = True) -> int:
    """Write one sheet, and return how many cells were escaped.

    Text that a spreadsheet would run as a formula (CSV injection) gets a leading apostrophe.
    Without the byte order mark, Excel misreads accents.
    """
    text = pl.col(pl.String)
    is_formula = text.str.contains(_FORMULA_START)
    rows = sheet.rows.with_columns(pl.when(is_formula).then("'" + text).otherwise(text).name.keep())
    rows.columns = [field.header for field in sheet.fields]
    with path.open("wb") as file:  # Polars refuses a name that the locale cannot decode
        rows.write_csv(
            file, include_bom=byte_order_mark, quote_style="non_numeric", float_scientific=False
        )
    return int(sheet.rows.select(pl.sum_horizontal(is_formula.sum())).item())


def write_workbook(path: Path, sheets: list[Sheet], about: str) -> None:
    """Write the sheets; one with too many rows goes on in further sheets, "Plan 2" and so on."""
    is_large = sum(sheet.rows.height for sheet in sheets) > _STREAMED_ROWS
    with new_workbook(path, "Consignment plan", about, streamed=is_large) as workbook:
        for sheet in sheets:
            _refuse_long_text(sheet)
            parts = list(sheet.rows.iter_slices(SHEET_ROWS)) or [sheet.rows]
            for number, rows in enumerate(parts, 1):
                name = sheet.name if number == 1 else f"{sheet.name} {number}"
                _write_sheet(workbook, workbook.add_worksheet(name), sheet, rows)


@contextmanager
def new_workbook(path: Path, title: str, about: str, *, streamed: bool = False) -> Iterator[Any]:
    """Yield an XlsxWriter workbook, and save it after the block. A failure to write is OSError."""
    with path.open("wb") as file:
        workbook = xlsxwriter.Workbook(file, {"constant_memory": streamed, "use_zip64": streamed})
        workbook.set_properties({"title": title, "comments": about})
        yield workbook
        try:
            workbook.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _refuse_long_text(sheet: Sheet) -> None:
    for field, cells in zip(sheet.fields, sheet.rows, strict=True):
        if cells.dtype == pl.String and (cells.str.len_chars() > _LONGEST_CELL).any():
            raise UsageError(
                f"A cell in {field.header} is longer than Excel's {_LONGEST_CELL:,} characters. "
                "Shorten it in the input, or export to .csv."
            )


def write_text(page: Any, row: int, column: int, text: str, style: Any) -> None:
    """Write a cell that stays text, even if it looks like a formula, a link or markup."""
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would put this into the file as markup.
        page.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        page.write_string(row, column, text, style)


def _write_sheet(workbook: Any, page: Any, sheet: Sheet, rows: pl.DataFrame) -> None:
    box = {"border": 1, "valign": "vcenter"} if sheet.is_checklist else {"valign": "top"}
    header, writers, widths = workbook.add_format(box | _HEADER), [], []
    page.set_row(0, 48 if sheet.frozen_columns else None)
    for at, (field, cells) in enumerate(zip(sheet.fields, rows, strict=True)):
        look = _look(field, cells, sheet)
        widths.append(_width(field, cells, sheet))
        page.set_column(at, at, widths[-1], workbook.add_format(look))
        page.write_string(0, at, field.header, header)
        other = page.write_datetime if cells.dtype == pl.Date else page.write_number
        write = partial(write_text, page) if cells.dtype == pl.String else other
        writers.append((write, workbook.add_format(look | box)))
    heights = _row_heights(sheet, rows)
    for row, (values, height) in enumerate(zip(rows.iter_rows(), heights, strict=True), 1):
        if height != _LINE_POINTS:
            page.set_row(row, height)
        for at, (value, (write, style)) in enumerate(zip(values, writers, strict=True)):
            if value is not None:
                write(row, at, value, style)
            elif sheet.is_checklist:
                page.write_blank(row, at, None, style)
    page.freeze_panes(1, sheet.frozen_columns)
    page.autofilter(0, 0, rows.height, rows.width - 1)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    printing.set_up_pages(page, sheet, widths, printing.page_starts(sheet, rows))


def _row_heights(sheet: Sheet, rows: pl.DataFrame) -> pl.Series:
    """Make room for wrapped text, in points: LibreOffice would print it over the next row."""
    longest = pl.max_horizontal(pl.col(pl.String).str.len_chars()).fill_null(0)
    height = (longest / _WIDEST_COLUMN).ceil() * _LINE_POINTS
    least = _CHECKLIST_ROW_POINTS if sheet.is_checklist else _LINE_POINTS
    return rows.select(height.clip(least, _TALLEST_ROW_POINTS)).to_series()


def _look(field: Field, cells: pl.Series, sheet: Sheet) -> dict[str, Any]:
    """Give a column's cell format. Text that is wider than any column may be is wrapped."""
    if cells.dtype == pl.Date:
        return {"num_format": "ddd " * sheet.is_checklist + "yyyy-mm-dd", "align": "center"}
    return {
        "num_format": _number_format(field, cells),
        "align": "left" if cells.dtype == pl.String else "right",
        "indent": int(sheet.is_checklist),
        "text_wrap": cells.dtype == pl.String and _longest(cells) > _WIDEST_COLUMN,
    }


def _number_format(field: Field, cells: pl.Series) -> str:
    if cells.dtype == pl.String:
        return "@"
    if cells.dtype.is_decimal():
        return "#,##0.00"
    if field.decimals is None:
        return "General"
    if (cells == cells.floor()).all():
        return "#,##0"
    has_small = ((cells != 0) & (cells.abs() < 0.1)).any()
    return "#,##0." + "0" * max(field.decimals, 2 * has_small)


def _width(field: Field, cells: pl.Series, sheet: Sheet) -> int:
    """Fit the cells, and the header in three lines beside its filter button."""
    weekday = len("Mon ") if sheet.is_checklist and cells.dtype == pl.Date else 0
    header = max(*map(len, field.header.split()), math.ceil(len(field.header) / 2.5))
    return min(_WIDEST_COLUMN, max(_longest(cells) + weekday, header)) + 4


def _longest(cells: pl.Series) -> int:
    return int(cells.cast(pl.String).str.len_chars().fill_null(0).to_numpy().max(initial=0))

"""Set a worksheet up for printing on A4."""

import math
from typing import Any

import polars as pl

from consignflow.tasks.export.sheets import Sheet

MOST_PAGE_BREAKS = 1023
"""The most manual page breaks that a worksheet can hold."""
_A4 = 9
_PAGE_CHARACTERS = 215
"""The columns' total width at which one page shrinks the text to about 7 points."""


def page_starts(sheet: Sheet, rows: pl.DataFrame) -> list[int]:
    """Give the worksheet's rows, from 0 at the header, where its `page_key` changes."""
    if not sheet.page_key:
        return []
    differs = pl.any_horizontal(pl.col(key) != pl.col(key).shift() for key in sheet.page_key)
    return rows.select(pl.arg_where(differs) + 1).to_series().to_list()


def set_up_pages(page: Any, sheet: Sheet, widths: list[int], starts: list[int]) -> None:
    """Fit the columns to the paper, repeat the headers, number the pages, and break at `starts`.

    A sheet that one page would make too small to read goes on to the right, with its ids and names
    repeated. A checklist is always one page wide.
    """
    labels = sum(widths[: sheet.frozen_columns])
    room = max(_PAGE_CHARACTERS - labels, _PAGE_CHARACTERS // 2)
    across = 1 if sheet.is_checklist else max(1, math.ceil((sum(widths) - labels) / room))
    page.set_paper(_A4)
    page.set_landscape()
    page.set_margins(left=0.4, right=0.4, top=0.7, bottom=0.6)
    page.fit_to_pages(across, 0)
    page.repeat_rows(0)
    if across > 1 and sheet.frozen_columns:
        page.repeat_columns(0, sheet.frozen_columns - 1)
    page.hide_gridlines(0)
    page.set_header("&L&B&A")
    page.set_footer("&RPage &P of &N")
    page.set_h_pagebreaks(starts[:MOST_PAGE_BREAKS])


def set_up_statement(page: Any, header_row: int, heading: str) -> None:
    """Print upright and one page wide, with the `heading` and the table's header on each page."""
    page.set_paper(_A4)
    page.set_margins(left=0.4, right=0.4, top=0.7, bottom=0.6)
    page.fit_to_pages(1, 0)
    page.repeat_rows(header_row)
    page.hide_gridlines(2)
    page.ignore_errors({"number_stored_as_text": "A1:B1048576"})
    page.set_header(f"&L&B{heading}")
    page.set_footer("&RPage &P of &N")

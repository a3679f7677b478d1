"""Choose the sheet of a workbook that holds an input table, and read it."""

from contextlib import suppress
from itertools import islice

from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.tasks.ingest.cells.headers import normalize_name
from consignflow.tasks.ingest.excel.sheet_cells import SheetCells
from consignflow.tasks.ingest.excel.sheet_table import SheetTable
from consignflow.tasks.ingest.excel.workbook import Workbook, Worksheet, opened
from consignflow.tasks.ingest.raw import HEADER_SEARCH_ROWS, IsKnown, RawTable, UnreadableError
from consignflow.tasks.ingest.text.grid import from_rows


def sheet_names(data: bytes) -> list[str]:
    """List the titles of a workbook's worksheets, hidden and empty ones included."""
    with opened(data) as book:
        return [sheet.title for sheet in book.sheets]


def filled_sheets(data: bytes) -> list[str]:
    """List the titles of the sheets that have a value; none for a damaged workbook."""
    with suppress(UnreadableError), opened(data) as book:
        return [sheet.title for sheet in book.sheets if book.has_a_value(sheet)]
    return []


def read_sheet(
    table: str, origin: str, data: bytes, sheet: str | None, is_known: IsKnown
) -> RawTable:
    """Read `table` from the workbook in `data`: from `sheet` if given, else see `_choose_sheet`."""
    with opened(data) as book:
        chosen = _choose_sheet(table, sheet, book)
        origin = f"{origin}, sheet {chosen.title}"
        cells = SheetTable(table, book, chosen, is_known)
        raw = from_rows(origin, cells.rows(), is_known, padded=True)
        cells.report(raw)
        if chosen.hidden or sheet is None:
            headers = {normalize_name(header) for header in cells.used.values()}
            others = [s for s in book.sheets if s != chosen and _is_like(table, headers, book, s)]
            titles = ", ".join(f"'{s.title}'" + (" (hidden)" if s.hidden else "") for s in others)
            unread = f"not read, though like the table: sheet {titles}; " if others else ""
            choose = f"set sheet in [sources.{table}] to read another"
            if chosen.hidden:
                message = f"the sheet that was read is hidden; {unread}unhide it, or {choose}"
                raw.warn("hidden_sheet", message)
            elif others:
                message = f"{unread}move any rows that should count to this sheet, or {choose}"
                raw.warn("unused_sheet", message)
    raw.usual_decimal = None
    return raw


def _choose_sheet(table: str, wanted: str | None, book: Workbook) -> Worksheet:
    """Choose the sheet named `wanted` or after the table, or else the only one with content."""
    named = [sheet for sheet in book.sheets if sheet.title == wanted] or [
        sheet
        for sheet in book.sheets
        if normalize_name(sheet.title) == normalize_name(wanted or table)
    ]
    if not named and wanted is None:
        filled = [sheet for sheet in book.sheets if any(SheetCells(book, sheet).rows())]
        named = [sheet for sheet in filled if not sheet.hidden] or filled or book.sheets[:1]
    if not book.sheets:
        raise UnreadableError("it has no sheet with cells; export it again", code="empty")
    if len(named) != 1:
        raise UnreadableError(
            f"its sheets are {', '.join(sheet.title for sheet in book.sheets)}; "
            f"name one {wanted or table}, or set sheet in [sources.{table}]"
        )
    return named[0]


def _is_like(table: str, headers: set[str], book: Workbook, sheet: Worksheet) -> bool:
    """Whether another sheet may hold more of this table, judging by its title and headers."""
    title = normalize_name(sheet.title)
    if any(title == normalize_name(other) for other in INPUT_TABLES if other != table):
        return False
    key = headers & {normalize_name(name) for name in INPUT_TABLES[table].key}
    with suppress(SyntaxError, LookupError, ValueError, OverflowError, UnreadableError):
        for row in islice(SheetCells(book, sheet).rows(), HEADER_SEARCH_ROWS):
            shared = headers & {normalize_name(cell.text) for cell in row.cells.values()}
            if shared and normalize_name(table) in title:
                return True
            if key < shared and len(shared) > len(headers) * 2 / 3:
                return True
    return False  # damage to a sheet that is not read does not matter

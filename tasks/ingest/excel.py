"""Excel workbooks. openpyxl is used because faster readers turn #DIV/0! into an empty cell."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from consignflow.tasks.ingest.grid import Row, from_rows
from consignflow.tasks.ingest.headers import squashed
from consignflow.tasks.ingest.raw import (
    MAX_UNPACKED_BYTES,
    IsKnown,
    RawTable,
    StoredNumber,
    UnreadableError,
    check_size,
)

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def sheet_names(data: bytes) -> list[str]:
    with _workbook(data, values=True) as workbook:
        return [sheet.title for sheet in workbook.worksheets]


def read_sheet(
    table: str, origin: str, data: bytes, sheet: str | None, is_known: IsKnown
) -> RawTable:
    with _workbook(data, values=True) as values, _workbook(data, values=False) as formulas:
        title = _choose_sheet(table, sheet, values)
        rows = _rows(values[title], formulas[title])
        raw = from_rows(f"{origin}, sheet {title}", rows, is_known, padded=True)
    raw.usual_decimal = None
    return raw


@contextmanager
def _workbook(data: bytes, *, values: bool) -> Iterator[Any]:
    import openpyxl

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_size(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            opened = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            with closing(opened) as workbook:
                yield workbook
    except (UnreadableError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can raise almost anything in openpyxl
        raise UnreadableError(
            "it is not a readable .xlsx workbook; remove any password and save it again as .xlsx"
        ) from error


def _choose_sheet(table: str, wanted: str | None, workbook: Any) -> str:
    titles = [sheet.title for sheet in workbook.worksheets]
    named = [title for title in titles if squashed(title) == squashed(wanted or table)]
    if wanted and wanted in titles:
        return wanted
    if not named and wanted is None:
        named = [title for title in titles if any(any(row) for row in workbook[title].values)]
    if len(named) != 1:
        raise UnreadableError(
            f"its sheets are {', '.join(titles)}; name one {wanted or table}, "
            f"or set sheet in [sources.{table}]"
        )
    return str(named[0])


def _rows(sheet: Any, formulas: Any) -> Iterator[Row]:
    merged, has_formulas = _survey(sheet)
    for view in (sheet, formulas):
        view.reset_dimensions()  # some writers state too few rows
    written = formulas.iter_rows() if has_formulas else None
    carried: dict[int, tuple[int, str]] = {}
    for number, cells in enumerate(sheet.iter_rows(), 1):
        texts = [_text(cell) for cell in cells]
        for at, cell in enumerate(next(written) if written else ()):
            if cell.data_type == "f" and not texts[at] and cells[at].data_type == "n":
                raise UnreadableError(
                    f"the formula in {cell.coordinate} has no stored result; open the workbook "
                    "in Excel and save it",
                    row=number,
                )
        # A merged cell is stored once, but stands for every row that it spans.
        for at, last in merged.get(number, ()):
            carried[at] = (last, texts[at] if at < len(texts) else "")
        for at, (last, text) in carried.items():
            if number <= last:
                texts += [""] * (at + 1 - len(texts))
                texts[at] = text
        yield number, texts


def _survey(sheet: Any) -> tuple[dict[int, list[tuple[int, int]]], bool]:
    """Merged cells as {first row: [(column, last row)]}, and whether there is any formula."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as stream:  # a read-only sheet offers neither
        xml = stream.read()
    merged: dict[int, list[tuple[int, int]]] = {}
    for reference in _MERGED.findall(xml):
        column, first, _, last = range_boundaries(reference.decode())
        merged.setdefault(first, []).append((column - 1, last))
    return merged, re.search(rb"<(\w+:)?f[ >/]", xml) is not None


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value == int(value):
        # An id typed as 7 in a cell formatted 000 is 007 to its user.
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded.group()) if padded else 0)
    return StoredNumber(repr(value))

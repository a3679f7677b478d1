"""Read CSV, TSV and other delimited text.

Python's csv module does the parsing, since it gives each row's line number and count of cells.
"""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TextIO

from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.raw import (
    HEADER_SEARCH_ROWS,
    MAX_UNPACKED_BYTES,
    IsKnown,
    RawTable,
    Row,
    UnreadableError,
    check_size,
)
from consignflow.tasks.ingest.text.grid import from_rows, known_headers
from consignflow.tasks.ingest.text.sql_client_output import (
    aligned_rows,
    column_starts,
    is_printed_extra,
)

_BARS = "|│"
_DELIMITERS = ",;\t" + _BARS
_SEP_LINE = re.compile(r'(?i)"?sep=([^"\r\n])"?\s*')
_TOP_LINES = 4 * HEADER_SEARCH_ROWS
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_delimited(
    table: str, origin: str, data: bytes, source: Source, is_known: IsKnown
) -> RawTable:
    """Read a text file, detecting the encoding, delimiter and quote escape that `source` omits."""
    check_size(len(data), MAX_UNPACKED_BYTES, "bytes of text")
    encoding, guessed = _encoding(data, source.encoding)
    last_line, has_escapes = _check_text(table, data, encoding)

    def text() -> TextIO:
        return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")

    top = list(islice(text(), _TOP_LINES))
    delimiter = source.delimiter or _delimiter(top, is_known)

    def read(backslash: bool) -> RawTable:
        rows = _rows(table, text(), delimiter, backslash)
        return from_rows(origin, rows, is_known, padded=False)

    starts = [] if source.delimiter else column_starts(top)
    aligned = (cells for _, cells in aligned_rows(top, starts))
    parted = _top_rows(top, delimiter)
    if starts and _header_score(aligned, is_known) > _header_score(parted, is_known):
        delimiter = " "
        raw = from_rows(origin, aligned_rows(text(), starts), is_known, padded=False)
    elif has_escapes and source.quote_escape is None:
        raw = _either_escape(read)
    else:
        raw = read(source.quote_escape == "backslash")
    raw.usual_decimal = "." if delimiter == "," else None
    if guessed:
        message = (
            "it is not UTF-8 and was read as Windows-1252; if its accented letters come out "
            f"wrong, or to silence this, set encoding in [sources.{table}]"
        )
        raw.warn("encoding", message)
    is_framed = delimiter in _BARS and last_line.startswith(delimiter)
    is_closed = is_printed_extra(last_line) or (is_framed and last_line.endswith(delimiter))
    if last_line and not is_closed and raw.ragged is not None and not raw.ragged.tail(1).all():
        message = "the last row has no line break after it; check that it is not cut off"
        raw.warn("no_line_break", message, row=raw.rows[-1])
    return raw


def _encoding(data: bytes, stated: str | None) -> tuple[str, bool]:
    """Return the encoding, and whether it is a guess. A byte order mark overrides `stated`."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding, False
    if stated:
        return stated, False
    start = data[:200]
    if start and start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", False
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # UTF-8 with a stray byte is damaged: a code page would garble all its other letters.
        text = data.decode("utf-8", "replace")
        broken = text.count("\ufffd")
        sound = len(text) - len(text.encode("ascii", "ignore")) - broken
        if sound < broken:
            return "cp1252", True
    return "utf-8", False


def _check_text(table: str, data: bytes, encoding: str) -> tuple[str, bool]:
    """Raise UnreadableError unless the data decodes as text.

    Returns what follows the last line break, and whether a backslash stands before any quote.
    """
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, "ignore")
        raise UnreadableError(
            f"it is not {encoding} text; save it as UTF-8, or set encoding in [sources.{table}]",
            row=before.count("\n") + 1,
        ) from None
    if "\0" in text:
        raise UnreadableError(
            "it has NUL characters, so it is damaged or not text; export it again",
            row=text.count("\n", 0, text.index("\0")) + 1,
        )
    last_break = text.rfind("\n")
    last_break = max(last_break, text.rfind("\r", last_break + 1))
    return text[last_break + 1 :], "\\" in text and '\\"' in text


def _delimiter(top: list[str], is_known: IsKnown) -> str:
    """Choose the delimiter that yields the most known headers, or else the most frequent one."""
    announced = _SEP_LINE.fullmatch(top[0]) if top else None
    present = [mark for mark in _DELIMITERS if any(mark in line for line in top)]
    candidates = [*(announced[1] if announced else ""), ",", *present]
    scores = {mark: _header_score(_top_rows(top, mark), is_known) for mark in set(candidates)}
    if not any(scores.values()):
        scores = {mark: sum(line.count(mark) for line in top) for mark in candidates}
    return max(candidates, key=scores.__getitem__)


def _top_rows(top: list[str], delimiter: str) -> Iterator[list[str]]:
    with suppress(csv.Error):
        yield from csv.reader(top, delimiter=delimiter)


def _header_score(rows: Iterable[list[str]], is_known: IsKnown) -> int:
    return max((known_headers(cells, is_known) for cells in rows), default=0)


def _either_escape(read: Callable[[bool], RawTable]) -> RawTable:
    """Read with backslash as an escape only if the rows are ragged without it, and not with it.

    A backslash before a quote need not be an escape: it may end a Windows path.
    """
    for backslash in (False, True):
        with suppress(UnreadableError):
            raw = read(backslash)
            if raw.ragged is None or not raw.ragged.any():
                return raw
    return read(False)


def _rows(table: str, lines: Iterable[str], delimiter: str, backslash: bool) -> Iterator[Row]:
    if backslash:
        # The parser drops every backslash, so double those that escape nothing, as in \\N.
        escapable = ('"', "\\", "\r", "\n", delimiter)
        lines = (
            re.sub(r"(?s)\\(.?)", lambda m: m[0] if m[1] in escapable else "\\" + m[0], text)
            for text in lines
        )
    reader = csv.reader(
        lines,
        delimiter=delimiter,
        escapechar="\\" if backslash and delimiter != "\\" else None,
        strict=True,
        skipinitialspace=delimiter != " ",
    )
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise UnreadableError(
            f"the row cannot be split into cells ({error}); close its quote, double any quote "
            f'inside a cell or set quote_escape = "backslash" in [sources.{table}], or export '
            "the file again if it is cut off",
            row=line,
        ) from None

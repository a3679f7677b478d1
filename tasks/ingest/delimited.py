"""Read CSV and TSV, with the standard parser, since it gives each row's line and cell count."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import TextIO

from consignflow.schemas.findings import Finding
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.grid import Row, from_rows, known_headers
from consignflow.tasks.ingest.raw import (
    HEADER_SEARCH_ROWS,
    MAX_UNPACKED_BYTES,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
)

_DELIMITERS = ",;\t|"
_BLOCK = 2**24
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_delimited(
    table: str, origin: str, data: bytes, source: Source, is_known: IsKnown
) -> RawTable:
    data = _unpacked(data)
    check_size(len(data), MAX_UNPACKED_BYTES, "bytes of text")
    encoding, guessed = _encoding(data, source.encoding)
    ending = _ending(table, data, encoding)

    def text() -> TextIO:
        return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")

    delimiter = source.delimiter or max(
        _DELIMITERS, key=lambda candidate: _header_score(text(), candidate, is_known)
    )
    raw = from_rows(origin, _rows(text(), delimiter), is_known, padded=False)
    raw.usual_decimal = "." if delimiter == "," else None
    if guessed:
        message = (
            "it is not UTF-8 and was read as Windows-1252; if its accented letters come out "
            f"wrong, or to silence this, set encoding in [sources.{table}]"
        )
        raw.findings.append(Finding("warning", "encoding", table, message, file=origin))
    if len(raw.rows) and raw.ragged is not None and not raw.ragged[-1] and ending not in "\r\n":
        message = "the last row has no line break after it; check that it is not cut off"
        raw.findings.append(
            Finding("warning", "no_line_break", table, message, file=origin, row=raw.rows[-1])
        )
    return raw


def _unpacked(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    unpacked = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            while block := stream.read(_BLOCK):
                unpacked.write(block)
                check_size(unpacked.tell(), MAX_UNPACKED_BYTES, "bytes of text")
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise UnreadableError("the gzip file is cut off or damaged; export it again") from None
    return unpacked.getvalue()


def _encoding(data: bytes, stated: str | None) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    for mark, encoding in _MARKS:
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


def _ending(table: str, data: bytes, encoding: str) -> str:
    """The last character, once the whole file has proved to be text."""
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
    return text[-1:]


def _header_score(text: TextIO, delimiter: str, is_known: IsKnown) -> int:
    best = 0
    with suppress(csv.Error):
        for cells in islice(csv.reader(text, delimiter=delimiter), 4 * HEADER_SEARCH_ROWS):
            best = max(best, known_headers(cells, is_known))
    return best


def _rows(text: TextIO, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(text, delimiter=delimiter, strict=True, skipinitialspace=delimiter != " ")
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise UnreadableError(
            f"the row cannot be split into cells ({error}); close its quote, double any quote "
            "inside a cell, or export the file again if it is cut off",
            row=line,
        ) from None

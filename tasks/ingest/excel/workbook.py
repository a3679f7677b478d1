"""The parts of an .xlsx file: its sheets, texts and number formats.

openpyxl's own reader fails on Strict Open XML and on styles that Excel accepts, and shows either a
formula or its result. Faster readers turn #DIV/0! into an empty cell. So the XML is read here, by
local names, which both dialects share.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError, iterparse

from consignflow.tasks.ingest.raw import MAX_UNPACKED_BYTES, UnreadableError, check_size

_OLD_CONTAINER = b"\xd0\xcf\x11\xe0"
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_PASSWORD = "it is encrypted; remove its password or protection and save it again as .xlsx"
_VALUE = re.compile(rb"<(\w{1,20}:)?(v|t|f)( [^<>]{0,200})?(?<!/)>[^<]")
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")


@dataclass(frozen=True)
class Worksheet:
    """A worksheet. `part` is the path of its XML file within the workbook's zip archive."""

    title: str
    part: str
    hidden: bool


class Workbook:
    """An open workbook. A "part" is Office Open XML's term for a file in its zip archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        parts = archive.infolist()
        check_size(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes unpacked")
        if any(part.flag_bits & 1 for part in parts):
            raise UnreadableError(_PASSWORD)
        self._parts = {part.filename.replace("\\", "/").lstrip("/").lower(): part for part in parts}
        self._main = next(iter(self.related("", "officeDocument").values()), "xl/workbook.xml")
        self.sheets: list[Worksheet] = []
        """The worksheets, without chart sheets."""
        self.counts_from_1904 = False
        self.awaits_calculation = False
        """Whether its writer left the formulas for a spreadsheet to work out."""
        worksheets = self.related(self._main, "worksheet")
        for name, element in self.elements(self._main, "sheet", "workbookPr", "calcPr"):
            given = {local(key): value for key, value in element.items()}
            if name == "workbookPr":
                self.counts_from_1904 |= is_set(element, "date1904")
            elif name == "calcPr":
                never_on_saving = given.get("calcOnSave") in ("0", "false")
                self.awaits_calculation = is_set(element, "fullCalcOnLoad") or never_on_saving
            elif part := worksheets.get(given.get("id", "")):
                hidden = given.get("state") in ("hidden", "veryHidden")
                self.sheets.append(Worksheet(given["name"], part, hidden))

    def read(self, part: str) -> bytes:
        with self._archive.open(self._parts[part]) as stream:
            # With a size, a part that understates its own is not unpacked beyond it.
            return stream.read(self._parts[part].file_size)

    def has_a_value(self, sheet: Worksheet) -> bool:
        """Whether any cell of a sheet is filled. This is quick, as it parses nothing."""
        with self._archive.open(self._parts[sheet.part]) as stream:
            text = b""
            while not _VALUE.search(text) and (block := stream.read(2**16)):
                text = text[-256:] + block
        return _VALUE.search(text) is not None

    def elements(self, part: str, *names: str) -> Iterator[tuple[str, Element]]:
        """Stream a part's elements of these names. Each is emptied once it has been seen."""
        with self._archive.open(self._parts[part]) as stream:
            for _, element in iterparse(stream):
                element.tag = name = local(element.tag)
                if name in names:
                    yield name, element
                    element.clear()

    def related(self, part: str, kind: str) -> dict[str, str]:
        """The parts of one kind that a part refers to, by their ids."""
        folder, name = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        found = {}
        if listing in self._parts:
            for _, link in self.elements(listing, "Relationship"):
                if link.get("Type", "").endswith(f"/{kind}"):
                    target = unquote(link.get("Target", "")).replace("\\", "/")
                    path = posixpath.normpath(posixpath.join(folder, target))
                    found[link.get("Id", "")] = path.lstrip("/").lower()
        return found

    def _shared_part(self, kind: str) -> list[str]:
        usual = posixpath.join(posixpath.dirname(self._main), f"{kind.lower()}.xml")
        named = (*self.related(self._main, kind).values(), usual)
        return [part for part in named if part in self._parts][:1]

    @cached_property
    def strings(self) -> list[str]:
        parts = self._shared_part("sharedStrings")
        return [rich_text(item) for part in parts for _, item in self.elements(part, "si")]

    @cached_property
    def number_formats(self) -> dict[str, str]:
        """The format of each cell style, by its index. Damaged styles give what they can."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS

        # The dates of East Asian editions are built in too.
        codes = {str(number): "yyyy-mm-dd" for number in (*range(27, 37), *range(50, 59))}
        codes |= {str(number): code for number, code in BUILTIN_FORMATS.items()}
        used: list[str] = []
        for part in self._shared_part("styles"):
            with suppress(ParseError, zipfile.BadZipFile, LookupError, ValueError):
                for name, group in self.elements(part, "numFmts", "cellXfs"):
                    if name == "numFmts":
                        codes |= {f.get("numFmtId", ""): f.get("formatCode", "") for f in group}
                    else:
                        used = [style.get("numFmtId", "0") for style in group]
        return {str(at): codes.get(number, "")[:255] for at, number in enumerate(used)}


@contextmanager
def opened(data: bytes) -> Iterator[Workbook]:
    """Open a workbook. Damage found while it is open becomes an UnreadableError."""
    if data.startswith(_OLD_CONTAINER):
        old = "it is a workbook in the old .xls format; save it as .xlsx"
        raise UnreadableError(_PASSWORD if _ENCRYPTED in data else old)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            yield Workbook(archive)
    except UnreadableError:
        raise
    except MemoryError:
        message = "it does not fit in memory; save the table as CSV or Parquet"
        raise UnreadableError(message, code="too_large") from None
    except Exception as error:  # damage can raise almost anything in zipfile, zlib and expat
        raise UnreadableError(
            "it is damaged, or not an .xlsx workbook; export it again, or open it in a "
            "spreadsheet and save it as .xlsx"
        ) from error


def local(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]


def is_set(element: Element, attribute: str) -> bool:
    return element.get(attribute) in ("1", "true")


def rich_text(item: Element) -> str:
    """A text with its differently styled runs joined, and without its phonetic guide."""
    text = "".join(
        (piece.text or "") if piece.tag == "t" else piece.findtext("t", "")
        for piece in item
        if piece.tag in ("t", "r")
    )
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text

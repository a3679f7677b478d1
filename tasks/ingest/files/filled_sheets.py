"""List a workbook's non-empty sheets quickly, so that those not read can be reported."""

import io
import posixpath
import re
import zipfile
from typing import IO
from xml.etree import ElementTree

from consignflow.tasks.ingest.files.file_names import is_sidecar
from consignflow.tasks.ingest.raw import MAX_UNPACKED_BYTES

_VALUE = re.compile(rb"<(\w{1,20}:)?(v|t|f)( [^<>]{0,200})?(?<!/)>[^<]")


def filled_sheets(data: bytes) -> list[str]:
    """List the titles of the sheets with a value, except a README; empty for a damaged workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as book:
            if sum(part.file_size for part in book.infolist()) > MAX_UNPACKED_BYTES:
                return []
            main = next(n for n in book.namelist() if re.fullmatch(r"(\w+/)?workbook\d*\.xml", n))
            folder, name = posixpath.split(main)
            links = ElementTree.fromstring(book.read(posixpath.join(folder, f"_rels/{name}.rels")))
            targets = {link.get("Id"): link.get("Target", "") for link in links}
            titles = []
            for sheet in ElementTree.fromstring(book.read(main)).iterfind("{*}sheets/{*}sheet"):
                link = next(value for key, value in sheet.items() if key.endswith("}id"))
                with book.open(posixpath.join(folder, targets[link]).lstrip("/")) as xml:
                    if _has_a_value(xml) and not is_sidecar(title := sheet.get("name", "")):
                        titles.append(title)
            return titles
    except Exception:  # the workbook's reader says what is wrong with it
        return []


def _has_a_value(xml: IO[bytes]) -> bool:
    text = b""
    while block := xml.read(2**16):
        text = text[-256:] + block
        if _VALUE.search(text):
            return True
    return False

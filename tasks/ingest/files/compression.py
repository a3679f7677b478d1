"""Decompress files and unpack archives, within a size limit that stops decompression bombs.

The format (here a "packing") is detected from the file's signature bytes, not from its name.
"""

import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from consignflow.tasks.ingest.raw import MAX_PARTS, MAX_UNPACKED_BYTES, UnreadableError, check_size

SIGNATURE_BYTES = 265
_MAX_LAYERS = 5
_BLOCK = 2**20
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06|\x07\x08)",
    "tar": rb"(?s).{257}ustar(\x0000|  \x00)",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "rar": rb"Rar!\x1a\x07",
    "snappy": rb"\xff\x06\x00\x00sNaPpY",
}
_OFFICE_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"}
_DAMAGE = (
    OSError, EOFError, ValueError, OverflowError, zlib.error, lzma.LZMAError, zipfile.BadZipFile,
    tarfile.TarError, pa.ArrowException,
)  # fmt: skip


def packing_of(data: bytes) -> str | None:
    """Name the compression or archive format of `data`, if any. A workbook counts as zip."""
    return next((name for name, sign in _SIGNATURES.items() if re.match(sign, data)), None)


class Unpacker:
    """Unpacks one file. All its members and layers count towards one limit."""

    def __init__(self) -> None:
        self._bytes = self._files = 0

    def unpack(self, data: bytes, depth: int) -> bytes | dict[str, bytes]:
        """Return the decompressed bytes, or an archive's members by path. A workbook stays zipped.

        `depth` is the number of archives that enclose `data`.
        """
        while packing := packing_of(data):
            depth += 1
            if depth > _MAX_LAYERS:
                raise UnreadableError(f"it is packed more than {_MAX_LAYERS} times over; unpack it")
            with _explained(packing, "it"):
                if packing == "zip":
                    return self._zip(data)
                if packing == "tar":
                    return self._tar(data)
                data = self._joined(_decompressed(packing, data))
        return data

    def _zip(self, data: bytes) -> bytes | dict[str, bytes]:
        members: dict[str, bytes] = {}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            stated = sum(member.file_size for member in archive.infolist())
            check_size(self._bytes + stated, MAX_UNPACKED_BYTES, "bytes unpacked")
            if _OFFICE_PARTS.intersection(archive.namelist()):
                self._bytes += stated
                return data
            for member in archive.infolist():
                if member.flag_bits & 1:
                    raise UnreadableError(
                        f"the zip member {member.filename} has a password; pack it without one"
                    )
                with _explained("zip", f"member {member.filename}"), archive.open(member) as stream:
                    self._add(members, member.filename, stream)
        return members

    def _tar(self, data: bytes) -> dict[str, bytes]:
        members: dict[str, bytes] = {}
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            for member in archive:
                if member.isfile():
                    with _explained("tar", f"member {member.name}"):
                        self._add(members, member.name, archive.extractfile(member))
                elif not member.isdir():
                    raise UnreadableError(f"member {member.name} is a link; pack the file itself")
            # tarfile takes a cut between two members for the end.
            if data[archive.offset : archive.offset + 512] != bytes(512):
                raise EOFError
        return members

    def _add(self, members: dict[str, bytes], name: str, stream: Any) -> None:
        self._files += 1
        check_size(self._files, MAX_PARTS, "files")
        name = "/".join(part for part in re.split(r"[/\\]", name) if part not in ("", ".", ".."))
        if members.get(name):
            raise UnreadableError(f"it has two members named {name}; pack it again")
        members[name] = self._joined(_blocks(stream))

    def _joined(self, blocks: Iterator[bytes]) -> bytes:
        joined = io.BytesIO()
        for block in blocks:
            self._bytes += joined.write(block)
            check_size(self._bytes, MAX_UNPACKED_BYTES, "bytes unpacked")
        return joined.getvalue()


def _decompressed(packing: str, data: bytes) -> Iterator[bytes]:
    """Yield decompressed blocks. bz2.open and lzma.open would hide a damaged later stream."""
    if packing == "gzip":
        return _blocks(gzip.GzipFile(fileobj=io.BytesIO(data)))
    if packing == "xz":
        return _xz_blocks(data)
    if codec := {"bzip2": "bz2", "zstd": "zstd", "lz4": "lz4"}.get(packing):
        return _blocks(pa.CompressedInputStream(pa.BufferReader(data), codec))
    raise UnreadableError(f"{packing} files are not read; unpack it, or pack it as zip or gzip")


def _blocks(stream: Any) -> Iterator[bytes]:
    return iter(lambda: stream.read(_BLOCK), b"")


def _xz_blocks(data: bytes) -> Iterator[bytes]:
    while data:
        stream = lzma.LZMADecompressor(memlimit=2**30)
        yield stream.decompress(data, _BLOCK)
        while not stream.eof:
            if stream.needs_input:
                raise EOFError
            yield stream.decompress(b"", _BLOCK)
        data = stream.unused_data.lstrip(b"\0")


@contextmanager
def _explained(packing: str, what: str) -> Iterator[None]:
    """Turn a library's error into an UnreadableError about `what`, with a remedy."""
    try:
        yield
    except NotImplementedError:
        raise UnreadableError(
            f"{what} uses a {packing} method that is not read; pack it with deflate, or unpack it"
        ) from None
    except _DAMAGE:
        raise UnreadableError(
            f"{what} is cut off or damaged {packing} data; copy or export it again"
        ) from None

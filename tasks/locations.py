"""Local and s3:// locations behind one interface."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from pyarrow import fs

from consignflow.schemas.errors import RunError, TransientError

_S3 = "s3://"
_LASTING = (
    errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EPERM, errno.EROFS,
    errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ENAMETOOLONG,
)  # fmt: skip
_LASTING_ON_S3 = ("ACCESS_DENIED", "NO_SUCH_BUCKET", "INVALID_ACCESS_KEY", "SIGNATURE_DOES_NOT")


@dataclass(frozen=True)
class Entry:
    location: str
    name: str
    """Its path below the folder that was listed."""
    is_folder: bool
    size: int


def is_s3(location: str) -> bool:
    return location.startswith(_S3)


def join(location: str, *names: str) -> str:
    if is_s3(location):
        return "/".join((location.rstrip("/"), *names))
    return str(Path(location, *names))


def parent(location: str) -> str:
    return location.rpartition("/")[0] if is_s3(location) else str(Path(location).parent)


def resolve(folder: str, path: str) -> str:
    """`path` itself if it is absolute or a URL, else `path` within `folder`."""
    return path if is_s3(path) or Path(path).is_absolute() else join(folder, path)


def absolute(location: str) -> str:
    return location if is_s3(location) else str(Path(location).absolute())


def file_system(location: str) -> tuple[fs.FileSystem, str]:
    """The file system that holds `location`, and the path within it."""
    if not is_s3(location):
        return fs.LocalFileSystem(), Path(location).absolute().as_posix()
    aws = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _s3(aws), location.removeprefix(_S3).rstrip("/")


@lru_cache(maxsize=1)
def _s3(environment: frozenset[tuple[str, str]]) -> fs.FileSystem:
    aws = dict(environment)
    return fs.S3FileSystem(
        endpoint_override=aws.get("AWS_ENDPOINT_URL_S3") or aws.get("AWS_ENDPOINT_URL"),
        region=aws.get("AWS_REGION") or aws.get("AWS_DEFAULT_REGION"),
    )


def find(location: str) -> Entry | None:
    system, path = file_system(location)
    info = system.get_file_info(path)
    if info.type == fs.FileType.NotFound:
        return None
    return Entry(location, info.base_name, info.type == fs.FileType.Directory, info.size or 0)


def entries(location: str, *, recursive: bool = False) -> list[Entry]:
    """What a folder holds, by name; nothing if there is no such folder."""
    system, path = file_system(location)
    listed = []
    for info in system.get_file_info(fs.FileSelector(path, True, recursive)):
        name = info.path[len(path) :].strip("/")
        is_folder = info.type == fs.FileType.Directory
        listed.append(Entry(join(location, name), name, is_folder, info.size or 0))
    return sorted(listed, key=lambda entry: entry.name)


def read_bytes(location: str) -> bytes:
    system, path = file_system(location)
    with system.open_input_file(path) as file:
        return bytes(file.read())


@contextmanager
def explained(doing: str) -> Iterator[None]:
    """Turn an OSError into a plain message, and into a TransientError where it may pass."""
    try:
        yield
    except OSError as error:
        lasting = error.errno in _LASTING or any(sign in str(error) for sign in _LASTING_ON_S3)
        raise (RunError if lasting else TransientError)(f"Cannot {doing}: {error}") from error

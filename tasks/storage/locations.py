"""File operations on a location: a string that is either a local path or an s3:// URL."""

import errno
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path

from pyarrow import fs

from consignflow.schemas.errors import RunError, TransientError

_S3 = "s3://"
_PERMANENT_ERRNOS = (
    errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EPERM, errno.EROFS,
    errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ENAMETOOLONG, errno.ELOOP, errno.ENOENT,
)  # fmt: skip
# As pyarrow words them, and as S3 does. pyarrow has no name for InvalidObjectState, its code 136.
_PERMANENT_S3_ERRORS = re.compile(
    r"ACCESS_DENIED|NO_SUCH_BUCKET|INVALID_ACCESS_KEY|SIGNATURE_DOES_NOT|\bcode 136\b"
    r"|AccessDenied|NoSuchBucket|ExpiredToken|InvalidToken|PermanentRedirect"
    r"|AuthorizationHeaderMalformed|InvalidObjectState|AllAccessDisabled|QuotaExceeded"
    r"|(HTTP status|status code:) (301|400|401|403|405)\b|while the bucket is located in"
)
# These pass, although they come with the status 400. So may a read whose code pyarrow has lost.
_PASSING_S3_ERRORS = re.compile(
    r"RequestTimeout|Throttling|IncompleteBody|BadDigest|400\) during GetObject operation:\s*$"
)


@dataclass(frozen=True)
class Entry:
    """A file or a folder, with its size in bytes."""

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


def canonical(location: str) -> str:
    """Normalise a location, resolving symbolic links and relative steps."""
    return location.rstrip("/") if is_s3(location) else os.path.realpath(location.replace("\0", ""))


def is_link(location: str) -> bool:
    return not is_s3(location) and Path(location).is_symlink()


def file_system(location: str) -> tuple[fs.FileSystem, str]:
    """The file system that holds `location`, and the path within it."""
    if not is_s3(location):
        return fs.LocalFileSystem(), Path(location).absolute().as_posix()
    aws = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _s3(aws), location.removeprefix(_S3).rstrip("/")


@lru_cache(maxsize=1)
def _s3(environment: frozenset[tuple[str, str]]) -> fs.FileSystem:
    endpoint, region = s3_endpoint_and_region(dict(environment))
    return fs.S3FileSystem(endpoint_override=endpoint, region=region)


def s3_endpoint_and_region(environment: Mapping[str, str]) -> tuple[str | None, str | None]:
    return (
        environment.get("AWS_ENDPOINT_URL_S3") or environment.get("AWS_ENDPOINT_URL"),
        environment.get("AWS_REGION") or environment.get("AWS_DEFAULT_REGION"),
    )


def find(location: str) -> Entry | None:
    """Look up a file or folder; None if it does not exist."""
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


def why_unreadable(location: str) -> str | None:
    """What is wrong with a local name that exists and cannot be read, and its remedy."""
    if is_s3(location) or not os.path.lexists(location):
        return None
    try:
        path = Path(location)
        path.stat()
    except OSError as error:
        if error.errno not in _PERMANENT_ERRNOS:
            raise
        return f"the link cannot be followed ({error.strerror}); repair or remove it"
    if not os.access(path, os.R_OK | os.X_OK if path.is_dir() else os.R_OK):
        return "permission to read it is denied; grant that to the user who runs consignflow"
    return None


def unreadable_in(location: str, *, recursive: bool = False) -> Iterator[tuple[Path, str]]:
    """What cannot be read in a local folder, and why. `entries` passes over dead links."""
    if is_s3(location) or not Path(location).is_dir():
        return
    for path in sorted(Path(location).iterdir()):
        if path.name.startswith((".", "_")) and "=" not in path.name:
            continue
        if reason := why_unreadable(str(path)):
            yield path, reason
        elif recursive:
            yield from unreadable_in(str(path), recursive=True)


def last_written(found: Iterable[Entry]) -> datetime | None:
    """When the newest of some files, or of the files in some folders, was written."""
    infos = []
    for entry in found:
        system, path = file_system(entry.location)
        with suppress(OSError):  # whoever reads it reports that
            infos += system.get_file_info(
                fs.FileSelector(path, True, True) if entry.is_folder else [path]
            )
    return max((info.mtime for info in infos if info.is_file and info.mtime), default=None)


def has_wildcards(path: str) -> bool:
    return re.search(r"[*?]|\[.+\]", path) is not None


def matching(pattern: str) -> list[Entry]:
    """What a location with *, **, ? or [] matches, named by its path from the first wildcard on.

    A name that exists as written is taken as written. Wildcards pass over hidden names.
    """
    steps = (pattern if is_s3(pattern) else Path(pattern).as_posix()).rstrip("/").split("/")
    for at in range(3 if is_s3(pattern) else 0, len(steps)):
        if has_wildcards(steps[at]) and not find("/".join(steps[: at + 1])):
            root = Entry("/".join([*steps[:at], ""]) or ".", "", True, 0)
            found = {entry.name: entry for entry in _matching_below(root, steps[at:])}
            return [found[name] for name in sorted(found)]
    return []


def _matching_below(entry: Entry, steps: list[str]) -> Iterator[Entry]:
    if not steps:
        yield entry
    elif entry.is_folder:
        step, *rest = steps
        inside = entries(entry.location)
        matched = [inner for inner in inside if inner.name == step] or [
            inner
            for inner in inside
            if fnmatchcase(inner.name, step)
            and (not inner.name.startswith((".", "_")) or "=" in inner.name or step[0] in "._")
        ]
        if step == "**" and rest:
            yield from _matching_below(entry, rest)
            matched, rest = [inner for inner in matched if not is_link(inner.location)], steps
        for inner in matched:
            name = f"{entry.name}/{inner.name}".lstrip("/")
            yield from _matching_below(replace(inner, name=name), rest)


def read_bytes(location: str, limit: int | None = None) -> bytes:
    """Read a file, or its first `limit` bytes."""
    system, path = file_system(location)
    with system.open_input_file(path) as file:
        try:
            return bytes(file.read(limit))
        except OSError:
            if is_s3(location):
                # pyarrow receives S3's error into the read buffer, and finds its code only if
                # zeros follow. So ask again, to raise the error by its name.
                file.readinto(bytearray(2**14))
            raise


@contextmanager
def explained(doing: str) -> Iterator[None]:
    """Turn an OSError in the block into the message "Cannot {doing}: …".

    A permanent fault, such as a full disk or denied access, raises RunError. Any other raises
    TransientError, so that the step is retried.
    """
    try:
        yield
    except OSError as error:
        is_permanent = error.errno in _PERMANENT_ERRNOS or (
            _PERMANENT_S3_ERRORS.search(str(error)) and not _PASSING_S3_ERRORS.search(str(error))
        )
        raise (RunError if is_permanent else TransientError)(f"Cannot {doing}: {error}") from error

"""Local and s3:// locations behind one file system interface."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

S3_PREFIX = "s3://"


def is_s3(location: str) -> bool:
    return location.startswith(S3_PREFIX)


def join(location: str, *names: str) -> str:
    if is_s3(location):
        return "/".join((location.rstrip("/"), *names))
    return str(Path(location, *names))


def file_system(location: str) -> tuple["FileSystem", str]:
    """The file system that holds `location`, and the path within it."""
    from pyarrow import fs

    if not is_s3(location):
        return fs.LocalFileSystem(), Path(location).absolute().as_posix()
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    s3 = fs.S3FileSystem(endpoint_override=endpoint, region=region)
    return s3, location.removeprefix(S3_PREFIX).rstrip("/")

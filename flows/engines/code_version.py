"""Tell whether two machines run the same code, which the version number alone does not."""

import hashlib
import os
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = "consignflow"


@cache
def code_version() -> str:
    """Give the package's version with a digest of its source, such as "0.1.0 (code 3fa2c1d0)"."""
    root = Path(__file__).parents[2]
    sources = {
        Path(folder, name).relative_to(root).as_posix(): Path(folder, name)
        for folder, _, names in os.walk(root, followlinks=True)
        for name in names
        if name.endswith(".py")
    }
    digest = hashlib.sha256()
    for name in sorted(sources):
        digest.update(name.encode() + sources[name].read_bytes().replace(b"\r\n", b"\n"))
    return f"{version(PACKAGE)} (code {digest.hexdigest()[:8]})"

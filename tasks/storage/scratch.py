"""Private working folders under the system's temporary directory."""

import os
import tempfile
from pathlib import Path

from consignflow.schemas.errors import RunError


def private_folder(name: str) -> Path:
    """Create or reuse the folder `name`, which only this user can reach and which is kept."""
    user = os.getuid() if hasattr(os, "getuid") else None
    parent = Path(tempfile.gettempdir(), f"consignflow-{'user' if user is None else user}")
    parent.mkdir(mode=0o700, exist_ok=True)
    status = parent.lstat()
    if user is not None and (status.st_uid != user or status.st_mode & 0o077):
        raise RunError(f"{parent} is open to other users. Remove it, or set TMPDIR.")
    (parent / name).mkdir(exist_ok=True)
    return parent / name

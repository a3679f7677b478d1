"""Our defaults for Prefect's environment variables. The user's values win.

Import this before Prefect, which reads them once, as it is imported.
"""

import os
from pathlib import Path

from consignflow.tasks.storage.scratch import private_folder


def _has_writable_home() -> bool:
    try:
        home = Path.home() / ".prefect"
        home.mkdir(mode=0o700, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return os.access(home, os.W_OK)


os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
if "PREFECT_HOME" not in os.environ and not _has_writable_home():
    os.environ["PREFECT_HOME"] = str(private_folder("prefect"))

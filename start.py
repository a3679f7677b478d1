#!/usr/bin/env python3
"""Set the project up on a machine that has only Python, then run it or test it.

    python3 start.py run [OPTIONS]     or any other consignflow command
    python3 start.py test [OPTIONS]    the quick tests, or those named; takes pytest's options
    python3 start.py test --all        every test
    python3 start.py uv [ARGUMENTS]    uv itself, as in: uv run ruff check

All that it installs goes into .uv/ and .venv/, at the versions in uv.lock.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OWN_UV = ROOT / ".uv"
# Each worker starts servers and commands, so more than four cost memory and gain little.
IN_PARALLEL = ["--numprocesses=logical", "--maxprocesses=4", "--dist=worksteal"]


def find_uv() -> str:
    """Our own copy, since an older uv on the PATH may not understand the lock file."""
    places = os.pathsep.join(str(OWN_UV / folder) for folder in ("bin", "Scripts"))
    if not shutil.which("uv", path=places):
        print("Installing uv into .uv/", file=sys.stderr)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.call([*pip, "--upgrade", "--target", str(OWN_UV), "uv>=0.13"])
    return (
        shutil.which("uv", path=places)
        or shutil.which("uv")
        or sys.exit("Cannot install uv with pip. Install pip or uv, and try again.")
    )


def main(command: str, *arguments: str) -> None:
    uv = find_uv()
    inside = [uv, "run", "--project", str(ROOT), "--locked", "--all-extras"]
    line = {"uv": [uv], "test": [*inside, "pytest", *IN_PARALLEL]}.get(command)
    line = [*(line or [*inside, "--no-dev", "consignflow", command]), *arguments]
    # Many containers set this, and every run would then compile the project's source again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if os.name == "nt":
        sys.exit(subprocess.call(line))
    os.execv(uv, line)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])

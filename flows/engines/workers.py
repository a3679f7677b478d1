"""The interface to a pool of workers, on threads or on Dask, and how many of them to start."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from consignflow.schemas.settings import Execution


class Pending(Protocol):
    """Work that has been handed to a worker."""

    def result(self) -> Any:
        """Wait for the work to end, and return its value or raise its error."""


Submit = Callable[..., Pending]
"""Starts function(*arguments) on a worker."""


def worker_count(execution: Execution) -> int:
    """The setting `workers`, or else the number of cores that this process may use."""
    if execution.workers:
        return execution.workers
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    cores = len(usable) if usable else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


def cpu_quota(
    membership: Path = Path("/proc/self/cgroup"), groups: Path = Path("/sys/fs/cgroup")
) -> float:
    """Read this process's CPU quota, in cores, from Linux cgroups; infinite without a limit.

    The tightest limit counts, in this process's control group or any above it.
    """
    folders: list[Path] = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(group.lstrip("/"))
                folders += [groups / controllers / part for part in (own, *own.parents)]
    quota = math.inf
    for folder in folders:
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # "max" is no number, and no limit
                time, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                quota = min(quota, time / period) if time > 0 else quota
    return quota

"""What threads and Dask's workers have in common."""

import os
from collections.abc import Callable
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
    return len(usable) if usable else os.cpu_count() or 1

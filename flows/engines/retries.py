"""Retry with exponential backoff after a TransientError, the same with and without Prefect."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from consignflow.schemas.errors import TransientError
from consignflow.schemas.settings import Execution

T = TypeVar("T")
logger = logging.getLogger(__name__)


def retry_delays(execution: Execution) -> list[float]:
    """List the seconds to wait before each retry; each wait is twice the one before."""
    return [execution.retry_delay_seconds * 2**retry for retry in range(execution.retries)]


def announce_retry(error: TransientError, delay: float) -> None:
    logger.warning("%s. Trying again in %g s.", str(error).rstrip("."), delay)


def call_with_retries(function: Callable[[], T], delays: list[float]) -> T:
    """Call `function`, and again after each delay for as long as it raises TransientError."""
    for delay in delays:
        try:
            return function()
        except TransientError as error:
            announce_retry(error, delay)
        time.sleep(delay)
    return function()

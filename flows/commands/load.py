"""The command `load`: copy a published run to the warehouse, without planning."""

import logging
from contextlib import suppress
from functools import partial

from consignflow.flows.deadline import deadline
from consignflow.flows.engines.retries import call_with_retries, retry_delays
from consignflow.flows.output import noting_not_loaded
from consignflow.flows.serving.outcome import tell_of_failure
from consignflow.schemas.errors import RunError, UsageError, explanation
from consignflow.schemas.settings import Settings
from consignflow.tasks.publish import open_run, run_folder
from consignflow.tasks.storage import locations
from consignflow.tasks.warehouse import load_run

logger = logging.getLogger(__name__)


def load_stored_run(output: str, settings: Settings) -> str:
    """Load the latest run at `output`, or the run that it names, and say what was done.

    A failure sends the same alert as it would in a nightly run.
    """
    if (warehouse := settings.warehouse) is None:
        raise UsageError(
            'No warehouse is set. Add [warehouse] with uri_env = "WAREHOUSE_URI" to the settings, '
            "and give their file as --config."
        )

    def find() -> str:
        with locations.explained(f"read {output}"):
            return run_folder(output)

    def alert(reason: str) -> None:
        is_backfill = False
        with suppress(RunError, UsageError):
            is_backfill = bool(open_run(folder, allow_damage=True).record.get("backfill"))
        tell_of_failure(settings.alerts, output, reason, backfill=is_backfill)

    delays = retry_delays(settings.execution)
    folder = call_with_retries(find, delays)
    try:
        with noting_not_loaded(folder), deadline(settings.execution.timeout_seconds, alert):
            loaded = call_with_retries(
                partial(load_run, folder, warehouse, on_request=True), delays
            )
    except RunError as error:
        alert(explanation(error))
        raise
    for warning in loaded.warnings:
        logger.warning("%s", warning)
    return loaded.done

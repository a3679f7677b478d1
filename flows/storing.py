"""The stages that read or write the output location. Each can be repeated without harm."""

import logging
from contextlib import AbstractContextManager
from pathlib import Path

import polars as pl

from consignflow.tasks import locations
from consignflow.tasks.publish import Destination, compare, recommended_policies
from consignflow.tasks.report import ModelSections, as_text, summarise, write_report

logger = logging.getLogger(__name__)


def explaining_errors(output: str) -> AbstractContextManager[None]:
    """Turn an OSError into a message that names the output, and mark one that may pass."""
    return locations.explained(f"write to {output}")


def find_changes(destination: Destination, policies: Path) -> tuple[str, pl.DataFrame] | None:
    """Compare the new policies with the latest published run's, if there is one.

    Returns that run's id, and the rows of the table changes.
    """
    with explaining_errors(destination.location):
        previous = destination.latest_run()
        if previous is None:
            return None
        try:
            before = recommended_policies(destination.fetch(previous, "policies.parquet"))
        except (FileNotFoundError, pl.exceptions.PolarsError):
            # Failing here would fail every night, until someone mended the old run.
            logger.warning("The policies of run %s are gone or damaged; changes is empty", previous)
            return None
        return previous, compare(before, recommended_policies(policies), previous)


def report(destination: Destination, run_id: str, sections: ModelSections) -> str:
    """Write report.html beside the staged tables, and return the run's summary as text."""
    with explaining_errors(destination.location):
        overview = summarise(destination.staging)
        write_report(destination.staging, overview, sections)
    return as_text(overview, destination.location_of(run_id))


def publish(destination: Destination, run_id: str) -> None:
    """Make the staged run visible as the latest."""
    with explaining_errors(destination.location):
        destination.publish(run_id)

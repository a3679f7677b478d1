"""The stages that read or write the output location. Each can be repeated without harm."""

import logging
from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path

import polars as pl

from consignflow.schemas.findings import InputError, count
from consignflow.schemas.settings import Guards
from consignflow.tasks import locations
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.publish import (
    Destination,
    Verdict,
    compare,
    consignee_ranges,
    judge_input,
    previous_input,
    recommended_policies,
)
from consignflow.tasks.report import ModelSections, as_text, summarise, write_report

logger = logging.getLogger(__name__)

# Failing on a damaged earlier run would fail every night, until someone mended it.
_DAMAGED = (FileNotFoundError, pl.exceptions.PolarsError)


def explaining_errors(output: str) -> AbstractContextManager[None]:
    """Turn an OSError into a message that names the output, and mark one that may pass."""
    return locations.explained(f"write to {output}")


def check_against_previous(
    destination: Destination, problem: Problem, exported_at: datetime | None, guards: Guards
) -> Verdict:
    """Compare the input with the latest published run's. Raises InputError if a guard fails."""
    before = None
    with explaining_errors(destination.location):
        if previous := destination.latest_run():
            try:
                tables = ("run.parquet", "parameters.parquet")
                before = previous_input(*(destination.fetch(previous, name) for name in tables))
            except _DAMAGED:
                logger.warning("Run %s is gone or damaged; the input is not compared", previous)
    verdict = judge_input(problem, before, exported_at, guards)
    if count(verdict.findings, "error"):
        raise InputError(problem.findings + verdict.findings)
    return verdict


def find_changes(destination: Destination, policies: Path) -> tuple[str, list[pl.DataFrame]] | None:
    """Compare the new policies with the latest published run's, if there is one.

    Returns that run's id, and the rows of the table changes, in pieces.
    """
    with explaining_errors(destination.location):
        previous = destination.latest_run()
        if previous is None:
            return None
        before_path, pieces = None, []
        for within in consignee_ranges(policies):
            try:
                before_path = before_path or destination.fetch(previous, "policies.parquet")
                before = recommended_policies(before_path, within)
            except _DAMAGED:
                message = "The policies of run %s are gone or damaged; changes is empty"
                logger.warning(message, previous)
                return None
            pieces.append(compare(before, recommended_policies(policies, within), previous))
        return previous, pieces


def report(destination: Destination, run_id: str, sections: ModelSections) -> str:
    """Write report.html beside the staged tables, and return the run's summary as text."""
    with explaining_errors(destination.location):
        overview = summarise(destination.staging)
        write_report(destination.staging, overview, sections)
    return as_text(overview, destination.location_of(run_id))


def publish(destination: Destination, run_id: str, prune: bool) -> None:
    """Make the staged run visible as the latest, and if `prune`, apply keep_runs."""
    with explaining_errors(destination.location):
        destination.publish(run_id, prune=prune)

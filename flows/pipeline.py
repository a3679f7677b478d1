"""A whole run, from the input location to a published run. It does not import Prefect."""

import logging
import time
from dataclasses import dataclass

import polars as pl

from consignflow.flows.engines.runner import Runner
from consignflow.flows.planning import plan, prepare
from consignflow.schemas.errors import TransientError
from consignflow.schemas.findings import InputError, describe
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.schemas.settings import Settings
from consignflow.tasks import locations
from consignflow.tasks.ingest import ingest
from consignflow.tasks.publish import (
    Destination,
    LocalFolder,
    ParquetTables,
    Run,
    S3Prefix,
    compare,
    recommended_policies,
    run_row,
)
from consignflow.tasks.report import as_text, summarise, write_report

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Published:
    summary: str
    findings: str
    """Warnings and skipped errors, for a person to read; empty if there are none."""


def run_pipeline(source: str, output: str, settings: Settings, runner: Runner) -> Published:
    """A failed attempt leaves nothing behind, so a transient error starts the run afresh."""
    execution = settings.execution
    for attempt in range(execution.retries):
        try:
            return _attempt(source, output, settings, runner)
        except TransientError as error:
            delay = execution.retry_delay_seconds * 2**attempt
            logger.warning("%s Trying again in %g s.", f"{str(error).rstrip('.')}.", delay)
        time.sleep(delay)
    return _attempt(source, output, settings, runner)


def _attempt(source: str, output: str, settings: Settings, runner: Runner) -> Published:
    with locations.explained(f"write to {output}"):
        destination = (S3Prefix if locations.is_s3(output) else LocalFolder)(
            output, settings.output
        )
        with destination.claimed():
            run = Run()
            with ParquetTables(run.id, destination.staging) as tables:
                findings = _write_tables(source, settings, runner, run, destination, tables)
            overview = summarise(destination.staging)
            runner.step("Writing the report", write_report, destination.staging, overview)
            location = runner.step("Publishing", destination.publish, run.id)
    return Published(as_text(overview, location), findings)


def _write_tables(
    source: str,
    settings: Settings,
    runner: Runner,
    run: Run,
    destination: Destination,
    tables: ParquetTables,
) -> str:
    try:
        problem = prepare(
            runner.step("Reading", ingest, source, settings.sources), settings, runner
        )
    except InputError as error:
        _record_failure(error, run, destination, tables)
        raise
    scenarios = plan(problem, settings, runner, tables)
    previous = _write_changes(destination, tables)
    tables.write("run", run_row(run, problem, settings, scenarios, previous))
    for name in OUTPUT_TABLES:
        tables.finish(name)
    return describe(problem.findings) if problem.findings else ""


def _record_failure(
    error: InputError, run: Run, destination: Destination, tables: ParquetTables
) -> None:
    try:
        tables.write_findings(error.findings)
        name = tables.finish("data_issues").name
        where = locations.join(destination.record_failure(run.id), name)
        error.add_note(f"Nothing was published. Every finding is in {where}")
    except OSError as failure:
        error.add_note(f"Nothing was published, and the findings could not be kept: {failure}")


def _write_changes(destination: Destination, tables: ParquetTables) -> str | None:
    """Returns the id of the run compared with."""
    previous = destination.latest_run()
    if previous is None:
        return None
    try:
        before = recommended_policies(destination.fetch(previous, "policies.parquet"))
    except (FileNotFoundError, pl.exceptions.PolarsError):
        # Failing here would fail every night, until someone mended the old run.
        logger.warning("The policies of run %s are gone or damaged; changes is empty", previous)
        return None
    tables.write(
        "changes", compare(before, recommended_policies(tables.finish("policies")), previous)
    )
    return previous

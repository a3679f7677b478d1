"""A whole run, from the input location to a published run. It does not import Prefect."""

from dataclasses import dataclass, replace
from functools import partial

from consignflow.flows import stages
from consignflow.flows.engines.retries import call_with_retries, retry_delays
from consignflow.flows.engines.runner import Runner
from consignflow.flows.planning import prepare, write_results
from consignflow.flows.storing import explaining_errors
from consignflow.schemas.findings import InputError, describe
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.schemas.settings import Settings
from consignflow.tasks import locations
from consignflow.tasks.models import choose_model
from consignflow.tasks.publish import (
    Destination,
    ParquetTables,
    Run,
    Verdict,
    destination_at,
    run_row,
)


@dataclass(frozen=True)
class Published:
    """What a successful run has to tell a person."""

    summary: str
    findings: str
    """Warnings and skipped errors; empty if there are none."""


def run_pipeline(source: str, output: str, settings: Settings, runner: Runner) -> Published:
    """Plan the tables at `source`, and publish the run at `output`.

    A stage that reads or publishes repeats on its own after a transient error. The run starts
    afresh only if one strikes between stages, in claiming the output or in writing the staged
    tables: results are streamed to those files, and no copy is kept to write again.
    """
    attempt = partial(_run_stages, source, output, settings, runner)
    return call_with_retries(attempt, retry_delays(settings.execution))


def _run_stages(source: str, output: str, settings: Settings, runner: Runner) -> Published:
    with explaining_errors(output):
        destination = destination_at(output, settings.output)
        with destination.claimed():
            run = Run()
            with ParquetTables(run.id, destination.staging) as tables:
                findings, verdict = _write_tables(
                    source, settings, runner, run, destination, tables
                )
            sections = choose_model(settings).report_sections
            summary = runner.step(stages.REPORT, destination, run.id, sections)
            destination.flush_staging()
            runner.step(stages.PUBLISH, destination, run.id, not verdict.has_shrunk)
    return Published(summary, findings)


def _write_tables(
    source: str,
    settings: Settings,
    runner: Runner,
    run: Run,
    destination: Destination,
    tables: ParquetTables,
) -> tuple[str, Verdict]:
    """Read the input and stage every result table.

    Returns the findings as text, and how the input compares with the previous run's.
    """
    try:
        inputs = runner.step(stages.INGEST, source, settings.sources)
        exported_at, problem = inputs.exported_at, prepare(inputs, settings, runner)
        del inputs  # the tables as read need not outlast their checks
        verdict = runner.step(stages.GUARD, destination, problem, exported_at, settings.guards)
    except InputError as error:
        _keep_findings(error, run, destination, tables)
        raise
    problem = replace(problem, findings=problem.findings + verdict.findings)
    outcome = write_results(problem, settings, runner, tables)
    problem = problem.without_numbers()
    previous_run_id = None
    if compared := runner.step(stages.CHANGES, destination, tables.finish("policies")):
        previous_run_id, changes = compared
        for rows in changes:
            tables.write("changes", rows)
    record = run_row(
        run, problem, settings, outcome, tables.findings, previous_run_id, verdict.unchanged_since
    )
    tables.write("run", record)
    for name in OUTPUT_TABLES:
        tables.finish(name)
    return describe(tables.findings) if tables.findings else "", verdict


def _keep_findings(
    error: InputError, run: Run, destination: Destination, tables: ParquetTables
) -> None:
    """Store the findings of a refused input under failed/, and note on the error where."""
    try:
        tables.write_findings(error.findings)
        name = tables.finish("data_issues").name
        where = locations.join(destination.record_failure(run.id), name)
        error.add_note(f"Nothing was published. Every finding is in {where}")
    except OSError as failure:
        error.add_note(f"Nothing was published, and the findings could not be kept: {failure}")

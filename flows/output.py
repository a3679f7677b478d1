"""The stages that read or write the output location. Those with retries are idempotent."""

import shlex
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from consignflow.schemas.findings import InputError
from consignflow.schemas.warehouse import NOT_LOADED
from consignflow.tasks.publish import Catalogue, Destination, Listed, ParquetTables
from consignflow.tasks.report import (
    ModelSections,
    as_text,
    read_agenda,
    summarise,
    worst_exceptions,
    write_report,
)
from consignflow.tasks.storage import locations


def explaining_errors(output: str) -> AbstractContextManager[None]:
    """Turn an OSError into a message that names the output: a TransientError if it may pass."""
    return locations.explained(f"write to {output}")


@contextmanager
def keeping_findings(destination: Destination, tables: ParquetTables) -> Iterator[None]:
    """If the block refuses the input, store its findings under failed/, and note where."""
    try:
        yield
    except InputError as error:
        try:
            tables.write_findings(error.findings)
            name = tables.finish("data_issues").name
            where = locations.join(destination.record_failure(tables.run_id), name)
            error.add_note(f"Nothing was published. Every finding is in {where}")
        except OSError as failure:
            error.add_note(f"Nothing was published, and the findings could not be kept: {failure}")
        raise


def report(destination: Destination, run: Listed, sections: ModelSections) -> tuple[str, str]:
    """Write report.html beside the staged tables, and return the summary and worst exceptions."""
    with explaining_errors(destination.location):
        overview = summarise(destination.staging)
        write_report(destination.staging, overview, sections)
        agenda = read_agenda(destination.staging, overview)
    summary = as_text(overview, destination.location_of(run.id), agenda)
    if run.is_backfill:
        note = f"Planned as a backfill for {run.as_of}: it is stored, and is not the latest run."
        summary = f"{note}\n{summary}"
    return summary, worst_exceptions(overview)


def publish(destination: Destination, run: Listed, others: Catalogue, prune: bool) -> None:
    """Store the staged run, as the latest unless it is a backfill. If `prune`, apply keep_runs."""
    with explaining_errors(destination.location):
        destination.publish(run, others, prune=prune)


@contextmanager
def noting_not_loaded(folder: str, findings: str = "") -> Iterator[None]:
    """If the block does not load the run in `folder`, note on the error how to make that up.

    The run's `findings` are noted too, as no summary will follow to show them.
    """
    try:
        yield
    except BaseException as error:
        if findings:
            error.add_note(findings)
        error.add_note(
            f"{NOT_LOADED}, and keeps the runs it had. To make it up: "
            f"consignflow load --output {shlex.quote(folder)} --config YOUR_SETTINGS"
        )
        raise

"""The stages that read or write the output location. Those with retries are idempotent."""

import shlex
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from consignflow.schemas.findings import InputError
from consignflow.schemas.warehouse import NOT_LOADED
from consignflow.tasks import locations
from consignflow.tasks.previous import PREVIOUS_TABLES, PreviousRun
from consignflow.tasks.publish import Destination, ParquetTables, scan_table
from consignflow.tasks.report import (
    ModelSections,
    as_text,
    read_agenda,
    summarise,
    worst_exceptions,
    write_report,
)


def explaining_errors(output: str) -> AbstractContextManager[None]:
    """Turn an OSError into a message that names the output: a TransientError if it may pass."""
    return locations.explained(f"write to {output}")


def open_previous_run(destination: Destination) -> PreviousRun | None:
    """Open the latest published run, if there is one. From S3, its tables are fetched first."""
    with explaining_errors(destination.location):
        if (run_id := destination.latest_run()) is None:
            return None
        tables = {}
        for name in PREVIOUS_TABLES:
            with suppress(FileNotFoundError):
                if (path := destination.fetch(run_id, f"{name}.parquet")).is_file():
                    tables[name] = scan_table(path)
    return PreviousRun(run_id, tables)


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


def report(destination: Destination, run_id: str, sections: ModelSections) -> tuple[str, str]:
    """Write report.html beside the staged tables, and return the summary and worst exceptions."""
    with explaining_errors(destination.location):
        overview = summarise(destination.staging)
        write_report(destination.staging, overview, sections)
        agenda = read_agenda(destination.staging, overview)
    return as_text(overview, destination.location_of(run_id), agenda), worst_exceptions(overview)


def publish(destination: Destination, run_id: str, prune: bool) -> None:
    """Make the staged run visible as the latest, and if `prune`, apply keep_runs."""
    with explaining_errors(destination.location):
        destination.publish(run_id, prune=prune)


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

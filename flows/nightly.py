"""The Prefect flow. Its tasks are the stages that pipeline.py calls.

Stored deployments find it as `consignflow.flows.nightly.plan`, so it must keep that name.
"""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import logging
import re
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from datetime import date
from functools import partial
from typing import Any
from uuid import UUID

from prefect import flow, get_client, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run as current_run
from prefect.states import Completed, Failed

from consignflow.flows.deadline import deadline
from consignflow.flows.engines.prefect_runner import prefect_runner
from consignflow.flows.pipeline import Published, run_pipeline
from consignflow.flows.previous_run import Backfill
from consignflow.flows.serving.backlog import is_overtaken
from consignflow.flows.serving.outcome import RunRequest, failure_teller, run_and_tell
from consignflow.schemas.clock import read_clock
from consignflow.schemas.errors import UsageError, explanation
from consignflow.schemas.findings import InputError
from consignflow.schemas.settings import Settings
from consignflow.tasks.publish import Catalogue

ARTIFACT_KEY = "consignflow-summary"

logger = logging.getLogger(__name__)


def _run_name() -> str:
    """The planning date, as far as the flow's parameters tell it."""
    given = current_run.parameters
    with suppress(LookupError, ValueError):  # an unknown time zone, which the run itself reports
        return str(read_clock(given.get("as_of"), given.get("timezone")).as_of)
    return "undated"


@flow(name="consignflow", flow_run_name=_run_name, persist_result=False)
def plan(
    input: str = "data/raw",
    output: str = "data/out",
    config: str | None = None,
    overrides: dict[str, Any] | None = None,
    timezone: str | None = None,
    as_of: date | None = None,
    backfill: bool = False,
) -> Any:
    """Plan the tables at `input` and publish a run at `output`.

    `overrides` wins over the settings file, with keys such as "validation.on_invalid", or
    nested mappings.
    `timezone`, such as Europe/Berlin, says which day is today; the default is the machine's.
    `as_of` is the date to plan for, if not today. A date before the latest run's is a backfill:
    the run is stored and loaded, but does not become the latest. `backfill` asks for that on any
    date.

    The result has the run's `run_id`, `location`, `summary` and `findings`.
    """
    with get_client(sync_client=True) as client:
        flow_run = client.read_flow_run(current_run.id)
    if is_overtaken(flow_run):
        return Completed(name="Skipped", message="A later start has already made up for this one.")
    # The command `run` prints the outcome itself; a deployment's run has no such caller.
    is_deployed = flow_run.deployment_id is not None
    overrides = (overrides or {}) | ({"planning.as_of": as_of} if as_of else {})
    mode: Backfill = "if_earlier" if as_of and not backfill else backfill
    is_backfill = backfill or (as_of is not None and _precedes_latest_run(as_of, output))
    request = RunRequest(input, output, config, overrides)
    run = partial(_run_in_time, flow_run.id, request, timezone, mode, is_backfill)
    try:
        with _logging_to_prefect():
            # A stopped run ends as Crashed, and `serve` tells of those.
            published = run_and_tell(
                request, run, tells_of_stops=not is_deployed, backfill=is_backfill
            )
    except Exception as error:
        reason = explanation(error)
        _store_summary("Failed", reason)
        if is_deployed:
            print(reason, file=sys.stderr, flush=True)
        if not isinstance(error, InputError):
            raise
    else:
        _log_findings(published.findings)
        _store_summary("Published", f"{published.summary}\n\n{published.findings}".strip())
        if is_deployed:
            print(published.summary, flush=True)
        return published
    # Prefect stores a flow's error for good, and an InputError holds the input tables.
    raise UsageError(reason)


def _precedes_latest_run(as_of: date, output: str) -> bool:
    """Foresee whether a run will be a backfill, so that its alert says so even if it fails."""
    with suppress(Exception):  # the pipeline will say what is wrong with the output
        return Catalogue.at(output).later_plan(as_of, read_clock(None).as_of) is not None
    return False


def _run_in_time(
    flow_run: UUID,
    request: RunRequest,
    timezone: str | None,
    backfill: Backfill,
    is_backfill: bool,
    settings: Settings,
) -> Published:
    """Run the pipeline as Prefect's tasks, within timeout_seconds."""
    context = copy_context()  # it holds the address of a server that we started
    if settings.planning.as_of:  # it may come from the settings file
        with get_client(sync_client=True) as client:
            client.update_flow_run(flow_run, name=str(settings.planning.as_of))

    tell_of_timeout = failure_teller(settings.alerts, request.output, is_backfill)

    def last_words(reason: str) -> None:
        tell_of_timeout(reason)
        with context.run(get_client, sync_client=True) as client:
            client.set_flow_run_state(flow_run, Failed(message=reason), force=True)

    with (
        deadline(settings.execution.timeout_seconds, last_words),
        prefect_runner(settings.execution) as runner,
    ):
        return run_pipeline(request.input, request.output, settings, runner, timezone, backfill)


def _log_findings(findings: str) -> None:
    """Write each finding to the flow run's log, as a warning of its own."""
    listed = findings.rpartition("\n")[0]  # the last line only counts them
    for finding in filter(None, re.split(r"(?m)^(?=(?:warning|error): )", listed)):
        get_run_logger().warning("%s", finding.removeprefix("warning: ").rstrip())


def _store_summary(heading: str, text: str) -> None:
    """Attach the run's outcome to the flow run, as an artifact that the UI shows."""
    # An indented block shows users' text as text: unlike a fence, nothing in it can end it.
    block = textwrap.indent(text, "    ", lambda _: True)
    try:
        create_markdown_artifact(f"# {heading}\n\n{block}\n", key=ARTIFACT_KEY, description=heading)
    except Exception as error:  # the run's own outcome matters more than its note
        logger.warning("Cannot store the summary in Prefect: %s", type(error).__name__)


@contextmanager
def _logging_to_prefect() -> Iterator[None]:
    """Copy our log to the flow run's log in Prefect."""
    run_logger, ours = get_run_logger(), logging.getLogger("consignflow")

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            run_logger.log(record.levelno, record.getMessage())

    handler = Forward()
    ours.addHandler(handler)
    try:
        yield
    finally:
        ours.removeHandler(handler)

"""The Prefect flow."""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import logging
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.context import FlowRunContext
from prefect.states import Completed

from consignflow.flows.engines.prefect_runner import prefect_runner
from consignflow.flows.pipeline import run_pipeline
from consignflow.flows.serving.backlog import is_overtaken
from consignflow.schemas.errors import UsageError, explanation
from consignflow.schemas.findings import InputError
from consignflow.tasks.ingest import load_settings

ARTIFACT_KEY = "consignflow-summary"

logger = logging.getLogger(__name__)


@flow(name="consignflow", persist_result=False)
def plan(
    input: str = "data/raw",
    output: str = "data/out",
    config: str | None = None,
    overrides: dict[str, Any] | None = None,
) -> Any:
    """Plan the tables at `input` and publish a run at `output`.

    `overrides` wins over the settings file, with keys such as "validation.on_invalid".
    """
    context = FlowRunContext.get()
    flow_run = context.flow_run if context else None
    if flow_run and is_overtaken(flow_run):
        return Completed(name="Skipped", message="A later start has already made up for this one.")
    # Nobody prints a deployment's outcome for it.
    is_deployed = bool(flow_run and flow_run.deployment_id)
    try:
        with _logging_to_prefect():
            settings = load_settings(input, config, overrides or {})
            with prefect_runner(settings.execution) as runner:
                published = run_pipeline(input, output, settings, runner)
    except Exception as error:
        reason = explanation(error)
        _leave_summary("Failed", reason)
        if is_deployed:
            print(reason, file=sys.stderr, flush=True)
        if not isinstance(error, InputError):
            raise
    else:
        _leave_summary("Published", f"{published.summary}\n\n{published.findings}".strip())
        if is_deployed:
            print(published.summary, flush=True)
        return published
    # Prefect stores a flow's error for good, and an InputError holds the input tables.
    raise UsageError(reason)


def _leave_summary(heading: str, text: str) -> None:
    # An indented block shows users' text as text: unlike a fence, nothing in it can end it.
    block = textwrap.indent(text, "    ", lambda _: True)
    try:
        create_markdown_artifact(f"# {heading}\n\n{block}\n", key=ARTIFACT_KEY, description=heading)
    except Exception as error:  # the run's own outcome matters more than its note
        logger.warning("Cannot store the summary in Prefect: %s", type(error).__name__)


@contextmanager
def _logging_to_prefect() -> Iterator[None]:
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

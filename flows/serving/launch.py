"""What the commands `run` and `serve` do around the Prefect flow."""

import os
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from consignflow.flows.engines.runner import Progress
    from consignflow.flows.pipeline import Published
    from consignflow.schemas.settings import Settings

_USUAL_PORT = 4200


def run_flow(parameters: dict[str, Any], progress: "Progress | None", verbose: bool) -> "Published":
    """Run the flow once, on the configured Prefect server or on a temporary one."""
    _quieten_prefect(verbose)
    from consignflow.flows.serving.server import prefect_server

    if progress:
        progress("Starting Prefect", 0, 1)
    with prefect_server(_load_flow_and_solver):
        from consignflow.flows.engines.prefect_runner import shown_progress
        from consignflow.flows.nightly import plan

        shown_progress.set(progress)
        published: Published = plan(**parameters)
        return published


def run_without_prefect(
    input: str,
    output: str,
    progress: "Progress | None",
    settings: "Settings",
    backfill: bool = False,
) -> "Published":
    """Run the same stages as the flow does, within timeout_seconds."""
    from consignflow.flows.deadline import deadline
    from consignflow.flows.engines.runner import plain_runner
    from consignflow.flows.pipeline import run_pipeline
    from consignflow.flows.serving.outcome import tell_of_failure

    last_words = partial(tell_of_failure, settings.alerts, output, backfill=backfill)
    with (
        deadline(settings.execution.timeout_seconds, last_words),
        plain_runner(settings.execution, progress) as runner,
    ):
        return run_pipeline(input, output, settings, runner, backfill=backfill)


def serve_flow(
    parameters: dict[str, Any], name: str, cron: str, timezone: str, port: int | None, verbose: bool
) -> None:
    """Run the flow on a schedule until stopped, on the configured server or on our own.

    Args:
        parameters: The arguments of the flow `plan`.
        name: The deployment's name.
        cron: When the nightly runs start, as a cron expression.
        timezone: The zone of that schedule, which also says which day is today.
        port: The port of our own server. None means 4200 or, if that is taken, any free one.
        verbose: Whether Prefect's log is shown on the terminal.
    """
    _quieten_prefect(verbose)
    from consignflow.flows.serving.schedule import checked_schedule, serve
    from consignflow.flows.serving.server import prefect_server

    schedule = checked_schedule(cron, timezone)
    with prefect_server(_import_flow, [port] if port else [_USUAL_PORT, 0]) as own_server:
        serve(name, schedule, parameters | {"timezone": timezone}, own_server)


def _import_flow() -> None:
    import_module("consignflow.flows.nightly")


def _load_flow_and_solver() -> None:
    """Import the flow and load the solver. `serve` does not: its runs have their own processes."""
    from consignflow.model.paper.warm_up import warm_up

    _import_flow()
    warm_up()


def _quieten_prefect(verbose: bool) -> None:
    """Keep Prefect's log off the terminal, unless `verbose`. It still reaches the server."""
    if not verbose:
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")

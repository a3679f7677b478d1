"""The deployment that `serve` makes, and the process that carries out its runs."""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import asyncio
import logging
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any
from uuid import UUID
from zoneinfo import available_timezones

import httpx
from prefect import get_client
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from consignflow.flows.prefect_internals import next_start, runs_with_a_process
from consignflow.flows.serving import interruptions
from consignflow.flows.serving.alerts import alerts_for, read_urls_ahead, send_alert
from consignflow.flows.serving.backlog import drop_missed_runs, scheduled_runs
from consignflow.flows.serving.claim import claim_name
from consignflow.flows.serving.server import public_address
from consignflow.schemas.errors import RunError, UsageError, explanation, nearest
from consignflow.schemas.settings import Alerts

_UNSCHEDULED_SECONDS = 300
_OWN_SERVER_STOPPED = "The local Prefect server has stopped. Start serve again."

logger = logging.getLogger(__name__)


def checked_schedule(cron: str, timezone: str) -> CronSchedule:
    """The schedule of --cron and --timezone. Raises UsageError if it could never fire."""
    zones = {zone.lower(): zone for zone in available_timezones()}
    if timezone not in zones.values():
        like = zones.get(nearest(timezone, zones) or "", "Europe/Berlin")
        raise UsageError(f"--timezone {timezone} is not known. Use a name such as {like}.")
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
        next_start(schedule)
    except ValueError:
        raise UsageError(
            f'--cron "{cron}" never falls due. Give minute, hour, day, month and weekday, '
            'such as "0 2 * * *".'
        ) from None
    return schedule


def serve(
    name: str,
    schedule: CronSchedule,
    parameters: dict[str, Any],
    own_server: "subprocess.Popen[str] | None",
) -> None:
    """Create or update the deployment, catch up on missed starts, and run it until stopped.

    Args:
        name: The deployment's name.
        schedule: When its nightly runs start, from `checked_schedule`.
        parameters: The arguments of the flow `plan`.
        own_server: The process of the Prefect server, if we started it.

    Raises:
        UsageError: Another `serve` has this name.
        RunError: The server has stopped, or no further run can start.
    """
    alert = partial(_alert, parameters)
    read_urls_ahead(_alerts_of(parameters))
    try:
        with claim_name(name, on_own_server=own_server is not None) as name_lost:
            started = datetime.now(UTC)
            # The schedule stays on after we stop: overdue runs show the next serve what it missed.
            runner = _Runner(name=name, limit=1, pause_on_shutdown=False)
            deployment = runner.deployment = _deploy(runner, name, schedule, parameters)
            recover = partial(_recover_runs, runner, deployment, started, alert)
            asyncio.run(_work(runner, deployment, own_server, name_lost, recover))
    except Exception as error:
        fault = error
        if own_server and own_server.poll() is not None:
            fault = RunError(_OWN_SERVER_STOPPED)
        elif isinstance(error, httpx.HTTPError):
            address = public_address(str(get_current_settings().api.url))
            fault = RunError(
                f"The Prefect server at {address} stopped answering ({type(error).__name__}). "
                "Check that it is up, then start serve again."
            )
        alert(f"consignflow: serve {name} has ended", explanation(fault))
        if fault is error:
            raise
        raise fault from None


class _Runner(Runner):
    """A Runner that notes which runs it cancels as it stops."""

    deployment: UUID

    async def cancel_all(self) -> None:
        with suppress(Exception), get_client(sync_client=True) as client:
            if runs_with_a_process(self):
                interruptions.mark_stopped(client, self.deployment)
        await super().cancel_all()


def _alerts_of(parameters: dict[str, Any]) -> Alerts:
    source = parameters.get("input", "data/raw")
    return alerts_for(source, parameters.get("config"), parameters.get("overrides"))


def _alert(parameters: dict[str, Any], title: str, body: str) -> None:
    send_alert(_alerts_of(parameters), "failure", title, body)


def _deploy(runner: Runner, name: str, schedule: CronSchedule, parameters: dict[str, Any]) -> UUID:
    """Create or update the deployment, and clear up what the last `serve` left behind."""
    from consignflow.flows.nightly import plan

    missed = False
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        missed = drop_missed_runs(client, client.read_deployment_by_name(f"{plan.name}/{name}").id)
    deployment: Any = runner.add_flow(
        plan,
        name=name,
        schedules=[schedule],
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    with get_client(sync_client=True) as client:
        # Again, for a start of the old schedule that fell due before the new one replaced it.
        missed |= drop_missed_runs(client, deployment)
        left = interruptions.runs_in(client, deployment, interruptions.UNFINISHED)
        interruptions.close(client, left)
        if missed:
            client.create_flow_run_from_deployment(deployment, tags=[interruptions.CATCH_UP])
    logger.info(
        "Serving %s/%s on %s. Next run: %s.",
        plan.name,
        name,
        public_address(str(get_current_settings().api.url)),
        f"{next_start(schedule):%Y-%m-%d %H:%M %Z}",
    )
    if missed:
        logger.info("A run was missed while this was stopped; making up for it now.")
    return UUID(str(deployment))


def _recover_runs(
    runner: Runner, deployment: UUID, since: datetime, alert: Callable[[str, str], object]
) -> None:
    """Close the runs that died without a final state, and make up for those cut short."""
    try:
        with get_client(sync_client=True) as client:
            alive = runs_with_a_process(runner)
            running = interruptions.runs_in(client, deployment, ["RUNNING"])
            alive |= runs_with_a_process(runner)
            if not runner.stopping:
                interruptions.close(client, [run for run in running if run.id not in alive])
                interruptions.make_up(client, deployment, since, alert)
    except Exception as error:  # the next poll tries again
        logger.debug("Cannot look for interrupted runs: %s", type(error).__name__)


async def _work(
    runner: Runner,
    deployment: UUID,
    own_server: "subprocess.Popen[str] | None",
    name_lost: threading.Event,
    recover_runs: Callable[[], None],
) -> None:
    """Carry out the deployment's runs until stopped.

    If no run can fire any more it fails, for a supervisor to see, rather than stay up idle.
    """
    working = asyncio.create_task(runner.start())
    last_scheduled, fault = time.monotonic(), None
    while not fault and not (await asyncio.wait([working], timeout=2))[0]:
        waited = time.monotonic() - last_scheduled
        if own_server and own_server.poll() is not None:
            fault = _OWN_SERVER_STOPPED
        elif name_lost.is_set():
            fault = (
                "This serve has lost its name: another took it while this one was out of reach, "
                "or its variable in Prefect was deleted. Start serve again if no other is running."
            )
        elif waited > _UNSCHEDULED_SECONDS / 5:
            if await asyncio.to_thread(_will_fire, deployment):
                last_scheduled = time.monotonic()
            elif waited > _UNSCHEDULED_SECONDS:
                fault = (
                    "Prefect has no run scheduled. Check that the server and its scheduler are up "
                    "and that the deployment still exists, then start serve again."
                )
        if not fault:
            await asyncio.to_thread(recover_runs)
    if fault:
        with suppress(Exception):
            await asyncio.wait_for(runner.astop(), 30)
            await asyncio.wait_for(working, 30)
        raise RunError(fault)
    await working


def _will_fire(deployment: UUID) -> bool:
    """Whether the deployment has a run scheduled, or has been paused on purpose."""
    with suppress(Exception), get_client(sync_client=True) as client:
        state = client.read_deployment(deployment)
        is_paused = state.paused or not any(schedule.active for schedule in state.schedules)
        return is_paused or bool(scheduled_runs(client, deployment))
    return False

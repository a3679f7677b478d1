"""The deployment that `serve` makes, and the process that carries out its runs."""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import asyncio
import logging
import subprocess
import time
from contextlib import suppress
from typing import Any
from uuid import UUID
from zoneinfo import available_timezones

from prefect import get_client
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from consignflow.flows.prefect_internals import next_start
from consignflow.flows.serving.backlog import drop_missed_runs, scheduled_runs
from consignflow.flows.serving.server import public_address
from consignflow.schemas.errors import RunError, UsageError, nearest

_UNSCHEDULED_SECONDS = 300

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
    """Create or update the deployment, make up for missed starts, and run it until stopped."""
    from consignflow.flows.nightly import plan

    missed = False
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        missed = drop_missed_runs(client, client.read_deployment_by_name(f"{plan.name}/{name}").id)
    # The schedule stays on after we stop: its late runs are how the next start learns of a miss.
    runner = Runner(name=name, limit=1, pause_on_shutdown=False)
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
        if missed:
            client.create_flow_run_from_deployment(deployment, tags=["catch-up"])
    logger.info(
        "Serving %s/%s on %s. Next run: %s.",
        plan.name,
        name,
        public_address(str(get_current_settings().api.url)),
        f"{next_start(schedule):%Y-%m-%d %H:%M %Z}",
    )
    if missed:
        logger.info("A run was missed while this was stopped; making up for it now.")
    asyncio.run(_work(runner, deployment, own_server))


async def _work(
    runner: Runner, deployment: UUID, own_server: "subprocess.Popen[str] | None"
) -> None:
    """Carry out the deployment's runs until stopped.

    If no run can fire any more it fails, for a supervisor to see, rather than stay up idle.
    """
    working = asyncio.create_task(runner.start())
    last_scheduled, fault = time.monotonic(), None
    while not fault and not (await asyncio.wait([working], timeout=2))[0]:
        waited = time.monotonic() - last_scheduled
        if own_server and own_server.poll() is not None:
            fault = "The local Prefect server has stopped. Start serve again."
        elif waited > _UNSCHEDULED_SECONDS / 5:
            if await asyncio.to_thread(_will_fire, deployment):
                last_scheduled = time.monotonic()
            elif waited > _UNSCHEDULED_SECONDS:
                fault = (
                    "Prefect has no run scheduled. Check that the server and its scheduler are up "
                    "and that the deployment still exists, then start serve again."
                )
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

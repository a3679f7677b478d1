"""Every use of Prefect beyond its public API, and why. Check these when upgrading Prefect.

The imports are inside the functions: they are slow, and most processes need only one of them.
"""

import asyncio
import time
from datetime import datetime
from typing import TYPE_CHECKING, Any
from uuid import UUID

if TYPE_CHECKING:
    from prefect.client.schemas.schedules import CronSchedule


def server_app(*, temporary: bool) -> Any:
    """Prefect's server, as an ASGI application. A temporary one has no UI and no scheduler.

    The public ways to start one, `prefect server start` and the ephemeral server, cannot take a
    socket that is already bound, and leave the server running when their parent is killed.
    """
    from prefect.server.api.server import create_app

    return create_app(ephemeral=temporary, final=True)


def next_start(schedule: "CronSchedule") -> datetime:
    """When a schedule next falls due, by the rules of the server's scheduler.

    The public schedule classes only describe a schedule, and cannot work out its dates.
    """
    from prefect.server.schemas.schedules import CronSchedule as ServerSchedule

    dates = asyncio.run(ServerSchedule(**schedule.model_dump()).get_dates(n=1))
    return dates[0]


def send_queued_events() -> None:
    """Wait until the task runs' states, which travel as events, have reached the server.

    Prefect does so only as the process exits, when our own server has already stopped.
    """
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=10)


async def wait_until_events_are_handled(seconds: float) -> None:
    """In the server's process, wait until its services have handled every event it received.

    On stopping they store what they have taken, but drop what still waits in their queues.
    """
    from prefect.server.utilities.messaging.memory import Topic

    def is_idle(subscription: Any) -> bool:
        queue = subscription._queue
        # Each service reads with two loops, and one that is not waiting is at work.
        return bool(queue.empty() and subscription._retry.empty() and len(queue._getters) >= 2)

    deadline, topic = time.monotonic() + seconds, Topic.by_name("events")
    while time.monotonic() < deadline and not all(map(is_idle, topic._subscriptions)):
        await asyncio.sleep(0.02)


def runs_with_a_process(runner: Any) -> set[UUID]:
    """The flow runs whose processes a Runner is waiting for, which it does not make public."""
    return set(runner._process_manager.flow_run_ids())

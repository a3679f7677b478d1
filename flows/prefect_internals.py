"""Every use of Prefect beyond its public API, and why. Check these when upgrading Prefect.

The imports are inside the functions: they are slow, and most processes need only one of them.
"""

import asyncio
from datetime import datetime
from typing import TYPE_CHECKING, Any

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

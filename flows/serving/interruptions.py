"""Recover from interrupted nightly runs: mark them Crashed, alert, and start one catch-up run.

A run that has been handled gets a tag in Prefect, so that this is remembered after a restart.
"""

import logging
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Crashed, State

from consignflow.flows.serving.backlog import is_nightly, runs_of, scheduled_runs

CATCH_UP = "catch-up"
_STOPPED = "serve-stopped"
_HANDLED = "interrupted"
UNFINISHED = ("PENDING", "RUNNING", "CANCELLING")

logger = logging.getLogger(__name__)


def runs_in(client: SyncPrefectClient, deployment: UUID, states: Iterable[str]) -> list[FlowRun]:
    """A deployment's flow runs whose state has one of these types, such as "RUNNING"."""
    return runs_of(client, deployment, state={"type": {"any_": list(states)}})


def close(client: SyncPrefectClient, runs: Iterable[FlowRun]) -> None:
    """Mark runs whose processes are gone as Crashed."""
    for run in runs:
        state: State[Any] = Crashed(
            message="It was interrupted, as by a kill or a restart of the machine."
        )
        client.set_flow_run_state(run.id, state, force=True)


def mark_stopped(client: SyncPrefectClient, deployment: UUID) -> None:
    """Tag the runs that stopping `serve` will cancel, to tell them from those a user cancelled."""
    for run in runs_in(client, deployment, ("PENDING", "RUNNING")):
        client.update_flow_run(run.id, tags=[*run.tags, _STOPPED])


def make_up(
    client: SyncPrefectClient,
    deployment: UUID,
    since: datetime,
    alert: Callable[[str, str], object],
) -> None:
    """Report crashed and stopped runs, and start one catch-up run unless a run is due or active.

    Args:
        client: A client of the Prefect server.
        deployment: The deployment whose runs to look at.
        since: When this `serve` started. A run interrupted before then is ignored if a later run
            has finished.
        alert: Sends a title and a body, for each crash.
    """
    ended = _latest_ended(client, deployment)
    nightly = filter(is_nightly, ended)
    finished = [_ended_at(run) for run in nightly if run.state_type in ("COMPLETED", "FAILED")]
    last_finished = max(finished, default=datetime.min.replace(tzinfo=UTC))
    for run in ended:
        was_stopped = _STOPPED in run.tags and run.state_type != "COMPLETED"
        if not (was_stopped or run.state_type == "CRASHED") or _HANDLED in run.tags:
            continue
        if _ended_at(run) < min(since, last_finished):
            continue
        if not is_nightly(run):
            next_step = "It was a backfill or for a stated date, so start it again yourself."
        elif CATCH_UP in run.tags and not was_stopped:
            next_step = "It was itself a make-up, so it is not made up for again."
        else:
            next_step = "One run makes up for it."
            if _ended_at(run) >= last_finished and not _is_run_on_its_way(client, deployment):
                client.create_flow_run_from_deployment(deployment, tags=[CATCH_UP])
        client.update_flow_run(run.id, tags=[*run.tags, _HANDLED])
        if was_stopped:
            logger.info("The run %s was stopped with serve. %s", run.name, next_step)
        else:
            message = f"The run {run.name} crashed. {_cause(run)} {next_step}"
            logger.warning("%s", message)
            alert("consignflow: a run crashed", message)


def _latest_ended(client: SyncPrefectClient, deployment: UUID) -> list[FlowRun]:
    state = {
        "type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]},
        "name": {"not_any_": ["Skipped"]},
    }
    wanted = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, "state": state})
    return client.read_flow_runs(
        flow_run_filter=wanted, sort=FlowRunSort.EXPECTED_START_TIME_DESC, limit=20
    )


def _ended_at(run: FlowRun) -> datetime:
    assert run.state  # it was found by its state
    return run.state.timestamp


def _is_run_on_its_way(client: SyncPrefectClient, deployment: UUID) -> bool:
    # Query the states in the order that a run passes through them, so that none is missed.
    due = scheduled_runs(client, deployment, expected_start_time={"before_": datetime.now(UTC)})
    return any(map(is_nightly, due + runs_in(client, deployment, ("PENDING", "RUNNING"))))


def _cause(run: FlowRun) -> str:
    message = (run.state and run.state.message) or "Prefect gives no reason."
    if "SIGKILL" in message:
        return "Its process was killed (SIGKILL), most likely for lack of memory."
    return message

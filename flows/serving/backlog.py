"""Coalesce missed scheduled starts into one catch-up run.

Every nightly run plans from the current data, so one run covers any number of missed ones. A run
for a stated date, such as a backfill, is no nightly run: it covers none, and none covers it.
"""

from contextlib import suppress
from datetime import UTC, datetime
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun

from consignflow.schemas.errors import SettingsError
from consignflow.schemas.overrides import with_overrides


def runs_of(client: SyncPrefectClient, deployment: UUID, **conditions: object) -> list[FlowRun]:
    """A deployment's flow runs that meet `conditions`, which are fields of a FlowRunFilter."""
    wanted = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, **conditions})
    return client.read_flow_runs(flow_run_filter=wanted)


def scheduled_runs(
    client: SyncPrefectClient, deployment: UUID, **conditions: object
) -> list[FlowRun]:
    return runs_of(client, deployment, state={"type": {"any_": ["SCHEDULED"]}}, **conditions)


def is_nightly(run: FlowRun) -> bool:
    """Whether a flow run makes today's live plan, and is not a backfill or for a stated date."""
    given, overridden = run.parameters, None
    with suppress(SettingsError, AttributeError):  # such a run fails, and says why itself
        overridden = (
            with_overrides({}, given.get("overrides") or {}).get("planning", {}).get("as_of")
        )
    return not (given.get("backfill") or given.get("as_of") or overridden)


def drop_missed_runs(client: SyncPrefectClient, deployment: UUID) -> bool:
    """Delete the scheduled runs that are overdue, and return whether there were any.

    They cannot serve to catch up, since they carry the parameters of the earlier deployment.
    """
    due, dropped = {"before_": datetime.now(UTC)}, False
    while missed := [
        run
        for run in scheduled_runs(client, deployment, expected_start_time=due)
        if run.auto_scheduled or "catch-up" in run.tags
    ]:
        dropped = True
        for run in missed:
            client.delete_flow_run(run.id)
    return dropped


def is_overtaken(run: FlowRun) -> bool:
    """Whether a scheduled run is redundant, because another has started since it fell due."""
    if not (
        run.auto_scheduled and run.deployment_id and run.expected_start_time and is_nightly(run)
    ):
        return False
    # Without is_null_, Prefect takes the expected start of runs that have not started.
    since = {"after_": run.expected_start_time, "is_null_": False}
    with get_client(sync_client=True) as client:
        started = runs_of(client, run.deployment_id, start_time=since)
    return any(
        other.id != run.id and other.state_name not in ("Skipped", "Crashed", "Cancelled")
        for other in filter(is_nightly, started)
    )

"""Make a Prefect task of a stage, without letting Prefect hash, search or keep its data."""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import UUID

from prefect import State, Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun
from prefect.runtime import task_run
from prefect.states import Completed

from consignflow.flows.engines.retries import announce_retry
from consignflow.flows.engines.stage import Stage
from consignflow.schemas.errors import TransientError


class Parcel:
    """An opaque wrapper for a task's call or its result, which `take` empties to free memory.

    Prefect searches a task's arguments and result for futures, which takes seconds on a large one,
    and keeps both to the end of the flow. It cannot look into a parcel.
    """

    def __init__(self, content: Any) -> None:
        self.content = content

    def take(self) -> Any:
        content, self.content = self.content, None
        return content


def as_task(stage: Stage[..., Any], retry_delays: list[float]) -> "Task[[str, Parcel], Parcel]":
    """The stage's task. Its result is a parcel with the task run's id and the stage's result."""
    may_repeat = bool(retry_delays)

    def run(label: str, call: Parcel) -> Parcel:
        return _carry_out(call.content if may_repeat else call.take())

    run.__name__ = run.__qualname__ = stage.name  # Prefect's task key and Dask's come from these
    return task(
        name=stage.name,
        description=inspect.getdoc(stage.function),
        task_run_name=partial(_run_name, stage.name),
        retries=len(retry_delays),
        retry_delay_seconds=retry_delays or 0,
        retry_condition_fn=partial(_is_worth_retrying, retry_delays),
        cache_policy=NO_CACHE,  # the default policy hashes the arguments
        persist_result=False,
    )(run)


def completed_states(task_runs: list[UUID]) -> list[State[Any]]:
    """Stand-ins for finished task runs in `wait_for`. Unlike futures, they can travel to Dask."""
    return [Completed(data=True, state_details={"task_run_id": run}) for run in task_runs]


def _carry_out(call: Callable[[], Any]) -> Parcel:
    return Parcel((UUID(task_run.id), call()))


def _run_name(stage: str, parameters: dict[str, Any]) -> str:
    """Name a task run. A template would misread the braces that users' ids may hold."""
    return f"{stage}: {parameters['label']}" if parameters["label"] else stage


def _is_worth_retrying(delays: list[float], _task: Any, run: TaskRun, state: State[Any]) -> bool:
    """Prefect's retry condition: retry only after a TransientError, and log that."""
    error = state.result(raise_on_failure=False)
    if not isinstance(error, TransientError):
        return False
    announce_retry(error, delays[run.run_count - 1])
    return True

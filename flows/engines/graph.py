"""Which task runs each new one depends on: the edges of the graph in Prefect's UI."""

from typing import Any
from uuid import UUID

from consignflow.flows.engines.stage import Stage

# A task run's edges travel in one event, and Prefect's server drops an event above 1.5 MB.
_MOST_EDGES = 1000

_RunsByBatch = dict[int | None, list[UUID]]


class Graph:
    """Works out each task run's upstream task runs, as the stages run one after another.

    A stage depends on the stages that have no successor yet (the graph's leaves), or on the one
    that it `continues`. So a stage that is switched off leaves no gap, and each round of a repeated
    stage depends on the round before.
    """

    def __init__(self) -> None:
        self._runs: dict[str, _RunsByBatch] = {}
        self._leaves: set[str] = set()
        self._current: _RunsByBatch = {}
        self._before_current: _RunsByBatch = {}

    def begin(self, stage: Stage[..., Any]) -> None:
        """Make `stage` the one that `upstream` and `record` are about."""
        if not self._current:  # a stage without task runs passes on those that it depended on
            self._current.update(self._before_current)
        if stage.continues:
            self._before_current = self._runs[stage.continues.name]
            self._leaves.discard(stage.continues.name)
        else:
            ends = (run for name in sorted(self._leaves) for run in _all(self._runs[name]))
            self._before_current = {None: list(dict.fromkeys(ends))}
            self._leaves.clear()
        self._current = self._runs[stage.name] = {}
        self._leaves.add(stage.name)

    def upstream(self, batch: int | None) -> list[UUID]:
        """The task runs that the current stage's run on this batch depends on."""
        return (self._before_current.get(batch) or _all(self._before_current))[-_MOST_EDGES:]

    def record(self, batch: int | None, task_run: UUID) -> None:
        """Note that a task run of the current stage has completed."""
        self._current.setdefault(batch, []).append(task_run)


def _all(runs: _RunsByBatch) -> list[UUID]:
    return [run for of_batch in runs.values() for run in of_batch]

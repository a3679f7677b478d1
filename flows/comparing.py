"""Compare two runs: cut the work up, fan it out, and write what returns."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from consignflow.flows import labels, stages
from consignflow.flows.engines.runner import Runner
from consignflow.flows.engines.stage import Part
from consignflow.flows.previous_run import DAMAGED_PREVIOUS, damage_warning
from consignflow.schemas.settings import Settings
from consignflow.tasks.changes import COMPARED_TABLES, ComparedRun, Comparison, DamagedRunError
from consignflow.tasks.previous import NOT_COMPARED, PreviousRun
from consignflow.tasks.publish import Tables


def write_changes(
    previous: PreviousRun | None,
    digests: Mapping[str, str],
    settings: Settings,
    runner: Runner,
    tables: Tables,
) -> str | None:
    """Compare the run in `tables` with the previous one, and write changes and profit_changes.

    `digests` are those of this run's input tables. Returns the id of the run compared with; None if
    there is none or it is damaged, and both tables are then empty.
    """
    written = PreviousRun(tables.run_id, {name: tables.scan(name) for name in COMPARED_TABLES})
    this_run = ComparedRun(written, settings.calendar, digests)
    comparison = runner.step(stages.CHANGES, previous, this_run, settings.execution.batch_lines)
    if comparison is None:
        if previous:
            _warn_of_damage(previous, tables)
        return None
    try:
        for found in compare_batches(comparison, runner):
            for name, rows in found.items():
                if not rows.is_empty():
                    tables.write(name, rows)
    except DamagedRunError:
        _warn_of_damage(comparison.before.stored, tables)
        tables.discard("changes")
        tables.discard("profit_changes")
        return None
    return comparison.before.stored.id


def _warn_of_damage(previous: PreviousRun, tables: Tables) -> None:
    """Warn of a fault that showed only in reading the rows, unless it is known already."""
    if not any(f.code == DAMAGED_PREVIOUS and NOT_COMPARED in f.message for f in tables.findings):
        files = ", ".join(f"{name}.parquet" for name in COMPARED_TABLES)
        fault = f"in run {previous.id}, one of {files} has rows that are unreadable or were changed"
        loss = (
            f"{NOT_COMPARED}, the guards may not have compared the input, and policies may change"
        )
        tables.write_findings([damage_warning(fault, loss)])


def compare_batches(comparison: Comparison, runner: Runner) -> Iterator[dict[str, pl.DataFrame]]:
    """Yield each batch's rows by table. Raises DamagedRunError, also after some batches."""
    return runner.fan_out(stages.COMPARE, _Parts(comparison))


class _Parts(Sequence[Part]):
    """A comparison's batches, each read only when a worker is about to be free for it."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison

    def __len__(self) -> int:
        return len(self._comparison.batches)

    def __getitem__(self, at: int) -> Part:  # type: ignore[override]  # it takes no slices
        batch = self._comparison.read(self._comparison.batches[at])
        return Part((batch,), labels.of_ids(batch.consignees["consignee_id"], "consignee"))

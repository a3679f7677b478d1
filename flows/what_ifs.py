"""The sensitivity analysis as fan-outs over solved batches: grids, drivers and break-evens."""

from itertools import product
from typing import NamedTuple

import numpy as np

from consignflow.flows import labels, stages
from consignflow.flows.engines.runner import Runner
from consignflow.flows.engines.stage import Part
from consignflow.flows.engines.workers import worker_count
from consignflow.schemas.settings import Sensitivity, Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import Batch, SharedRuns, Solved, split
from consignflow.tasks.publish import Tables
from consignflow.tasks.sensitivity import (
    Scenario,
    break_even_rows,
    corners_raised,
    driver_rows,
    drivers_to_run,
    expand,
    grids_to_run,
    scenario_rows,
    scenarios_per_task,
    sensitivity_rows,
)


class SolvedBatch(NamedTuple):
    """A batch and its best policies in each case, from which every what-if starts."""

    batch: Batch
    solved: dict[int, Solved]

    def part(self, problem: Problem, covers: str, *arguments: object) -> Part:
        """A part of a fan-out that works on this batch. `covers` begins its label."""
        consignees = problem.consignees["consignee_id"][self.batch.consignees]
        label = f"{covers}, {labels.of_ids(consignees, 'consignee')}"
        return Part((self.batch, self.solved, *arguments), label, self.batch.first_consignee)


def run_what_ifs(
    problem: Problem,
    production: SharedRuns | None,
    batches: list[SolvedBatch],
    settings: Settings,
    runner: Runner,
    tables: Tables,
) -> int:
    """Run the grids, the drivers and the break-evens, and write their tables.

    `production` is None under the paper's model. Returns the number of scenarios.
    """
    options = settings.sensitivity
    scenarios = expand(grids_to_run(problem.numbers, settings), problem.labels)
    if production and any(scenario.change.chooses_runs for scenario in scenarios):
        (whole,) = split(problem, batches[0].batch.mathematics, problem.labels.height, production)
        item_ids, workers = problem.labels["item_id"], worker_count(settings.execution)
        scenarios = runner.step(stages.SCENARIO_RUNS, whole, item_ids, scenarios, workers)
    corners = _run_grids(problem, batches, scenarios, options, runner, tables)
    tables.write("scenarios", scenario_rows(scenarios, corners, production is not None))
    if options.drivers:
        drivers = drivers_to_run(problem.numbers, settings)
        _run_drivers(problem, batches, drivers, options.driver_step, runner, tables)
    if names := options.break_evens:
        parts = [each.part(problem, labels.of_drivers(names), names) for each in batches]
        results = runner.fan_out(stages.BREAK_EVENS, parts)
        for (batch, _), found in zip(batches, results, strict=True):
            tables.write("break_evens", break_even_rows(problem, batch, names, found))
    return len(scenarios)


def _run_grids(
    problem: Problem,
    batches: list[SolvedBatch],
    scenarios: list[Scenario],
    options: Sensitivity,
    runner: Runner,
    tables: Tables,
) -> list[int]:
    """Plan every batch again under every scenario. Returns each scenario's raised corners."""
    size = scenarios_per_task(problem, options.line_results)
    work = list(product(_slices(len(scenarios), size), batches))
    parts = [
        each.part(
            problem,
            labels.of_scenarios(piece, len(scenarios)),
            [scenario.for_lines(each.batch.lines) for scenario in scenarios[piece]],
            options.line_results,
        )
        for piece, each in work
    ]
    corners = np.zeros(len(scenarios), np.int64)
    results = runner.fan_out(stages.SENSITIVITY, parts)
    for (piece, (batch, solved)), result in zip(work, results, strict=True):
        corners[piece] += corners_raised(result)
        for name, rows in sensitivity_rows(problem, batch, solved, scenarios[piece], result):
            tables.write(name, rows)
    return list(map(int, corners))


def _run_drivers(
    problem: Problem,
    batches: list[SolvedBatch],
    drivers: list[str],
    step: float,
    runner: Runner,
    tables: Tables,
) -> None:
    """Plan every batch again with each parameter lowered and raised, and write the swings."""
    size = max(1, scenarios_per_task(problem, line_results=False) // 2)  # two plans a driver
    work = list(product([drivers[piece] for piece in _slices(len(drivers), size)], batches))
    parts = [each.part(problem, labels.of_drivers(names), names, step) for names, each in work]
    for (names, each), swings in zip(work, runner.fan_out(stages.DRIVERS, parts), strict=True):
        tables.write("drivers", driver_rows(problem, *each, names, swings))


def _slices(count: int, size: int) -> list[slice]:
    """Cut `count` things into consecutive slices of at most `size`."""
    return [slice(first, first + size) for first in range(0, count, size)]

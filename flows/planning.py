"""From input tables to result tables: the steps that every kind of run shares."""

from itertools import product

import numpy as np

from consignflow.flows.engines.runner import Runner
from consignflow.schemas.findings import Inputs
from consignflow.schemas.settings import Sensitivity, Settings
from consignflow.tasks.defuzzify import Problem, defuzzify
from consignflow.tasks.optimize import (
    Batch,
    Solved,
    evaluate,
    optimize_batch,
    result_rows,
    rules_of,
    split,
)
from consignflow.tasks.publish import Tables
from consignflow.tasks.sensitivity import (
    DRIVERS,
    Scenario,
    corners_raised,
    driver_rows,
    expand,
    run_drivers,
    run_scenarios,
    scenario_rows,
    scenarios_per_task,
    sensitivity_rows,
)
from consignflow.tasks.validate import validate

Baselines = list[tuple[Batch, dict[int, Solved]]]


def prepare(inputs: Inputs, settings: Settings, runner: Runner) -> Problem:
    validated = runner.step("Validating", validate, inputs, settings)
    return runner.step("Defuzzifying", defuzzify, validated)


def plan(problem: Problem, settings: Settings, runner: Runner, tables: Tables) -> int:
    """Write every table but changes and run. Returns the number of scenarios."""
    tables.audit.rules = rules_of(settings)
    tables.write_findings(problem.findings)
    batches, baselines = split(problem, settings), []
    parts = ((batch,) for batch in batches)
    solutions = runner.fan_out("Optimising", optimize_batch, parts, len(batches))
    for batch, solved in zip(batches, solutions, strict=True):
        for name, rows in result_rows(problem, batch, solved):
            tables.write(name, rows)
        if (evaluations := evaluate(problem, batch, solved)) is not None:
            tables.write("evaluations", evaluations)
        if settings.sensitivity.enabled:
            baselines.append((batch, solved))

    scenarios = expand(settings.grids) if settings.sensitivity.enabled else []
    if scenarios:
        _run_grids(problem, baselines, scenarios, settings.sensitivity, runner, tables)
        if settings.sensitivity.drivers:
            _run_drivers(problem, baselines, settings.sensitivity, runner, tables)
    tables.audit.check_totals(problem.labels.height, problem.consignees.height, len(scenarios))
    return len(scenarios)


def _run_grids(
    problem: Problem,
    baselines: Baselines,
    scenarios: list[Scenario],
    options: Sensitivity,
    runner: Runner,
    tables: Tables,
) -> None:
    size = scenarios_per_task(problem, options.line_results)
    work = list(product(_pieces(len(scenarios), size), baselines))
    parts = ((*baseline, scenarios[piece], options.line_results) for piece, baseline in work)
    results = runner.fan_out("Running scenarios", run_scenarios, parts, len(work))
    corners = np.zeros(len(scenarios), np.int64)
    for (piece, (batch, _)), result in zip(work, results, strict=True):
        corners[piece] += corners_raised(result)
        for name, rows in sensitivity_rows(problem, batch, scenarios[piece], result):
            tables.write(name, rows)
    tables.write("scenarios", scenario_rows(scenarios, corners.tolist()))


def _run_drivers(
    problem: Problem, baselines: Baselines, options: Sensitivity, runner: Runner, tables: Tables
) -> None:
    size = max(1, scenarios_per_task(problem, line_results=False) // 2)
    groups = [list(DRIVERS[piece]) for piece in _pieces(len(DRIVERS), size)]
    work = list(product(groups, baselines))
    parts = ((*baseline, names, options.driver_step) for names, baseline in work)
    results = runner.fan_out("Ranking drivers", run_drivers, parts, len(work))
    for (names, baseline), swings in zip(work, results, strict=True):
        tables.write("drivers", driver_rows(problem, *baseline, names, swings))


def _pieces(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]

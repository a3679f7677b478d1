"""From input tables to result tables: the stages that every kind of run shares."""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from consignflow.flows import labels, stages
from consignflow.flows.engines.runner import Runner
from consignflow.flows.engines.stage import Part
from consignflow.flows.engines.workers import worker_count
from consignflow.schemas.findings import Inputs
from consignflow.schemas.grids import SERVICE_GRID, Grid
from consignflow.schemas.settings import Sensitivity, Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.inherit import given_count
from consignflow.tasks.models import Model, choose_model
from consignflow.tasks.optimize import (
    Batch,
    Solved,
    evaluate,
    profits_and_bounds,
    result_rows,
    split,
)
from consignflow.tasks.publish import Outcome, Tables
from consignflow.tasks.sensitivity import (
    DRIVERS,
    Scenario,
    corners_raised,
    driver_rows,
    expand,
    scenario_rows,
    scenarios_per_task,
    sensitivity_rows,
)


class Baseline(NamedTuple):
    """A batch and its best policies in each case, from which scenarios and drivers start."""

    batch: Batch
    solved: dict[int, Solved]

    def part(self, problem: Problem, covers: str, *arguments: object) -> Part:
        """A part of a fan-out that works on this batch. `covers` begins its label."""
        label = f"{covers}, {_consignees_label(problem, self.batch)}"
        return Part((self.batch, self.solved, *arguments), label, self.batch.first_consignee)


def prepare(inputs: Inputs, settings: Settings, runner: Runner) -> Problem:
    """Check the input tables, and turn them into the crisp numbers that the model takes."""
    estimated = runner.step(stages.ESTIMATE, inputs, settings) if inputs.sales else inputs
    if not settings.backtest:
        inputs.sales = None  # they may be gigabytes, and the caller still holds `inputs`
    validated = runner.step(stages.VALIDATE, estimated, settings, choose_model(settings).checks)
    problem = runner.step(stages.DEFUZZIFY, validated)
    if settings.backtest:
        found = runner.step(stages.BACKTEST, inputs, settings, settings.backtest.weeks)
        problem = replace(problem, backtest=found.rows, findings=problem.findings + found.findings)
    return problem


def write_results(problem: Problem, settings: Settings, runner: Runner, tables: Tables) -> Outcome:
    """Optimise, run the scenarios, and write every table but changes and run."""
    model = choose_model(settings)
    tables.audit.policy_limits = model.policy_limits
    tables.write_findings(problem.findings)
    tables.write("parameter_sources", problem.sources)
    if model.plan_runs:
        workers = worker_count(settings.execution)
        problem = runner.step(stages.PRODUCTION, model.plan_runs, problem, workers)
    for name, rows in (("production", problem.production), ("backtest", problem.backtest)):
        if rows is not None:
            tables.write(name, rows)
    baselines, (profit, bound) = _optimize(problem, model, settings, runner, tables)
    scenarios = expand(_grids(problem, settings)) if settings.sensitivity.enabled else []
    if scenarios:
        _run_grids(problem, baselines, scenarios, settings.sensitivity, runner, tables)
        if settings.sensitivity.drivers:
            drivers = [name for name in DRIVERS if name not in model.checks.unused_parameters]
            _run_drivers(problem, baselines, drivers, settings.sensitivity, runner, tables)
    tables.audit.check_totals(problem.labels.height, problem.consignees.height, len(scenarios))
    return Outcome(len(scenarios), profit, bound if problem.gap is None else profit + problem.gap)


def _grids(problem: Problem, settings: Settings) -> list[Grid]:
    """Give the grids to run. The default ones gain one of fill rates, if all lines have one."""
    is_served = given_count(problem.numbers, "fill_rate") == problem.numbers.height
    return settings.grids + [SERVICE_GRID] * (
        is_served and "grids" not in settings.model_fields_set
    )


def _optimize(
    problem: Problem, model: Model, settings: Settings, runner: Runner, tables: Tables
) -> tuple[list[Baseline], list[float]]:
    """Find and write the best policies.

    Returns them if the scenarios will need them, and the sums of the consignees' recommended
    profits and of their bounds.
    """
    batches = split(problem, model.mathematics, settings.execution.batch_lines)
    parts = [
        Part((batch,), _consignees_label(problem, batch), batch.first_consignee)
        for batch in batches
    ]
    baselines, profits, review = [], [], model.new_review()
    for batch, solved in zip(batches, runner.fan_out(stages.OPTIMIZE, parts), strict=True):
        for name, rows in result_rows(problem, batch, solved):
            tables.write(name, rows)
            if name == "policies":
                review.add(rows)
        if (evaluations := evaluate(problem, batch, solved)) is not None:
            tables.write("evaluations", evaluations)
        profits.append(profits_and_bounds(batch, solved))
        if settings.sensitivity.enabled:
            baselines.append(Baseline(batch, solved))
    tables.write_findings(review.findings())
    return baselines, [math.fsum(row) for row in np.hstack(profits)]


def _run_grids(
    problem: Problem,
    baselines: list[Baseline],
    scenarios: list[Scenario],
    options: Sensitivity,
    runner: Runner,
    tables: Tables,
) -> None:
    """Plan every batch again under every scenario, and write the results."""
    size = scenarios_per_task(problem, options.line_results)
    groups = [(piece, scenarios[piece]) for piece in _slices(len(scenarios), size)]
    work = list(product(groups, baselines))
    parts = [
        baseline.part(
            problem, labels.of_scenarios(piece, len(scenarios)), group, options.line_results
        )
        for (piece, group), baseline in work
    ]
    results = runner.fan_out(stages.SENSITIVITY, parts)
    corners = np.zeros(len(scenarios), np.int64)
    for ((piece, group), baseline), result in zip(work, results, strict=True):
        corners[piece] += corners_raised(result)
        for name, rows in sensitivity_rows(problem, baseline.batch, group, result):
            tables.write(name, rows)
    tables.write("scenarios", scenario_rows(scenarios, corners.tolist()))


def _run_drivers(
    problem: Problem,
    baselines: list[Baseline],
    drivers: list[str],
    options: Sensitivity,
    runner: Runner,
    tables: Tables,
) -> None:
    """Plan every batch again with each parameter lowered and raised, and write the swings."""
    size = max(1, scenarios_per_task(problem, line_results=False) // 2)  # two plans a driver
    groups = [drivers[piece] for piece in _slices(len(drivers), size)]
    work = list(product(groups, baselines))
    parts = [
        baseline.part(problem, labels.of_drivers(names), names, options.driver_step)
        for names, baseline in work
    ]
    for (names, baseline), swings in zip(work, runner.fan_out(stages.DRIVERS, parts), strict=True):
        tables.write("drivers", driver_rows(problem, *baseline, names, swings))


def _consignees_label(problem: Problem, batch: Batch) -> str:
    return labels.of_ids(problem.consignees["consignee_id"][batch.consignees], "consignee")


def _slices(count: int, size: int) -> list[slice]:
    """Cut `count` things into consecutive slices of at most `size`."""
    return [slice(first, first + size) for first in range(0, count, size)]

"""The stages that fan out over batches of consignees: cut the work up, and write what returns."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.flows import labels, stages
from consignflow.flows.engines.runner import Runner
from consignflow.flows.engines.stage import Part
from consignflow.schemas.grids import SERVICE_GRID, Grid
from consignflow.schemas.settings import Sensitivity, Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.inherit import given_count
from consignflow.tasks.models import choose_model
from consignflow.tasks.optimize import (
    Batch,
    Production,
    Solved,
    evaluate,
    parameter_rows,
    policy_rows,
    profits_and_bounds,
    published,
    split,
    summary_rows,
    terms_rows,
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
from consignflow.tasks.top_ups import POLICY_COLUMNS

_SUMMARY_ROWS = 10_000
"""Batches' summaries are gathered to so many rows, since far fewer take as long to audit."""


class Baseline(NamedTuple):
    """A batch and its best policies in each case, from which scenarios and drivers start."""

    batch: Batch
    solved: dict[int, Solved]

    def part(self, problem: Problem, covers: str, *arguments: object) -> Part:
        """A part of a fan-out that works on this batch. `covers` begins its label."""
        label = f"{covers}, {_consignees_label(problem, self.batch)}"
        return Part((self.batch, self.solved, *arguments), label, self.batch.first_consignee)


def optimize_and_vary(
    problem: Problem,
    production: Production | None,
    settings: Settings,
    runner: Runner,
    tables: Tables,
) -> tuple[Outcome, pl.DataFrame | None]:
    """Run the stages optimize_batch, sensitivity and drivers, and write their tables.

    `production` is None under the paper's model. Returns the number of scenarios, and the
    recommended plan's profit with its upper bound, in money a year; and, on a calendar, what the
    top-ups need of each line's recommended policy.
    """
    model = choose_model(settings)
    tables.audit.policy_limits = model.policy_limits
    tables.audit.all_cases = settings.output.policy_rows == "all"
    tables.write("parameter_sources", problem.sources)
    solved = _solve(problem, production, settings, runner)
    baselines, (profit, best, bound), policies = _write_policies(problem, solved, settings, tables)
    scenarios = expand(_grids(problem, settings)) if settings.sensitivity.enabled else []
    if scenarios:
        _run_grids(problem, baselines, scenarios, settings.sensitivity, runner, tables)
        if settings.sensitivity.drivers:
            drivers = [name for name in DRIVERS if name not in model.checks.unused_parameters]
            _run_drivers(problem, baselines, drivers, settings.sensitivity, runner, tables)
    tables.audit.check_totals(problem.labels.height, problem.consignees.height, len(scenarios))
    best = max(best, profit)  # where the search ends without a proof, the kept plan may win
    bound = best + production.gap if production else bound
    cost_of_keeping = best - profit if production and production.kept else None
    return Outcome(len(scenarios), profit, bound, cost_of_keeping), policies


def recommended_levels(
    problem: Problem,
    production: Production | None,
    settings: Settings,
    runner: Runner,
) -> pl.DataFrame:
    """Run the stage optimize_batch, and keep only what the backtest replays."""
    return pl.concat(
        rows.select(*POLICY_COLUMNS, "order_up_to")
        for baseline in _solve(problem, production, settings, runner)
        for rows in policy_rows(problem, *baseline, all_cases=False)
    )


def _grids(problem: Problem, settings: Settings) -> list[Grid]:
    """Give the scenario grids to run.

    If the settings name none and every line has a fill rate, a grid of fill rates is added.
    """
    is_served = given_count(problem.numbers, "fill_rate") == problem.numbers.height
    return settings.grids + [SERVICE_GRID] * (
        is_served and "grids" not in settings.model_fields_set
    )


def _solve(
    problem: Problem, production: Production | None, settings: Settings, runner: Runner
) -> Iterator[Baseline]:
    """Find the best policies of every batch, in the order of the consignees."""
    mathematics = choose_model(settings).mathematics
    batches = split(problem, mathematics, settings.execution.batch_lines, production)
    parts = [
        Part((batch,), _consignees_label(problem, batch), batch.first_consignee)
        for batch in batches
    ]
    for batch, solved in zip(batches, runner.fan_out(stages.OPTIMIZE, parts), strict=True):
        yield Baseline(batch, solved)


def _write_policies(
    problem: Problem, batches: Iterator[Baseline], settings: Settings, tables: Tables
) -> tuple[list[Baseline], list[float], pl.DataFrame | None]:
    """Write each batch's policies as it is solved.

    Returns them if the scenarios will need them; the sums of the consignees' recommended profits,
    best profits and bounds; and, on a calendar, POLICY_COLUMNS of the recommended policies.
    """
    baselines, profits, review = [], [], choose_model(settings).new_review()
    recommended, all_cases = [], settings.output.policy_rows == "all"
    summaries: list[pl.DataFrame] = []
    for batch, best in batches:
        solved = published(best)
        summaries.append(summary_rows(problem, batch, solved))
        is_last = batch.consignees.stop == problem.consignees.height
        if is_last or sum(map(len, summaries)) >= _SUMMARY_ROWS:
            summary, summaries = pl.concat(summaries, rechunk=True), []
            tables.write("consignee_summary", summary)
            tables.write("terms", terms_rows(summary))
        for rows in parameter_rows(problem, batch):
            tables.write("parameters", rows)
        for rows in policy_rows(problem, batch, solved, all_cases):
            tables.write("policies", rows)
            review.add(rows)
            if settings.calendar:
                recommended.append(rows.select(POLICY_COLUMNS).filter(rows["recommended"]))
        if (evaluations := evaluate(problem, batch, solved)) is not None:
            tables.write("evaluations", evaluations)
        profits.append([profits_and_bounds(batch, solved)[0], *profits_and_bounds(batch, best)])
        if settings.sensitivity.enabled:
            afresh = {case: replace(plan, keeping=None) for case, plan in best.items()}
            baselines.append(Baseline(replace(batch, kept=None), afresh))
    tables.write_findings(review.findings())
    sums = [math.fsum(row) for row in np.hstack(profits)]
    return baselines, sums, pl.concat(recommended) if recommended else None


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

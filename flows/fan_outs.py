"""The optimisation as a fan-out over batches of consignees: cut the work up, write what returns."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.flows import labels, stages
from consignflow.flows.engines.runner import Runner
from consignflow.flows.engines.stage import Part
from consignflow.flows.models import choose_model
from consignflow.flows.what_ifs import SolvedBatch, run_what_ifs
from consignflow.schemas.settings import Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import (
    Batch,
    SharedRuns,
    evaluate,
    parameter_rows,
    policy_rows,
    profits_and_bounds,
    published,
    split,
    summary_rows,
    terms_rows,
)
from consignflow.tasks.plan import POLICY_COLUMNS
from consignflow.tasks.publish import Outcome, Tables

_SUMMARY_ROWS = 10_000
"""Batches' summaries are gathered to so many rows, since far fewer take as long to audit."""


def optimize_and_vary(
    problem: Problem,
    production: SharedRuns | None,
    settings: Settings,
    runner: Runner,
    tables: Tables,
) -> tuple[Outcome, pl.DataFrame | None]:
    """Run the stage optimize_batch and any what-ifs, and write their tables.

    `production` is None under the paper's model. Returns the number of scenarios, and the
    recommended plan's profit with its upper bound, in money a year; and, on a calendar, what the
    top-ups need of each line's recommended policy.
    """
    model = choose_model(settings)
    tables.audit.policy_limits = model.policy_limits
    tables.audit.all_cases = settings.output.policy_rows == "all"
    tables.write("parameter_sources", problem.sources)
    tables.write("spreads_in_force", problem.spreads_in_force)
    solved = _solve(problem, production, settings, runner)
    baselines, (profit, best, bound), policies = _write_policies(problem, solved, settings, tables)
    scenarios = 0
    if settings.sensitivity.enabled:
        scenarios = run_what_ifs(problem, production, baselines, settings, runner, tables)
    tables.audit.check_totals(problem.labels.height, problem.consignees.height, scenarios)
    best = max(best, profit)  # where the search ends without a proof, the kept plan may win
    bound = best + production.gap if production else bound
    cost_of_keeping = best - profit if production and production.kept else None
    return Outcome(scenarios, profit, bound, cost_of_keeping), policies


def recommended_levels(
    problem: Problem,
    production: SharedRuns | None,
    settings: Settings,
    runner: Runner,
) -> pl.DataFrame:
    """Run the stage optimize_batch, and keep only what the backtest replays."""
    return pl.concat(
        rows.select(*POLICY_COLUMNS, "order_up_to")
        for baseline in _solve(problem, production, settings, runner)
        for rows in policy_rows(problem, *baseline, all_cases=False)
    )


def _solve(
    problem: Problem, production: SharedRuns | None, settings: Settings, runner: Runner
) -> Iterator[SolvedBatch]:
    """Find the best policies of every batch, in the order of the consignees."""
    mathematics = choose_model(settings).mathematics
    batches = split(problem, mathematics, settings.execution.batch_lines, production)
    parts = [
        Part((batch,), _consignees_label(problem, batch), batch.first_consignee)
        for batch in batches
    ]
    for batch, solved in zip(batches, runner.fan_out(stages.OPTIMIZE, parts), strict=True):
        yield SolvedBatch(batch, solved)


def _write_policies(
    problem: Problem, batches: Iterator[SolvedBatch], settings: Settings, tables: Tables
) -> tuple[list[SolvedBatch], list[float], pl.DataFrame | None]:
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
            baselines.append(SolvedBatch(replace(batch, kept=None, baseline_policies=None), afresh))
    tables.write_findings(review.findings())
    sums = [math.fsum(row) for row in np.hstack(profits)]
    return baselines, sums, pl.concat(recommended) if recommended else None


def _consignees_label(problem: Problem, batch: Batch) -> str:
    return labels.of_ids(problem.consignees["consignee_id"][batch.consignees], "consignee")

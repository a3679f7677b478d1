"""Optimise a batch again in each of a list of scenarios, and compare with the baseline."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from consignflow.model.interface import Mathematics
from consignflow.model.profit import FIGURES, TOTALS
from consignflow.model.records import CASES, LIMIT_NAMES, ROUNDING, Flags, Floats, Records, Solution
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import Batch, Solved, columns, recommend, recommended_cases
from consignflow.tasks.sensitivity.baseline import Baseline
from consignflow.tasks.sensitivity.scenarios import Change, Scenario
from consignflow.tasks.sensitivity.workspace import Variant

_MEASURES = (*TOTALS, "profit_bound", "lead_time_days", "space_price", "lines_changed", "kept")
"""`kept` is the profit of the baseline's policies in the scenario."""
_CODES = ("status", "limited_by", "corners_raised")
# The default batch size in lines, and a task's budgets: line solves, result rows and scenarios.
_USUAL_BATCH, _TASK_LINES, _TASK_ROWS, _TASK_SCENARIOS = 50_000, 2_000_000, 400_000, 100
_MIRRORS_KEPT = 6
"""How many scenarios' plans may wait in memory for the one with α and β swapped."""
_STORAGE_EFFORT = 60
"""About how many times longer a line takes to solve in a shared warehouse."""


@dataclass(frozen=True)
class ScenarioResults:
    """A batch's results in some scenarios. The last axes are scenarios × cases."""

    figures: Floats
    """(_MEASURES, then _CODES) × consignees × scenarios × cases."""
    policies: Records | None
    """Lines × scenarios × cases; None unless line_results is set."""
    line_figures: dict[str, np.ndarray]
    """Columns of sensitivity_lines, in the shape of `policies`; empty without those."""


def scenarios_per_task(problem: Problem, line_results: bool) -> int:
    """Choose how many scenarios one task solves, to bound its time and memory.

    This fixes the order of the rows, so it must not depend on batch_lines or on workers.

    Args:
        problem: The whole input.
        line_results: Whether results are kept for each line, and not only for each consignee.

    Returns:
        The number of scenarios, at least 1.
    """
    lines = problem.numbers.height
    batch = max(min(lines, _USUAL_BATCH), np.diff(problem.starts).max())
    rows = len(CASES) * batch * (1 if line_results else problem.consignees.height / lines)
    is_shared = problem.consignees["storage_capacity"].is_not_null().any()
    effort = batch * (_STORAGE_EFFORT if is_shared else 1)
    return int(max(1, min(_TASK_LINES / effort, _TASK_ROWS / rows, _TASK_SCENARIOS)))


def run_scenarios(
    batch: Batch, solved: dict[int, Solved], scenarios: list[Scenario], line_results: bool
) -> ScenarioResults:
    """Optimise a batch again in each scenario, in all four cases. A worker runs this.

    Args:
        batch: The consignees to plan.
        solved: Their baseline plans, by case.
        scenarios: Consecutive scenarios from `expand`.
        line_results: Whether to keep each line's policy and figures too.

    Returns:
        The results as arrays, for `sensitivity_rows`.
    """
    baseline, mathematics = Baseline(batch, solved), batch.mathematics
    shape = (len(scenarios), len(CASES))
    lines = batch.numbers.height
    figures = np.empty((len(_MEASURES) + len(_CODES), len(batch.capacity), *shape))
    policies = np.empty((lines, *shape), mathematics.policy_type) if line_results else None
    line_figures: dict[str, np.ndarray] = {}

    plans: dict[int, Solution] = {}
    previous, to_come = None, {scenario.change for scenario in scenarios}
    mirrors: dict[Change, dict[int, Solution]] = {}
    for at, scenario in enumerate(scenarios):
        variant = baseline.changed_by(scenario)
        only_terms_differ = scenario.change.without_payment_terms() == previous
        previous = scenario.change.without_payment_terms()
        cases = CASES[1::2] if only_terms_differ else CASES  # 1 and 3 have no payment delay
        if mirror := mirrors.pop(scenario.change, None):
            plans = mirror
        else:
            plans = plans | baseline.best_plans(
                variant, cases, plans if only_terms_differ else None
            )
        to_come.discard(scenario.change)
        if (twin := scenario.change.mirrored()) in to_come and len(mirrors) < _MIRRORS_KEPT:
            mirrors[twin] = plans
        for column, case in enumerate(CASES):
            if case in cases:
                priced = baseline.totals(variant, case, plans[case], TOTALS)
                figures[:, :, at, column] = _measure(baseline, variant, priced, case)
            else:
                figures[:, :, at, column] = figures[:, :, at - 1, column]
            if policies is not None:
                policies[:, at, column] = best = plans[case].policies
                for name, cells in _by_line(mathematics, variant, best).items():
                    if name not in line_figures:
                        line_figures[name] = np.empty(policies.shape, cells.dtype)
                    line_figures[name][:, at, column] = cells
    return ScenarioResults(figures, policies, line_figures)


def _by_line(
    mathematics: Mathematics, variant: Variant, policies: Records
) -> dict[str, np.ndarray]:
    """Give the columns of sensitivity_lines that state and price a scenario's policies."""
    lines = variant.network.lines
    priced = mathematics.price(lines, variant.spreads, policies)
    cells = dict(zip(FIGURES, priced, strict=True))
    cells |= mathematics.describe(lines, policies, np.arange(len(lines)))
    return {
        name: cells[name] for name in OUTPUT_TABLES["sensitivity_lines"].by_name if name in cells
    }


def _measure(baseline: Baseline, variant: Variant, solved: Solved, case: int) -> list[np.ndarray]:
    """Give _MEASURES and _CODES of one case of a scenario, each by consignee."""
    (policies, outcomes), profit = solved.plan, solved.profit
    firsts, kept = variant.network.starts[:-1], baseline.solved[case].plan.policies
    kept_profit, lines_changed = profit, np.zeros(len(firsts))
    if policies is not kept:
        kept_profit = baseline.kept_profit(variant, case)
        differs = baseline.batch.mathematics.differs(policies, kept)
        lines_changed = np.add.reduceat(differs, firsts, dtype=np.int64)
    measures = [
        *solved.totals,
        profit + outcomes["gap"],
        policies["lead_time_days"][firsts],
        outcomes["space_price"],
        lines_changed,
        kept_profit,
    ]
    return [
        *np.where(variant.feasible, measures, np.nan),
        columns.status_codes(solved.limited_by, outcomes["gap"], variant.feasible),
        solved.limited_by * variant.feasible,
        variant.corners_raised,
    ]


def corners_raised(result: ScenarioResults) -> np.ndarray:
    """Count the corners of fuzzy parameters that fell below zero and were clipped to it.

    Args:
        result: What `run_scenarios` returned for a batch.

    Returns:
        A count for each scenario, over all of the batch's lines.
    """
    return result.figures[-1, :, :, 0].sum(axis=0).astype(np.int64)


def sensitivity_rows(
    problem: Problem,
    batch: Batch,
    solved: dict[int, Solved],
    scenarios: list[Scenario],
    result: ScenarioResults,
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Make a batch's rows of the tables sensitivity and sensitivity_lines.

    Args:
        problem: The whole input, for ids and names.
        batch: The consignees that were planned.
        solved: Their baseline plans, by case.
        scenarios: The scenarios that were solved.
        result: What `run_scenarios` returned for them.

    Yields:
        A table's name and its rows. sensitivity_lines comes only if line results were kept, and has
            no rows for infeasible plans.
    """
    status, limited_by, corners = result.figures[len(_MEASURES) :]
    recommended = recommend(batch, result.figures[0])
    ids = np.array([scenario.id for scenario in scenarios])[:, None]
    each = len(scenarios) * len(CASES)

    def scenario_ids(shape: tuple[int, ...]) -> pl.Series:
        return pl.Series("scenario_id", np.broadcast_to(ids, shape).ravel())

    measures = dict(zip(_MEASURES, result.figures, strict=False))
    profit, kept = measures["profit"], measures.pop("kept")
    best = recommend(replace(batch, agreed=0 * batch.agreed), profit)
    plan_regret = _of(recommended, profit) - _of(recommended_cases(batch, solved)[:, None], kept)
    # Intervals chosen for all consignees together may cost one of them something.
    least = np.array([-np.inf if scenario.runs else 0.0 for scenario in scenarios])[:, None]
    leads = _without_rounding(_of(best, profit) - profit, profit)
    measures |= {
        "regret": np.maximum(profit - kept, 0.0),
        "plan_regret": np.maximum(_without_rounding(plan_regret, profit), least),
        "margin": np.fmin.reduce(np.where(leads > 0, leads, np.nan), axis=-1).repeat(len(CASES)),
    }
    yield (
        "sensitivity",
        columns.repeated(problem.consignees[batch.consignees], each).hstack(
            [
                scenario_ids(status.shape),
                *columns.case_columns(np.broadcast_to(CASES, status.shape)),
                *(
                    pl.Series(name, cells.ravel(), nan_to_null=True)
                    for name, cells in measures.items()
                ),
                pl.Series("best", best.ravel()),
                columns.named("status", columns.STATUSES, status),
                columns.named("limited_by", LIMIT_NAMES, limited_by),
                pl.Series("corners_raised", corners.ravel()),
                pl.Series("recommended", recommended.ravel()),
            ]
        ),
    )
    if result.policies is not None:
        lines = np.diff(batch.starts)
        rows = columns.repeated(problem.labels[batch.lines], each).hstack(
            [
                scenario_ids(result.policies.shape),
                *columns.policy_columns(result.policies.ravel(), result.line_figures),
                pl.Series("recommended", np.repeat(recommended, lines, axis=0).ravel()),
            ]
        )
        feasible = np.repeat(status != columns.INFEASIBLE, lines, axis=0)
        yield "sensitivity_lines", rows.filter(feasible.ravel())


def _of(is_chosen: Flags, by_case: Floats) -> Floats:
    """Repeat the chosen case's figure for all cases; NaN where none is chosen."""
    chosen = np.fmax.reduce(np.where(is_chosen, by_case, np.nan), axis=-1, keepdims=True)
    return np.broadcast_to(chosen, by_case.shape)


def _without_rounding(difference: Floats, profit: Floats) -> Floats:
    return np.where(np.abs(difference) <= ROUNDING * np.abs(profit), 0.0, difference)

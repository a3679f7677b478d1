"""A solved batch as rows of policies, parameters and consignee_summary."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from consignflow.model.profit import FIGURES
from consignflow.model.records import CASES, LIMIT_NAMES, Floats
from consignflow.schemas.parameters import PARAMETERS
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import columns
from consignflow.tasks.optimize.batches import Batch, line_records, spread_arrays
from consignflow.tasks.optimize.gain_ranges import GAIN_OFFSETS
from consignflow.tasks.optimize.solving import Solved, recommended_cases

_ROWS_AT_ONCE = 50_000


def parameter_rows(problem: Problem, batch: Batch) -> Iterator[pl.DataFrame]:
    """Give a batch's rows of the table parameters, a piece at a time."""
    numbers = batch.numbers.select(*PARAMETERS, "from_history", "from_defaults")
    return problem.labels[batch.lines].hstack(numbers).iter_slices(_ROWS_AT_ONCE)


def policy_rows(
    problem: Problem, batch: Batch, solved: dict[int, Solved], all_cases: bool = True
) -> Iterator[pl.DataFrame]:
    """Turn a solved batch into rows of the table policies, a piece at a time.

    Args:
        problem: The whole input, for ids and names.
        batch: The consignees that were planned.
        solved: Their best plans, by case.
        all_cases: Whether policies has all four cases of a line, or only the recommended one.

    Yields:
        Rows in the order of line and case.
    """
    mathematics, recommended = batch.mathematics, recommended_cases(batch, solved)
    # NumPy copies a record field by field, but plain bytes in one go.
    as_bytes = np.dtype((np.void, mathematics.policy_type.itemsize))
    by_line = np.repeat(recommended, np.diff(batch.starts), axis=0)
    # One consignee may have a million lines; their rows are made a piece at a time.
    lines_at_once = _ROWS_AT_ONCE // (len(CASES) if all_cases else 1)
    for first in range(0, batch.numbers.height, lines_at_once):
        piece = slice(first, first + lines_at_once)
        numbers, labels = batch.numbers[piece], problem.labels[batch.lines][piece]
        by_case = [solved[case].plan.policies[piece].view(as_bytes) for case in CASES]
        is_recommended = by_line[piece].ravel()
        written = slice(None) if all_cases else is_recommended
        policies = np.column_stack(by_case).ravel()[written].view(mathematics.policy_type)
        line_of = np.repeat(np.arange(numbers.height), len(CASES))[written]
        spreads = spread_arrays(numbers)
        lines = line_records(numbers, mathematics)
        figures = mathematics.price(lines, spreads, policies, line_of)
        # The limits ride along for the checks, and are not written.
        limits = ("max_cycle_days", "shelf_life_days", "min_delivery", "^staggered$", "min_run")
        rows = labels.hstack(numbers.select("max_stock", "pack_size", *limits))
        yield (rows[line_of] if all_cases else rows).hstack(
            [
                *columns.policy_columns(policies, mathematics.describe(lines, policies, line_of)),
                *columns.figure_columns(mathematics.figures, figures),
                pl.Series("recommended", is_recommended[written]),
            ]
        )


def profits_and_bounds(batch: Batch, solved: dict[int, Solved]) -> Floats:
    """Give each consignee's recommended profit, and an upper bound on it.

    Args:
        batch: The consignees.
        solved: Their best plans, by case.

    Returns:
        Money a year, as (profit, bound) × consignees. The bound is the most that any plan can earn
            in the consignee's agreed case or, if it has none, in any case.
    """
    profits = np.column_stack([solved[case].profit for case in CASES])
    bounds = profits + np.column_stack([solved[case].plan.outcomes["gap"] for case in CASES])
    recommended = recommended_cases(batch, solved)
    # A proven case that is not recommended is better by rounding at most.
    is_open = recommended | ((batch.agreed == 0)[:, None] & (bounds > profits))
    return np.array([profits[recommended], np.where(is_open, bounds, -np.inf).max(axis=1)])


def summary_rows(problem: Problem, batch: Batch, solved: dict[int, Solved]) -> pl.DataFrame:
    """Make a batch's rows of consignee_summary.

    Args:
        problem: The whole input, for ids and names.
        batch: The consignees that were planned.
        solved: Their best plans, by case.

    Returns:
        A row for each consignee and case, with the further columns that `terms_rows` needs.
    """
    cases, recommended = [solved[case] for case in CASES], recommended_cases(batch, solved)
    totals: Floats = np.stack([case.totals for case in cases], axis=-1)
    limited_by = np.column_stack([case.limited_by for case in cases])
    outcomes = np.column_stack([case.plan.outcomes for case in cases]).ravel()
    firsts = np.column_stack([case.plan.policies[batch.starts[:-1]] for case in cases]).ravel()
    status = columns.status_codes(limited_by.ravel(), outcomes["gap"])
    crisp = np.zeros((len(GAIN_OFFSETS), len(batch.agreed)))
    offsets = [crisp if case.gain_offsets is None else case.gain_offsets for case in cases]
    consignees = problem.consignees[batch.consignees]
    if batch.baseline is not None:
        consignees = consignees.hstack(batch.baseline)
    else:
        own = totals[:, np.arange(len(batch.agreed)), np.maximum(batch.agreed, 1) - 1]
        consignees = consignees.with_columns(
            baseline_profit=own[0], baseline_consignor_profit=own[FIGURES.index("consignor_profit")]
        )
    rows = columns.repeated(consignees, len(CASES)).hstack(
        [
            *columns.case_columns(firsts["case"]),
            *columns.figure_columns(batch.mathematics.figures, totals),
            *columns.figure_columns(list(GAIN_OFFSETS.values()), np.stack(offsets, axis=-1)),
            *(pl.Series(name, firsts[name]) for name in ("lead_time_days", "crash_cost")),
            columns.named("status", columns.STATUSES, status),
            columns.named("limited_by", LIMIT_NAMES, limited_by),
            pl.Series("lines", np.repeat(np.diff(batch.starts), len(CASES))),
            pl.Series("recommended", recommended.ravel()),
            pl.Series("profit_bound", totals[0].ravel() + outcomes["gap"]),
            pl.Series("space_price", outcomes["space_price"]),
        ]
    )
    return rows.with_columns(columns.snapped("space_used", pl.col("storage_capacity")))

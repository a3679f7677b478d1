"""Find the best policies of a batch of consignees, and turn them into result rows."""

from consignflow.tasks.optimize import columns
from consignflow.tasks.optimize.batches import Batch, line_records, split
from consignflow.tasks.optimize.evaluations import evaluate
from consignflow.tasks.optimize.production import plan_runs
from consignflow.tasks.optimize.results import profits_and_bounds, result_rows
from consignflow.tasks.optimize.review import Review
from consignflow.tasks.optimize.solving import (
    Solved,
    optimize_batch,
    recommend,
    recommended_cases,
    solve_case,
    with_totals,
)

__all__ = [
    "Batch",
    "Review",
    "Solved",
    "columns",
    "evaluate",
    "line_records",
    "optimize_batch",
    "plan_runs",
    "profits_and_bounds",
    "recommend",
    "recommended_cases",
    "result_rows",
    "solve_case",
    "split",
    "with_totals",
]

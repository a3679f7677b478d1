"""Find the best policies of a batch of consignees, and turn them into result rows."""

from consignflow.tasks.optimize import columns
from consignflow.tasks.optimize.batches import Batch, line_records, rules_of, split
from consignflow.tasks.optimize.evaluations import evaluate
from consignflow.tasks.optimize.results import recommended_cases, result_rows
from consignflow.tasks.optimize.solving import Solved, optimize_batch, recommend, solve_case, summed

__all__ = [
    "Batch",
    "Solved",
    "columns",
    "evaluate",
    "line_records",
    "optimize_batch",
    "recommend",
    "recommended_cases",
    "result_rows",
    "rules_of",
    "solve_case",
    "split",
    "summed",
]

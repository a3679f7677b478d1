"""Find the best policies of a batch of consignees, and turn them into result rows.

production.py    on a calendar, first: the production runs that tie the consignees together
batches.py       cuts the problem into batches, and turns frames into the model's arrays
solving.py       solves one batch in all four cases; this is what a worker runs
results.py       a solved batch as rows, with columns.py, terms.py, top_ups.py and evaluations.py
review.py        warns of a plan that is optimal and still implausible
"""

from consignflow.tasks.optimize import columns
from consignflow.tasks.optimize.batches import Batch, Production, line_records, split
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
    "Production",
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

"""Find the best policies of a batch of consignees, and turn them into result rows.

A *line* is one item at one consignee, a *case* is one of the four contracts, and a *batch* is a
group of whole consignees. The objective is both parties' joint profit, in money a year; the search
itself is in model/. Call `plan_runs` (on a calendar only) and `split`, then `optimize_batch`,
`policy_rows` and `summary_rows` for each batch.

mathematics.py   sets up the model that the settings ask for
production.py    on a calendar, first: the production runs that tie the consignees together
memory.py        with a schedule: the charges for changing the previous run's choices
batches.py       cuts the problem into batches, and turns frames into the model's arrays
solving.py       solves one batch in all four cases; this is what a worker runs
results.py       a solved batch as rows of the result tables
columns.py       the columns that several of those tables share
terms.py         each party's gain by a contract, and the rebates at which both accept it
gain_ranges.py   the range of that gain within the fuzzy parameters' ranges
evaluations.py   the profit of the policies in use today, against the best
review.py        warns of a plan that is optimal and still implausible
"""

from consignflow.tasks.optimize import columns
from consignflow.tasks.optimize.batches import Batch, SharedRuns, line_records, split
from consignflow.tasks.optimize.evaluations import evaluate
from consignflow.tasks.optimize.mathematics import mathematics_for
from consignflow.tasks.optimize.memory import Memory
from consignflow.tasks.optimize.production import plan_runs
from consignflow.tasks.optimize.results import (
    parameter_rows,
    policy_rows,
    profits_and_bounds,
    summary_rows,
)
from consignflow.tasks.optimize.review import Review
from consignflow.tasks.optimize.solving import (
    Solved,
    find_optima,
    optimize_batch,
    published,
    recommend,
    recommended_cases,
    solve_cases,
    with_totals,
)
from consignflow.tasks.optimize.terms import terms_rows

__all__ = [
    "Batch",
    "Memory",
    "Review",
    "SharedRuns",
    "Solved",
    "columns",
    "evaluate",
    "find_optima",
    "line_records",
    "mathematics_for",
    "optimize_batch",
    "parameter_rows",
    "plan_runs",
    "policy_rows",
    "profits_and_bounds",
    "published",
    "recommend",
    "recommended_cases",
    "solve_cases",
    "split",
    "summary_rows",
    "terms_rows",
    "with_totals",
]

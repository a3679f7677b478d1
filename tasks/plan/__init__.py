"""The dated plan: what to send and to make, and on which days. flows/dated_plan.py orders it.

Days are counted from 1970-01-01 and quantities are in units. A line, an item and a consignee are
known by their numbers in the `Policy`. Without a schedule, the plan has each line's next top-up,
no day is closed, and the consignor has all that is asked for.

The types:

context.py         PlanningContext: the planning date, the horizon and the working days
policy.py          Policy: the intervals, lead times, service goals and limits
opening_state.py   OpeningState: counts, open orders and runs, and the previous plan's days
movements.py       Movements: rows of goods that move, ordered or planned

The stages, in their order:

book_stock.py      → the lines with their book stock and open orders, where books are kept
expiry.py          → OpeningState without the units that will expire, and the exception expires
timetable/         → Timetable: the regular days of deliveries and production runs
requirements.py    → Movements: the deliveries that the consignees need
supply/            → Plan: the production runs, and the deliveries that they can supply
extra_trips.py     → Timetable: with the trips that pay; requirements and supply then run again
exceptions/        → what a planner should look at; unordered_runs.py finds a warning
late_sales.py      → a warning of new goods that sell past their shelf life
tables.py          → the result tables, each written once

firm.py dates the planner's own deliveries, and reasons.py explains each quantity.
The stages share projection.py, the stock by day under any movements, and blocks.py.
"""

from consignflow.tasks.plan.blocks import blocks_of_any_lines
from consignflow.tasks.plan.book_stock import start_from_books
from consignflow.tasks.plan.context import PlanningContext, planning_context
from consignflow.tasks.plan.exceptions import find_exceptions
from consignflow.tasks.plan.expiry import without_expiring
from consignflow.tasks.plan.extra_trips import add_extra_trips, keep_paying_trips
from consignflow.tasks.plan.late_sales import find_late_sales
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.opening_state import Counts, OpeningState, read_opening_state
from consignflow.tasks.plan.policy import POLICY_COLUMNS, Policy, dated_policy
from consignflow.tasks.plan.requirements import plan_requirements
from consignflow.tasks.plan.supply import Plan, plan_supply
from consignflow.tasks.plan.tables import plan_tables, ranked_exceptions
from consignflow.tasks.plan.timetable import choose_timetable

__all__ = [
    "POLICY_COLUMNS",
    "Counts",
    "Movements",
    "OpeningState",
    "Plan",
    "PlanningContext",
    "Policy",
    "add_extra_trips",
    "blocks_of_any_lines",
    "choose_timetable",
    "dated_policy",
    "find_exceptions",
    "find_late_sales",
    "keep_paying_trips",
    "plan_requirements",
    "plan_supply",
    "plan_tables",
    "planning_context",
    "ranked_exceptions",
    "read_opening_state",
    "start_from_books",
    "without_expiring",
]

"""Read the previous run. No other package looks into its tables.

stored.py       the stored run, and how its lines are set beside this run's
dated_plan.py   its delivery days and run days, and the production runs that it asked for
"""

from consignflow.tasks.previous.dated_plan import (
    PreviousRunDays,
    PreviousTurns,
    read_run_days,
    read_turns,
    runs_due,
    units_dispatched,
)
from consignflow.tasks.previous.stored import (
    DAMAGED,
    NOT_COMPARED,
    PREVIOUS_TABLES,
    PreviousRun,
    merged,
    side_by_side,
)

__all__ = [
    "DAMAGED",
    "NOT_COMPARED",
    "PREVIOUS_TABLES",
    "PreviousRun",
    "PreviousRunDays",
    "PreviousTurns",
    "merged",
    "read_run_days",
    "read_turns",
    "runs_due",
    "side_by_side",
    "units_dispatched",
]

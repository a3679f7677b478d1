"""Read the previous run. Only tasks/changes, which compares two whole runs, reads its tables too.

stored.py       the stored run, and how its lines are set beside this run's
inputs.py       what it recorded of its input, for the guards
choices.py      the intervals, lead times and contracts that it recommended
dated_plan.py   its delivery days and run days, and the production runs that it asked for
scorecard.py    its scorecard, to be carried on
"""

from consignflow.tasks.previous.choices import CHOICES, read_choices
from consignflow.tasks.previous.dated_plan import (
    PreviousRunDays,
    PreviousTurns,
    read_run_days,
    read_turns,
    runs_due,
    units_dispatched,
)
from consignflow.tasks.previous.inputs import PreviousInput, read_input, scan_parameters
from consignflow.tasks.previous.scorecard import read_scorecard
from consignflow.tasks.previous.stored import (
    DAMAGED,
    NOT_COMPARED,
    PREVIOUS_TABLES,
    PreviousRun,
    merged,
    side_by_side,
)

__all__ = [
    "CHOICES",
    "DAMAGED",
    "NOT_COMPARED",
    "PREVIOUS_TABLES",
    "PreviousInput",
    "PreviousRun",
    "PreviousRunDays",
    "PreviousTurns",
    "merged",
    "read_choices",
    "read_input",
    "read_run_days",
    "read_scorecard",
    "read_turns",
    "runs_due",
    "scan_parameters",
    "side_by_side",
    "units_dispatched",
]

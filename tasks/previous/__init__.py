"""Read the previous run. No other package looks into its tables.

stored.py       the stored run, and how its lines are set beside this run's
"""

from consignflow.tasks.previous.stored import (
    DAMAGED,
    NOT_COMPARED,
    PREVIOUS_TABLES,
    PreviousRun,
    merged,
    side_by_side,
)

__all__ = ["DAMAGED", "NOT_COMPARED", "PREVIOUS_TABLES", "PreviousRun", "merged", "side_by_side"]

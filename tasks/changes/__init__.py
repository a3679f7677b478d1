"""Compare two runs: which recommended policies differ, and why each consignee's profit does.

Lines (one item at one consignee) are matched by their ids. Only the runs' result tables are read,
so tonight's run and a stored one of any release are compared in the same way. Call `pair_runs`,
and then `compare_batch` for each of the comparison's batches.

runs.py            reads one run's plan, and refuses a damaged one
pairing.py         sets two runs' lines side by side, in batches of whole consignees
policy_changes.py  the table changes
causes.py          the causes of a change in profit, in their order
profit_changes.py  the table profit_changes: the amount of each cause
repricing.py       prices the earlier policies while their input changes, one cause at a time
shares.py          on a calendar, the totals by which lines share setups and deliveries
"""

import polars as pl

from consignflow.tasks.changes.pairing import Comparison, PairedBatch, pair_runs, pair_with_previous
from consignflow.tasks.changes.policy_changes import find_changes
from consignflow.tasks.changes.profit_changes import explain_profit
from consignflow.tasks.changes.runs import COMPARED_TABLES, ComparedRun, DamagedRunError

__all__ = [
    "COMPARED_TABLES",
    "ComparedRun",
    "Comparison",
    "DamagedRunError",
    "compare_batch",
    "pair_runs",
    "pair_with_previous",
]


def compare_batch(batch: PairedBatch) -> dict[str, pl.DataFrame]:
    """Give a batch's rows of the tables changes and profit_changes, by the table's name."""
    return {
        "changes": find_changes(batch.lines, batch.previous_run_id),
        "profit_changes": explain_profit(batch),
    }

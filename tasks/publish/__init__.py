"""Check the result tables, write them, and make the run visible in one step."""

from consignflow.tasks.publish.changes import compare, consignee_ranges, recommended_policies
from consignflow.tasks.publish.destination import Destination
from consignflow.tasks.publish.destinations import destination_at
from consignflow.tasks.publish.guards import Verdict, judge_input, previous_input
from consignflow.tasks.publish.policy_rules import calendar_limits, paper_limits
from consignflow.tasks.publish.run_record import Outcome, Run, run_row
from consignflow.tasks.publish.tables import ParquetTables, Tables, scan_table

__all__ = [
    "Destination",
    "Outcome",
    "ParquetTables",
    "Run",
    "Tables",
    "Verdict",
    "calendar_limits",
    "compare",
    "consignee_ranges",
    "destination_at",
    "judge_input",
    "paper_limits",
    "previous_input",
    "recommended_policies",
    "run_row",
    "scan_table",
]

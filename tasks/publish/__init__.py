"""Check the result tables, write them, and make the run visible in one step.

tables.py         takes each table a chunk at a time, in memory or as Parquet files
audit.py          checks each chunk, also by the model's policy_rules.py
run_record.py     a run's id, and its row in the table run
destination.py    locks the output, stages a run and makes it the latest: local.py or s3.py,
                  as destinations.py chooses
"""

from consignflow.tasks.publish.destination import Destination
from consignflow.tasks.publish.destinations import destination_at
from consignflow.tasks.publish.policy_rules import calendar_limits, paper_limits
from consignflow.tasks.publish.run_record import Outcome, Run, run_row
from consignflow.tasks.publish.tables import ParquetTables, Tables, scan_table

__all__ = [
    "Destination",
    "Outcome",
    "ParquetTables",
    "Run",
    "Tables",
    "calendar_limits",
    "destination_at",
    "paper_limits",
    "run_row",
    "scan_table",
]

"""Check the result tables, write them, and publish the nightly run atomically.

Get a `Destination` from `destination_at` and claim it. Write the tables to its staging folder with
`ParquetTables`, then publish: readers see the whole run or none of it. `Tables` makes the same
checks, and keeps the tables in memory.

tables.py         takes each table a chunk at a time, in memory or as Parquet files
audit.py          checks each chunk against its schema, and the tables against each other
policy_rules.py   each model's constraints, by which the audit checks the policies
run_record.py     a run's id, and its row in the table run
catalogue.py      lists the runs by planning date: which one to follow, and which to delete
destination.py    locks the output, stages a run and makes it the latest
local.py, s3.py   how that is done in a folder and on S3
destinations.py   chooses between those two, and finds a published run
stored.py         opens a published run, and checks that it is whole
"""

from consignflow.tasks.publish.catalogue import Catalogue, Listed
from consignflow.tasks.publish.destination import Destination
from consignflow.tasks.publish.destinations import destination_at, run_folder
from consignflow.tasks.publish.policy_rules import calendar_limits, paper_limits
from consignflow.tasks.publish.run_record import Outcome, Run, run_row
from consignflow.tasks.publish.stored import DamageError, StoredRun, open_run
from consignflow.tasks.publish.tables import ParquetTables, Tables, scan_table

__all__ = [
    "Catalogue",
    "DamageError",
    "Destination",
    "Listed",
    "Outcome",
    "ParquetTables",
    "Run",
    "StoredRun",
    "Tables",
    "calendar_limits",
    "destination_at",
    "open_run",
    "paper_limits",
    "run_folder",
    "run_row",
    "scan_table",
]

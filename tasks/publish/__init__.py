"""Check the result tables, write them, and make the run visible in one step."""

from consignflow.tasks.publish.changes import compare, recommended_policies
from consignflow.tasks.publish.choice import destination_at
from consignflow.tasks.publish.destination import Destination
from consignflow.tasks.publish.limits import paper_limits
from consignflow.tasks.publish.run_record import Run, run_row
from consignflow.tasks.publish.tables import ParquetTables, Tables

__all__ = [
    "Destination",
    "ParquetTables",
    "Run",
    "Tables",
    "compare",
    "destination_at",
    "paper_limits",
    "recommended_policies",
    "run_row",
]

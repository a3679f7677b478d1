"""Check the result tables, write them, and make the run visible in one step."""

from consignflow.tasks.publish.changes import compare, recommended_policies
from consignflow.tasks.publish.destination import Destination
from consignflow.tasks.publish.local import LocalFolder
from consignflow.tasks.publish.run_record import Run, run_row
from consignflow.tasks.publish.s3 import S3Prefix
from consignflow.tasks.publish.tables import ParquetTables, Tables

__all__ = [
    "Destination",
    "LocalFolder",
    "ParquetTables",
    "Run",
    "S3Prefix",
    "Tables",
    "compare",
    "recommended_policies",
    "run_row",
]

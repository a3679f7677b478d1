"""Say what a stored run found: as text, and as one HTML page."""

from consignflow.tasks.report.overview import as_text, summarise
from consignflow.tasks.report.page import write_report

__all__ = ["as_text", "summarise", "write_report"]

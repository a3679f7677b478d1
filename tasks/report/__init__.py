"""Say what a stored run found: as text, and as one HTML page."""

from consignflow.tasks.report.on_calendar import calendar_sections
from consignflow.tasks.report.overview import summarise
from consignflow.tasks.report.paper_lines import paper_sections
from consignflow.tasks.report.rendering import ModelSections, write_report
from consignflow.tasks.report.summary import as_text

__all__ = [
    "ModelSections",
    "as_text",
    "calendar_sections",
    "paper_sections",
    "summarise",
    "write_report",
]

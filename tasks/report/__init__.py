"""Describe a nightly run from its stored tables: as a text summary, and as one HTML page.

`summarise` reads the headline figures, which `as_text` and `write_report` present. A line is one
item at one consignee, and a case is one of the four contracts in `schemas.outputs.CONTRACTS`.

- overview.py: the headline figures.
- summary.py: the text summary; agenda.py sums the coming week's work for it.
- rendering.py: fills the Jinja templates in page/, with sections from the modules below.
- totals.py, parties.py, plan_table.py: the plan as a whole, by party, and line by line.
- books.py: what is to invoice, and the latest statements.
- endings.py: the profit that closures and delistings end, for the table run.
- causes.py: why profit changed since the previous run.
- break_evens.py, gain_ranges.py: when the best contract changes, and whether its gain is safe.
- drivers.py, what_ifs.py, axes.py: the tornado chart, and the scenario grids with their axes.
- paper_lines.py, on_calendar/: what only the paper's model or the calendar model can show.
- figures.py, listing.py, wording.py: Plotly specifications, searchable tables and plain words.
"""

from consignflow.tasks.report.agenda import read_agenda
from consignflow.tasks.report.causes import profit_causes
from consignflow.tasks.report.endings import ending_profit
from consignflow.tasks.report.on_calendar import calendar_sections
from consignflow.tasks.report.overview import summarise
from consignflow.tasks.report.paper_lines import paper_sections
from consignflow.tasks.report.rendering import ModelSections, write_report
from consignflow.tasks.report.summary import ALARM, alert_lines, as_text, worst_exceptions

__all__ = [
    "ALARM",
    "ModelSections",
    "alert_lines",
    "as_text",
    "calendar_sections",
    "ending_profit",
    "paper_sections",
    "profit_causes",
    "read_agenda",
    "summarise",
    "worst_exceptions",
    "write_report",
]

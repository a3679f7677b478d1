"""One consignee's statement for one period, as a file to send to them.

- choosing.py: finds the statement that --period names.
- content.py: puts it in words and rows. Only what is named there reaches the consignee.
- writing.py: writes that as a workbook, or as a page from statement.html.
"""

from consignflow.tasks.export.statement.content import read_statement
from consignflow.tasks.export.statement.writing import STATEMENT_WRITERS

__all__ = ["STATEMENT_WRITERS", "read_statement"]

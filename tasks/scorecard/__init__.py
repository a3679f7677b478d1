"""Set each week's forecast and planned arrivals beside what was sold and delivered.

weeks.py     which weeks a run keeps, and which it plans anew
actuals.py   what was sold and delivered in the past ones
rows.py      the rows of the table scorecard
"""

from consignflow.tasks.scorecard.rows import outlook, scorecard_rows

__all__ = ["outlook", "scorecard_rows"]

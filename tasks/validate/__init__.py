"""Find everything that is wrong with the input, and report it all at once.

It is two stages, since demand is estimated from checked rows, and lines are checked on that demand:

input_stage.py   the stage validate, before estimate. Its checks are in
    tables/      on one table by itself: cells, rows, ids, totals, events
    history/     on the sales history's rows and dates, and on a user's forecast's periods
    books/       on goods_movements, and all that the consignment books are kept from
lines_stage.py   the stage validate_lines, after estimate. Its checks are in
    lines/       on the lines with their parameters, and on ids across tables
near_misses.py   finds the id that a mistyped one was meant to be

A check goes by a table's `rows_are` and its columns' `role`, so it serves every table of a kind.
One that also gives a value takes `findings` last, and adds to them.
"""

from consignflow.tasks.validate.input_stage import NO_ROWS, CheckedInput, validate
from consignflow.tasks.validate.lines.for_calendar import calendar_checks
from consignflow.tasks.validate.lines.for_paper import paper_checks
from consignflow.tasks.validate.lines_stage import Validated, validate_lines
from consignflow.tasks.validate.tables.model_input import ModelChecks

__all__ = [
    "NO_ROWS",
    "CheckedInput",
    "ModelChecks",
    "Validated",
    "calendar_checks",
    "paper_checks",
    "validate",
    "validate_lines",
]

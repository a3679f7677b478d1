"""Checks that each row of a history is a sale, counted once, with a quantity that is true.

checks.py           all of them, in order
totals.py           lines that are sums of other lines
repeats.py          files and blocks of rows that repeat others
twins.py            ids that differ only in leading zeros or letter case
meanings.py         a wrong sign, and amounts given as prices
running_totals.py   quantities that are cumulative
reversals.py        sales that were cancelled later
outliers.py         typing errors in quantities
access.py           reading and changing a few rows without copying the rest
"""

from consignflow.tasks.validate.history.rows.checks import check_quantities, check_rows

__all__ = ["check_quantities", "check_rows"]

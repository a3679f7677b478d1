"""Checks that each row of a history is a sale, counted once, with a quantity that is true.

checks.py   all of them, in order
"""

from consignflow.tasks.validate.history.rows.checks import check_quantities, check_rows

__all__ = ["check_quantities", "check_rows"]

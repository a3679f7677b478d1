"""Checks that each row of a history is a sale, counted once, with a quantity that is true.

totals.py           lines that are sums of other lines
repeats.py          files and blocks of rows that repeat others
twins.py            ids that differ only in leading zeros or letter case
meanings.py         a wrong sign, amounts given as prices, and quantities that are cumulative
reversals.py        sales that were cancelled later
outliers.py         typing errors in quantities
access.py           reading and changing a few rows without copying the rest
"""

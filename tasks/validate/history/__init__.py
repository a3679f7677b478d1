"""Checks on the sales history's rows, before anything is estimated from them.

checking.py        all of them, in order, and a note that says back what was read
dates.py           the rows and units of each day
swapped_dates.py   days and months that a spreadsheet has swapped
rows/              rows that repeat others, and quantities that are not what they seem
periods.py         one grid of whole periods for all consignees, from:
reporters.py       which consignees report alike
changes.py         where their interval changes
intervals.py       whether dates are those of totals, and of which periods
"""

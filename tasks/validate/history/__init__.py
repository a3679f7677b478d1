"""Checks on the sales history's rows, before anything is estimated from them.

checking.py   all of them, in order
periods.py    whether the rows are invoice lines or totals, and of which periods
"""

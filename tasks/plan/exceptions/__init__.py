"""The stage exceptions: what a planner should look at, all derived from the finished plan.

stage.py          gathers the kinds; each gives rows of `line`, `day`, `units` and `message`
stock_outs.py     runs_out
remedies.py       what can still be done: when goods can come, and who has some to spare
cuts.py           cut_to_fit and short_at_consignor
firm_limits.py    firm_breaks_limit
excess.py         excess and not_selling
silent_stock.py   count_needed
wording.py        dates, units and names as they stand in a message
"""

from consignflow.tasks.plan.exceptions.stage import find_exceptions

__all__ = ["find_exceptions"]

"""Work out each line's next top-up from its policy, its forecast and its stock, on a calendar.

The sizes come from model/inventory/.

planning.py        the stage: from frames to the model's arrays, a block of lines at a time
stock.py           the counts and open orders that the top-ups start from
delivery_days.py   chooses each consignee's regular days, and each line's turns
memory.py          reads the days that the previous run gave each line
urgency.py         finds how soon the lines that have no days yet need goods
timetable.py       moves the regular days off closed days, and dates the deliveries
blocks.py          cuts the lines into blocks whose forecast fits in memory
dispatches.py      with a schedule: all that leaves within its weeks, and after them
excess.py          finds stock far above what a line needs
results.py         the rows of top_ups, next_deliveries and exceptions
"""

from consignflow.tasks.top_ups.blocks import line_blocks
from consignflow.tasks.top_ups.dispatches import Dispatches
from consignflow.tasks.top_ups.planning import POLICY_COLUMNS, TopUps, plan_top_ups, terms_of
from consignflow.tasks.top_ups.stock import counted_stock

__all__ = [
    "POLICY_COLUMNS",
    "Dispatches",
    "TopUps",
    "counted_stock",
    "line_blocks",
    "plan_top_ups",
    "terms_of",
]

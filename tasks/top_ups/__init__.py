"""Work out each line's next top-up from its policy, its forecast and its stock, on a calendar.

The sizes come from model/top_ups/.

planning.py        the stage: from frames to the model's arrays, a block of lines at a time
delivery_days.py   chooses each consignee's days, and each line's turns
blocks.py          cuts the lines into blocks whose forecast fits in memory
results.py         the rows of top_ups, next_deliveries and exceptions
"""

from consignflow.tasks.top_ups.blocks import line_blocks
from consignflow.tasks.top_ups.planning import POLICY_COLUMNS, plan_top_ups, terms_of

__all__ = ["POLICY_COLUMNS", "line_blocks", "plan_top_ups", "terms_of"]

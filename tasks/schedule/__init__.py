"""Date and size the production runs that cover the dispatches, and share any shortfall.

The arithmetic is in model/supply/.

regular_days.py   places each item's regular runs, or takes their days over from the previous run
planning.py       the stage: from frames to the model's arrays, a block of items at a time
items.py          each item's terms of production, gathered from its lines
own_stock.py      the consignor's stock and open runs, and the runs that should have been ordered
reserves.py       what a run adds for the error of the forecast
shelves.py        projects the stock at the consignees day by day
visits.py         the deliveries that could make up for a cut, and the room that they find
results.py        the rows of production_runs and deliveries; top_ups and exceptions, amended
"""

from consignflow.tasks.schedule.planning import Scheduled, plan_schedule
from consignflow.tasks.schedule.regular_days import run_days

__all__ = ["Scheduled", "plan_schedule", "run_days"]

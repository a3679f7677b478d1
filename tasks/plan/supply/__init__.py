"""The stage supply: the production runs that cover the requirements, and what they cannot cover.

The arithmetic is in model/supply/.

stage.py          the stage and its Plan, a block of items at a time
items.py          each item's terms of production, its opening stock and its open runs
later_demand.py   what leaves after the horizon, which the last runs must cover too
open_orders.py    the orders that have not left, and cannot be sent on their day
reserves.py       what a run adds for the error of the forecast
visits.py         the deliveries among which a short item is shared, and the room that they find
holding_cost.py   prices the stock that the schedule adds at the consignor
"""

from consignflow.tasks.plan.supply.stage import Plan, plan_supply

__all__ = ["Plan", "plan_supply"]

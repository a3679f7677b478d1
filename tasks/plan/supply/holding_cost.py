"""Price the stock that a schedule adds at the consignor, beyond what the policy allows for."""

import math

import numpy as np

from consignflow.model.records import DAYS_PER_YEAR, Floats, Integers
from consignflow.model.supply.holding import added_stock
from consignflow.model.supply.records import ItemTerms, Reserves
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.supply.items import item_blocks


def held_units(
    policy: Policy, items: ItemTerms, next_dispatch: Integers, reserves: Reserves
) -> Floats:
    """Give each item's mean reserve, with the mean stock that waits for its lines' turns."""
    item, every = policy.lines.item, policy.lines.interval
    demand, wait = policy.lines.demand / DAYS_PER_YEAR, next_dispatch - items.next_day[item]
    held = reserves.units(items.next_day, items.next_day + items.interval)
    for block in item_blocks(policy, int(items.interval.max())):
        own, at = items.within(block), np.flatnonzero((item >= block.start) & (item < block.stop))
        held[block] += added_stock(
            own.interval, own.load, item[at] - block.start, demand[at], every[at], wait[at]
        )
    return held


def priced(held: Floats, price: Floats, policy: Policy) -> float:
    """Sum the items' units at a price that is given by line."""
    return max(math.fsum(held * policy.mean_by_item(price)), 0.0)

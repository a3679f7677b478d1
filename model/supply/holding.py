"""The consignor's mean stock in an average cycle, given the days on which the lines are served."""

import numpy as np

from consignflow.model.records import Floats, Integers


def added_stock(
    interval: Integers,
    load: Floats,
    item: Integers,
    demand: Floats,
    delivery_days: Integers,
    wait: Integers,
) -> Floats:
    """Give each item's mean stock in units, less that of the policy.

    The policy has every line dispatched to as soon as its goods are made. Here demand is steady
    too, but the days are the schedule's, and the stock is the least that is never negative.

    Args:
        interval: By item, T in days.
        load: By item, ρ: a run lasts ρ·T.
        item: By line, its item.
        demand: By line, in units a day.
        delivery_days: By line, R.
        wait: By line, the days from the start of any run of its item to any of its dispatches.
    """
    count, run, busy = len(interval), interval[item], load[item]
    every, day = np.minimum(run, delivery_days), np.arange(interval.max())
    dispatched = np.zeros((count, len(day)))
    for gap in np.unique(every):
        at = every == gap
        once = np.bincount(item[at] * gap + wait[at] % gap, demand[at] * gap, count * gap)
        dispatched += once.reshape(count, gap)[:, day % gap]
    is_within = day < interval[:, None]
    gone, size = (dispatched * is_within).cumsum(axis=1), np.bincount(item, demand) * interval
    length = (load * interval)[:, None]
    done = np.where(day >= length, 1.0, day / length.clip(min=1e-9))
    opening = np.max(gone - size[:, None] * done, axis=1, where=is_within, initial=0.0)
    mean = opening + size * (1 - load / 2) - np.sum(gone, axis=1, where=is_within) / interval
    found: Floats = (
        mean - np.bincount(item, demand * (busy * every + (1 - busy) * (run - every))) / 2
    )
    return found

"""Find how soon the lines that have no delivery days yet need goods."""

import numpy as np

from consignflow.model.inventory.balance import project_stock
from consignflow.model.records import Flags, Floats
from consignflow.model.supply.levelling import Urgency
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.projection import StockProjector, first_marked_day

_LOST = 2**31
"""As the day from which unmet demand waits: never."""


def urgency_of(projector: StockProjector, is_free: Flags, worth: Floats) -> Urgency:
    """Project each count with its open orders, until the latest day that a first delivery may get.

    Args:
        projector: Projects the stock.
        is_free: By line, whether its days are yet to be chosen. One without a count is not urgent.
        worth: By line, the money that it sells a day.
    """
    policy, state, context = projector.policy, projector.state, projector.context
    working, today = context.working, context.today
    counts, lead_days = state.counts, policy.lead_days
    regular = today + np.arange(policy.lines.interval.max())
    leaves_on = np.maximum(working.on_or_before(regular), working.on_or_after(regular[:1]))
    opens_on = working.on_or_after(np.arange(today, leaves_on[-1] + lead_days.max() + 1))
    latest = opens_on[leaves_on[policy.lines.interval - 1] + lead_days - today]
    stop_day, lines = np.maximum(latest, counts.day) + 1, np.flatnonzero(is_free & counts.is_known)
    low_on, empty_on, no_deliveries = stop_day.copy(), stop_day.copy(), Movements.none()

    def find(block: slice) -> None:
        at = lines[block]
        first, opening, arrivals, _, demand = projector.flows(at, no_deliveries, stop_day[at])
        ahead = np.arange(today, first + demand.shape[1])
        for found, floor in ((low_on, policy.lines.safety_stock[at]), (empty_on, 0.0)):
            unmet = project_stock(opening - floor, arrivals, demand, stop_day[at] - first, _LOST)[1]
            found[at] = first_marked_day(ahead, unmet[:, today - first :] > 0, found[at])

    projector.in_blocks(find, lines, stop_day[lines])
    return Urgency(today, worth, low_on, empty_on, lead_days, leaves_on, opens_on)

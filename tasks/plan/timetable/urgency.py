"""Find how soon the lines that have no delivery days yet need goods."""

from dataclasses import replace

import numpy as np

from consignflow.model.records import Flags, Floats, Integers
from consignflow.model.supply.levelling import Urgency
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.projection import StockProjector, first_marked_day


def urgency_of(projector: StockProjector, is_free: Flags, worth: Floats) -> Urgency:
    """Project each count with its open orders, until the latest day that a first delivery may get.

    Args:
        projector: Projects the stock.
        is_free: By line, whether its days are yet to be chosen. One without a count is not urgent.
        worth: By line, the money that it sells a day.
    """
    policy, state, context = projector.policy, projector.state, projector.context
    working, today, counts, lead_days = (
        context.working,
        context.today,
        state.counts,
        policy.lead_days,
    )
    regular = today + np.arange(policy.lines.interval.max())
    leaves_on = np.maximum(working.on_or_before(regular), working.on_or_after(regular[:1]))
    opens_on = working.on_or_after(np.arange(today, leaves_on[-1] + lead_days.max() + 1))
    latest = opens_on[leaves_on[policy.lines.interval - 1] + lead_days - today]
    stop_day, lines = np.maximum(latest, counts.day) + 1, np.flatnonzero(is_free & counts.is_known)

    def first_day_below(floor: Floats | float) -> Integers:
        """Give the first day on which each line's demand would take it below `floor`."""
        usable = replace(state, counts=counts._replace(on_hand=counts.on_hand - floor))
        above = replace(projector, state=usable, context=replace(context, is_lost=True))
        day = stop_day.copy()

        def find(block: slice) -> None:
            at = lines[block]
            stock = above.project(at, Movements.none(), stop_day[at]).since(today)
            day[at] = first_marked_day(stock.days, stock.unmet > 0, stop_day[at])

        projector.in_blocks(find, lines, stop_day[lines])
        return day

    low_on, empty_on = first_day_below(policy.lines.safety_stock), first_day_below(0.0)
    return Urgency(today, worth, low_on, empty_on, lead_days, leaves_on, opens_on)

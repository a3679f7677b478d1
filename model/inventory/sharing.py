"""Share too little room among the lines of one delivery, by max-min fairness.

Every line is filled to the same share of the stock that it should have after the delivery, so the
emptiest are served first. A line whose next pack does not fit stops there, and the others go on.
"""

from consignflow.model.compiled import helper, inlined
from consignflow.model.inventory.records import TOLERANCE
from consignflow.model.inventory.sizing import rounded_down, step_of
from consignflow.model.records import Record, Records

_HALVINGS, _MOST_ROUNDS = 45, 12


@helper
def share_room(lines: Records, top_ups: Records, room: float) -> None:
    """Cut the top-ups' quantities until they take no more than `room`, in units of space."""
    if _space(lines, top_ups, 0.0, 0.0) <= room:
        return
    for top_up in top_ups:
        if lines[top_up.line].unit_space > 0.0:
            top_up.quantity = 0.0
    for _ in range(_MOST_ROUNDS):
        free = room - _space(lines, top_ups, 0.0, 0.0)
        if free <= TOLERANCE * abs(room):
            return
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            share = (low + high) / 2
            if _space(lines, top_ups, share, free) <= room:
                low = share
            else:
                high = share
        for top_up in top_ups:
            top_up.quantity = _at_share(lines[top_up.line], top_up, low, free)
        # Of the lines whose next packs are due at the same share, some may still fit.
        left = room - _space(lines, top_ups, 0.0, 0.0)
        for top_up in top_ups:
            line = lines[top_up.line]
            more = _at_share(line, top_up, high, free) - top_up.quantity
            if more * line.unit_space <= left:
                top_up.quantity += more
                left -= more * line.unit_space
        if high == 1.0:
            return


@inlined
def _at_share(line: Record, top_up: Record, share: float, free: float) -> float:
    """Give the quantity that fills a line to a share of its aim, if a pack fits the free space."""
    step = step_of(line)
    if share == 0.0 or step * line.unit_space > free:
        return float(top_up.quantity)
    # A pack is due once the line falls short by any part of it, so that an empty line gets one.
    lacking = share * (top_up.peak_without + top_up.fitting) - top_up.peak_without
    due = rounded_down(lacking + step * (1.0 - 2 * TOLERANCE), step)
    return float(max(min(due, top_up.fitting), top_up.quantity))


@helper
def _space(lines: Records, top_ups: Records, share: float, free: float) -> float:
    """Give the space that the top-ups take at a share; at 0, with their quantities as they are."""
    space = 0.0
    for top_up in top_ups:
        line = lines[top_up.line]
        space += line.unit_space * _at_share(line, top_up, share, free)
    return space

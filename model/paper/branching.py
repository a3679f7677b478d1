"""The branch-and-bound tree of storage.py: each node confines one integer of one line to a range.

The integers are n, m, k and the number of packs in a shipment.
"""

import math

import numpy as np

from consignflow.model.compiled import helper, inlined
from consignflow.model.paper.curve import read_choice
from consignflow.model.paper.space_price import FITTING, OVERFULL, space
from consignflow.model.records import Records

SHIPMENTS, PAYMENTS, DELAYED, SIZE = range(4)
"""The quantities that a node can confine."""
NO_PARENT = NO_LINE = -1

NODE = np.dtype(
    [
        ("parent", np.int64),  # a root has none: it stands for a lead time, and confines nothing
        ("corner", np.int64),  # the breakpoint of that lead time
        ("line", np.int64),
        ("quantity", np.int64),
        ("lowest", np.float64),
        ("highest", np.float64),
        ("bound", np.float64),  # no plan in the node costs less; infinite once it is explored
        ("price", np.float64),  # of space: the parent's at first, then its own
    ],
    align=True,
)


@inlined
def most_promising(nodes: Records, count: int) -> int:
    """The node with the lowest bound among the first `count`."""
    node = 0
    for other in range(1, count):
        if nodes[other].bound < nodes[node].bound:
            node = other
    return node


@helper
def narrow(nodes: Records, node: int, bounds: Records, narrowed: Records) -> None:
    """Copy the lines' `bounds` to `narrowed`, confined by a node and all its ancestors."""
    for index in range(len(bounds)):
        narrowed[index] = bounds[index]
    while nodes[node].parent != NO_PARENT:
        step = nodes[node]
        allowed = narrowed[step.line]
        if step.quantity == SHIPMENTS:
            allowed.min_shipments = max(allowed.min_shipments, step.lowest)
            allowed.max_shipments = min(allowed.max_shipments, step.highest)
        elif step.quantity == PAYMENTS:
            allowed.min_payments = max(allowed.min_payments, step.lowest)
            allowed.max_payments = min(allowed.max_payments, step.highest)
        elif step.quantity == DELAYED:
            allowed.min_delayed = max(allowed.min_delayed, step.lowest)
            allowed.max_delayed = min(allowed.max_delayed, step.highest)
        else:
            allowed.min_size = max(allowed.min_size, step.lowest)
            allowed.max_size = min(allowed.max_size, step.highest)
        node = step.parent


@helper
def choose_split(lines: Records, choices: Records) -> tuple[int, int, float, float]:
    """Choose where to branch: (line, quantity, the values just below and above the cut).

    Of the lines whose FITTING and OVERFULL choices differ in a whole number, it takes the one whose
    space differs most, and cuts midway. The line is NO_LINE where none differs.
    """
    split, widest = (NO_LINE, SHIPMENTS, 0.0, 0.0), -1.0
    for index in range(len(lines)):
        small, large = read_choice(choices[FITTING, index]), read_choice(choices[OVERFULL, index])
        pack_size, unit = lines[index].pack_size, 1.0
        if small.shipments != large.shipments:
            quantity, middle = SHIPMENTS, (small.shipments + large.shipments) / 2.0
        elif small.delayed != large.delayed:
            quantity, middle = DELAYED, (small.delayed + large.delayed) / 2.0
        elif pack_size > 0.0 and small.size != large.size:
            quantity, middle, unit = SIZE, (small.size + large.size) / (2.0 * pack_size), pack_size
        elif small.payments != large.payments:
            quantity, middle = PAYMENTS, (small.payments + large.payments) / 2.0
        else:
            continue
        width = abs(space(lines[index], large) - space(lines[index], small))
        if width > widest:
            below = np.floor(middle + 0.25)  # middle is a whole or a half, but for rounding
            split, widest = (index, quantity, below * unit, (below + 1.0) * unit), width
    return split


@inlined
def add_children(
    nodes: Records, count: int, parent: int, bound: float, split: tuple[int, int, float, float]
) -> int:
    """Append a node for each side of the split to the first `count`, and return the new count."""
    line, quantity, below, above = split
    for lowest, highest in ((above, math.inf), (-math.inf, below)):
        child = nodes[count]
        child.parent, child.corner = parent, nodes[parent].corner
        child.line, child.quantity, child.lowest, child.highest = line, quantity, lowest, highest
        child.bound, child.price = bound, nodes[parent].price
        count += 1
    return count

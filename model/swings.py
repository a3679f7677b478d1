"""How far each fuzzy parameter moves a consignee's profit, with the policies held fixed.

A *swing* is the profit with one parameter at one corner of its trapezoid on all of a consignee's
lines, less the profit at the defuzzified values, in money a year. Profit is linear in each
parameter, so the swings of different parameters add up.
"""

from collections.abc import Callable

import numpy as np

from consignflow.model.compiled import inlined
from consignflow.model.profit import Amounts, Leaders, Spreads, fill_exposures
from consignflow.model.records import LINE, LINE_FIELDS, Floats, Integers, Network, Record, Records

SwingKernel = Callable[
    [Records, Integers, Spreads, Leaders, Records, Floats, Records, Floats], None
]
"""A model's compiled form of `sum_exposed_spreads`, which takes all its arguments but the first."""
_OF_A_COST = np.array([1.0, 1.0, -1.0, -1.0])
"""The sign of profit's change at each corner: the first two lie below the nominal value."""


def swings(
    kernel: SwingKernel, network: Network, spreads: Spreads, leaders: Leaders, policies: Records
) -> Floats:
    """Give the swings as consignees × spreads × corners; see `Mathematics.swings`."""
    exposures = np.zeros(len(LINE_FIELDS))
    sums = np.zeros((len(network.starts) - 1, len(spreads.fields), 4))
    named = exposures.view(LINE)
    kernel(network.lines, network.starts, spreads, leaders, policies, exposures, named, sums)
    is_income = spreads.fields == LINE_FIELDS.index("retail_price")
    sums *= np.where(is_income[:, None], -_OF_A_COST, _OF_A_COST)
    sums -= (sums[..., :1] + sums[..., 1:2] + sums[..., 2:3] + sums[..., 3:]) / 4
    return sums


@inlined
def sum_exposed_spreads(
    amounts_of: Callable[[Record, Record], Amounts],
    lines: Records,
    starts: Integers,
    spreads: Spreads,
    leaders: Leaders,
    policies: Records,
    exposures: Floats,
    named_exposures: Records,
    out: Floats,
) -> None:
    """Add exposure × φ to out[consignee, leader, corner]: the body of every model's SwingKernel.

    `exposures` and `named_exposures` are the same working space, by position and as a LINE.
    """
    fields, phis = spreads.fields, spreads.phis
    for consignee in range(len(out)):
        # An unsigned index spares numba the test for counting from the end.
        for at in range(np.uint64(starts[consignee]), np.uint64(starts[consignee + 1])):
            fill_exposures(lines[at], amounts_of(lines[at], policies[at]), named_exposures[0])
            for spread in range(len(fields)):
                exposure = exposures[np.uint64(fields[spread])]
                leader = np.uint64(leaders[at, spread])
                for corner in range(4):
                    out[consignee, leader, corner] += exposure * phis[at, spread, corner]

"""Find where new lines begin, so that the periods before a launch do not count as zeros.

A line is new if its item is, or its consignee, or if it waited for its first sale too long for
chance. A slow mover's first sale is no launch.
"""

import numpy as np

from consignflow.model.demand.observations import Observations, ratio
from consignflow.model.demand.silences import CHANCE
from consignflow.model.demand.tallies import sales_by, tallies
from consignflow.model.records import Integers, Records

_BRISK_UNITS = 5
"""Units a period from which unbroken first sales can mark a launch, however few the periods."""
_STEADY_SHARE = 0.8
_CHANCE_OF_TWO = 0.01
"""In place of CHANCE, for brisk sales in both of the last two periods."""


def launch_periods(observed: Observations) -> Integers:
    """Give each line's first period; 0 where it is not new."""
    by_line = observed.in_blocks(lambda lines: tallies(lines.sold, lines.exposure))
    firsts = _launches(np.concatenate(by_line))
    for group in ("item", "consignee"):
        _, units, exposure = sales_by(observed, group)
        of_groups = _launches(tallies(units, exposure.astype(observed.exposure.dtype)))
        firsts = np.maximum(firsts, of_groups[getattr(observed, group)])
    return firsts


def _launches(tally: Records) -> Integers:
    """Give each row's first period with a sale if that is a launch, and else 0."""
    before, since, sales = (tally[name].copy() for name in ("before", "since", "sales"))
    is_brisk = tally["units"] >= _BRISK_UNITS * sales
    # The chance that so many sales, in random periods, all miss the first ones (hypergeometric).
    log_factorial = np.append(0, np.log(np.arange(1, (before + since).max() + 1)).cumsum())
    chance = np.exp(
        log_factorial[since]
        - log_factorial[since - sales]
        - log_factorial[before + since]
        + log_factorial[before + since - sales]
    )
    # Among rows that nearly all sell in every period, a brisk start is no chance order.
    peers = is_brisk & (sales > 0) & (since > before)
    is_steady = ratio((sales >= _STEADY_SHARE * since)[peers].sum(), peers.sum()) >= _STEADY_SHARE
    is_unbroken = is_brisk & (sales == since) & (before >= 2)
    is_new = (sales >= 3) & (chance < CHANCE)
    is_new |= is_unbroken & (is_steady | ((sales == 2) & (chance < _CHANCE_OF_TWO)))
    return np.where(is_new, tally["first"], 0)

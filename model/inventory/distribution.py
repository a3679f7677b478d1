"""The distribution of demand over some days, fitted to its mean and variance.

Small counts are negative binomial, of which Poisson is the case with the least variance. Other
demand is gamma distributed, as in the policy, or certain if it has no variance. See Axsäter (2015),
Inventory Control, chapter 5.
"""

import math
from typing import NamedTuple

from consignflow.model.calendar.gamma import log_gamma, upper_tail
from consignflow.model.compiled import helper, inlined
from consignflow.model.records import Floats

TABLE_SIZE = 1024
"""The most values of a count's loss function that are tabulated."""
_LARGEST_COUNT = 100.0
"""Above this mean, the gamma distribution is as good as the negative binomial."""
_LEAST_VARIATION = 1e-7
"""Demand with a lower coefficient of variation is certain."""


class Distribution(NamedTuple):
    """A count if `size` > 0, else gamma distributed if `scale` > 0, else certain."""

    mean: float
    scale: float
    """Variance / mean, in units."""
    log_gamma: float
    size: int
    losses: Floats
    """For a count: E[X − k]⁺ for each k below `size`."""


@helper
def fitted(mean: float, variance: float, is_whole: bool, table: Floats) -> Distribution:
    """Fit a distribution by its moments. A count keeps its loss function in `table`."""
    if mean <= 0.0 or variance <= (_LEAST_VARIATION * mean) ** 2:
        return Distribution(mean, 0.0, 0.0, 0, table)
    scale = variance / mean
    # A rare count cannot vary much less than Poisson's, whatever its estimate says.
    is_count = is_whole and mean <= _LARGEST_COUNT and scale >= min(0.9, mean / 2)
    if not is_count or mean + 6 * math.sqrt(variance) + 12 * scale > TABLE_SIZE:
        return Distribution(mean, scale, log_gamma(mean / scale), 0, table)
    excess = max(scale - 1.0, 1e-12)
    chance = math.exp(-mean * math.log1p(excess) / excess)
    above, size = 1.0, 1
    table[0] = mean
    while size < TABLE_SIZE and table[size - 1] > 1e-9 * mean and above > 1e-13:
        above -= chance
        table[size] = max(table[size - 1] - above, 0.0)
        chance *= (mean + (size - 1) * excess) / (size * (1.0 + excess))
        size += 1
    return Distribution(mean, 1.0 + excess, 0.0, size, table)


@helper
def beyond(demand: Distribution, stock: float) -> tuple[float, float]:
    """Give the loss function E[X − stock]⁺, in units, and P(X > stock)."""
    if stock < 0.0 or demand.scale == 0.0:
        return max(demand.mean - stock, 0.0), 1.0 if demand.mean > stock else 0.0
    if demand.size > 0:
        if stock >= demand.size - 1:
            return 0.0, 0.0
        whole = int(stock)
        above = demand.losses[whole] - demand.losses[whole + 1]
        return demand.losses[whole] - (stock - whole) * above, above
    if stock == 0.0:
        return demand.mean, 1.0
    shape, x = demand.mean / demand.scale, stock / demand.scale
    above, density = upper_tail(shape, demand.log_gamma, x)
    return max((shape - x) * above + density, 0.0) * demand.scale, above


@inlined
def deviation(demand: Distribution) -> float:
    """Give the standard deviation, in units."""
    return math.sqrt(max(demand.mean, 0.0) * demand.scale)

"""Steady each line's mean and variance with those of lines like it.

A few sales say little about one line, but an item's sales at all consignees, and a consignee's of
all items, say much. Quantities are per week.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import Floats, Integers

_FEWEST_LINES = 20
"""With fewer, there is nothing to learn from the others."""
_SWEEPS = 5
_LEAST_SPREAD = 0.02
"""The least by which like lines are taken to differ: the variance of their ratio."""
_DOUBT = 4.0
"""The variance of the logarithm of a sample variance, times the sales in it: 2 if normal."""


class Observed(NamedTuple):
    """What the history shows of each line that has sold."""

    mean: Floats
    variance: Floats
    """NaN where one period is all that is known."""
    weeks: Floats
    sales: Floats
    """The number of periods with a sale."""
    item: Integers
    consignee: Integers


OWN, PEERS, PROPORTIONAL = WAYS = range(3)
"""Ways to estimate a variance: the line's own, steadied by its peers'; that of peers with sales
as large and as frequent; and one relative deviation for all."""


class Pooled(NamedTuple):
    mean: Floats
    variances: Floats
    """WAYS × lines."""
    error: Floats
    """The variance of the error in `mean`, as a share of a week's variance."""

    def deviations(self, weeks: Floats) -> Floats:
        """Give weekly deviations that, over so many weeks, also cover the error in the mean."""
        return np.sqrt(self.variances * (1 + weeks * self.error))


def pooled(lines: Observed) -> Pooled:
    """Move each line's figures towards its peers', the more the less it has to show."""
    if (lines.variance > 0).sum() < _FEWEST_LINES:
        return Pooled(lines.mean, np.tile(lines.variance, (len(WAYS), 1)), 1 / lines.weeks)
    lumpiness, usual_lumpiness = _lumpiness(lines)
    expected = _by_item_and_consignee(lines)
    # As for counts with gamma distributed rates: what noise does not explain is real difference.
    noise = lumpiness / lines.weeks
    unexplained = ((lines.mean - expected) ** 2 - noise * lines.mean) / expected**2
    spread = max(np.average(unexplained, weights=1 / (1 + noise / expected) ** 2), _LEAST_SPREAD)
    trust = spread * expected / (spread * expected + noise)
    mean = trust * lines.mean + (1 - trust) * expected
    mean *= lines.mean.sum() / mean.sum()
    relative = np.average(np.sqrt(lumpiness / mean), weights=mean)
    variances = np.array([lumpiness * mean, usual_lumpiness * mean, (relative * mean) ** 2])
    return Pooled(mean, variances, (trust + (1 - trust) * _own_part(lines)) / lines.weeks)


def _own_part(lines: Observed) -> Floats:
    """Give how much of its peers' figure rests on a line's own sales."""
    items, consignees = (np.bincount(of, lines.sales)[of] for of in (lines.item, lines.consignee))
    part: Floats = np.minimum(lines.sales / items + lines.sales / consignees, 1.0)
    return part


def _by_item_and_consignee(lines: Observed) -> Floats:
    """Fit each mean as an item's factor times a consignee's, so that both keep their totals."""
    sold, fitted = lines.mean * lines.weeks, np.ones(len(lines.mean))
    for of in (lines.item, lines.consignee) * _SWEEPS:
        fitted *= np.bincount(of, sold)[of] / np.bincount(of, fitted * lines.weeks)[of]
    return fitted


def _lumpiness(lines: Observed) -> tuple[Floats, Floats]:
    """Estimate each line's variance over its mean, and that of its peers.

    For a slow mover that is about the size of a sale.
    """
    is_known = lines.variance > 0
    own = np.log(np.where(is_known, lines.variance, 1.0) / lines.mean)
    # The size of a sale, not the mean, which for a slow mover is mostly luck.
    size = np.log(lines.mean * lines.weeks / lines.sales)
    often = np.log(lines.sales / lines.weeks)
    known = np.column_stack([np.ones(len(own)), size, often, np.exp(often)])
    fit = np.linalg.lstsq(known[is_known], own[is_known], rcond=1e-9)[0]
    residual = np.where(is_known, own - known @ fit, 0.0)
    doubt = _DOUBT / lines.sales
    real = max(np.mean(residual[is_known] ** 2 - doubt[is_known]), 0.0)
    own = np.exp(known @ fit + residual * real / (real + doubt))
    return np.where(lines.variance == 0, 1e-24 * lines.mean, own), np.exp(known @ fit)

"""Shrink each line's weekly mean and variance towards those of similar lines (empirical Bayes).

A few sales say little about one line, but an item's sales at all consignees, and a consignee's of
all items, say much. The prior mean is an item's factor times a consignee's. The line's own mean
gets the credibility weight of the gamma-Poisson model (Bühlmann and Straub, 1970), with the
variance-to-mean ratio standing for the size of a sale. Means are in units a week.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.demand.observations import ratio
from consignflow.model.records import Floats, Integers

_FEWEST_LINES = 20
"""With fewer, there is nothing to learn from the others."""
_SWEEPS = 5
"""Rounds of iterative proportional fitting."""
_LEAST_PRIOR_VARIANCE = 0.02
"""Floor on the prior's squared coefficient of variation: even similar lines differ a little."""
_LOG_VARIANCE_NOISE = 4.0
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
"""The three estimators of a line's weekly variance, among which calibration.py chooses.

OWN: its mean times its own variance-to-mean ratio, shrunk towards that of its peers.

PEERS: its mean times the ratio of its peers: lines whose sales are as large and as frequent.

PROPORTIONAL: from one coefficient of variation for all lines.
"""


class Pooled(NamedTuple):
    """The shrunk estimates of each line's weekly sales: means in units, variances in units²."""

    mean: Floats
    variances: Floats
    """WAYS × lines."""


def pooled(lines: Observed) -> Pooled:
    """Shrink each line's weekly mean and variance towards those of similar lines.

    The fewer sales a line has, the further it moves. The means keep their sum. With fewer than
    _FEWEST_LINES lines whose sales vary, every line keeps its own mean.
    """
    if (lines.variance > 0).sum() < _FEWEST_LINES:
        return Pooled(lines.mean, np.tile(_among_few(lines), (len(WAYS), 1)))
    dispersion, peer_dispersion = _dispersion(lines)
    prior = _by_item_and_consignee(lines)
    # As for counts with gamma distributed rates: what noise does not explain is real difference.
    noise = dispersion / lines.weeks
    unexplained = ((lines.mean - prior) ** 2 - noise * lines.mean) / prior**2
    prior_variance = max(
        np.average(unexplained, weights=1 / (1 + noise / prior) ** 2), _LEAST_PRIOR_VARIANCE
    )
    credibility = prior_variance * prior / (prior_variance * prior + noise)
    mean = credibility * lines.mean + (1 - credibility) * prior
    mean *= lines.mean.sum() / mean.sum()
    relative = np.average(np.sqrt(dispersion / mean), weights=mean)
    variances = np.array([dispersion * mean, peer_dispersion * mean, (relative * mean) ** 2])
    return Pooled(mean, variances)


def _among_few(lines: Observed) -> Floats:
    """Give each line its own variance, or while it is new, mostly the others' relative one."""
    is_known = np.isfinite(lines.variance)
    if not is_known.any():
        return lines.variance
    relative = np.average((lines.variance / lines.mean**2)[is_known], weights=lines.sales[is_known])
    own = np.where(is_known, ((lines.sales - 1) / _LOG_VARIANCE_NOISE).clip(0, 1), 0)
    found: Floats = own * np.nan_to_num(lines.variance) + (1 - own) * relative * lines.mean**2
    return found


def _by_item_and_consignee(lines: Observed) -> Floats:
    """Fit each mean as an item's factor times a consignee's (iterative proportional fitting)."""
    sold, fitted = lines.mean * lines.weeks, np.ones(len(lines.mean))
    margins = [(of, np.bincount(of, sold)) for of in (lines.item, lines.consignee)]
    for of, total in margins * _SWEEPS:
        fitted *= ratio(total, np.bincount(of, fitted * lines.weeks))[of]
    return fitted


def _dispersion(lines: Observed) -> tuple[Floats, Floats]:
    """Estimate each line's variance-to-mean ratio (index of dispersion), and that of its peers.

    The peers' is a regression of its logarithm on the size and frequency of sales, and the line's
    own is shrunk towards that. For a slow mover the ratio is about the size of a sale.
    """
    is_known = lines.variance > 0
    own = np.log(np.where(is_known, lines.variance, 1.0) / lines.mean)
    # The size of a sale, not the mean, which for a slow mover is mostly luck.
    size = np.log(lines.mean * lines.weeks / lines.sales)
    often = np.log(lines.sales / lines.weeks)
    features = np.array([np.ones(len(own)), size, often, np.exp(often)])
    known = features.compress(is_known, axis=1)
    fit = np.linalg.lstsq(known.T, own[is_known], rcond=1e-9)[0]
    ends = known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)
    peers = fit @ features.clip(*ends)  # no extrapolating
    residual = np.where(is_known, own - peers, 0.0)
    noise = _LOG_VARIANCE_NOISE / lines.sales
    real = max(np.mean(residual[is_known] ** 2 - noise[is_known]), 0.0)
    own = np.exp(peers + residual * real / (real + noise))
    is_steady = (lines.variance == 0) & (lines.sales > 3)
    return np.where(is_steady, 1e-24 * lines.mean, own), np.exp(peers)

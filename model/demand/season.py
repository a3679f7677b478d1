"""Seasonal indices by classical multiplicative decomposition, pooled over lines.

A period's ratio is its sales over what each line's centred yearly mean would have sold (ratio to
moving average; see Hyndman and Athanasopoulos, Forecasting: Principles and Practice). It is summed
first over all lines and then, for what is left, over each item's lines. Each is split into a smooth
part and a week-by-week part, and each part is shrunk towards 1 by how well it has repeated from one
year to the next. So promotions and noise, which do not repeat, make no season.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.demand.observations import Observations, ratio
from consignflow.model.records import Floats, Integers

_YEAR_DAYS, _WEEKS = 365.2425, 52
_SMOOTH_DAYS = 14.0
"""Standard deviation of the Gaussian kernel that makes the smooth part."""
_LEAST_COVERAGE = 0.7
"""A line's yearly mean counts only if the line could sell for this share of that year."""
_LEAST_INDEX = 0.03
_LEAST_Z = 1.5
"""A correlation between the years counts from so many standard errors."""


class Season(NamedTuple):
    """Each item's seasonal index in each of the 52 weeks of a year. Its mean is 1."""

    indices: Floats
    """Items × weeks; the last row is that of all lines, for an item with no history. With no
    season at all there is only that row, of ones."""
    first_day: int
    """Of week 0, in some year."""

    def rows(self, item: Integers) -> Integers:
        """Give each item's row of `indices`. An item of -1 has no history."""
        return np.where(item < 0, len(self.indices) - 1, np.minimum(item, len(self.indices) - 1))

    def weeks(self, days: Integers) -> Integers:
        """Give the week of the year of each day."""
        share = (days + 0.5 - self.first_day) % _YEAR_DAYS / _YEAR_DAYS
        return (share * _WEEKS).astype(np.int64)

    def by_period(self, edges: Integers) -> Floats:
        """Give the mean of each row of `indices` in each period."""
        return self.indices @ self.days_in_weeks(edges).T / np.diff(edges)

    def days_in_weeks(self, edges: Integers) -> Floats:
        """Count the days of each period that fall in each week of the year."""
        days = np.zeros((len(edges) - 1, _WEEKS))
        period = np.repeat(np.arange(len(days)), np.diff(edges))
        np.add.at(days, (period, self.weeks(np.arange(edges[0], edges[-1]))), 1)
        return days


def fit_seasons(observed: Observations) -> tuple[Season, Season]:
    """Estimate the season from the whole history, and as it was known before the last year.

    The second serves to measure forecast errors on weeks that it has not seen. Both are flat if
    the history is no longer than a year.
    """
    edges = observed.edges
    flat = Season(np.ones((1, _WEEKS)), int(edges[-1]))
    middles = (edges[:-1] + edges[1:]) / 2
    year_before = np.abs(middles[:, None] - _YEAR_DAYS - middles).argmin(axis=1)
    later = np.flatnonzero(middles - middles[year_before] > _YEAR_DAYS - 4)
    if not len(later):
        return flat, flat
    sold, usual = _against_yearly_means(observed, middles, later, year_before[later])
    earlier, in_weeks = year_before[later], flat.days_in_weeks(edges) / observed.lengths[:, None]
    is_early = middles < edges[-1] - _YEAR_DAYS
    kernel = np.exp(
        -0.5 * ((middles[:, None] - middles) / max(_SMOOTH_DAYS, observed.lengths.mean())) ** 2
    )

    def indices(sold: Floats, usual: Floats, disagreement: float | None) -> list[Floats]:
        """Give each row's indices from all years, and from those before the last.

        Only with a `disagreement`, the noise that the items' differences show, can a peak count
        that has been seen just once.
        """
        smooth, rest = _split(ratio(sold, usual, 1.0) - 1, usual, kernel)
        both = np.minimum(usual[:, later], usual[:, earlier])
        change = (smooth + rest)[:, later] - (smooth + rest)[:, earlier]
        changes = _split(change, both, kernel[later][:, later])
        found = [np.ones((len(sold), _WEEKS)) for _ in range(2)]
        # Smoothing makes neighbours count as one. A few pairs may agree by chance, so noise is at
        # least what the scatter, or the disagreement between the items, suggests.
        neighbours, scatter = kernel.sum(axis=1).mean(), _mean_square(rest, usual)
        parts = ((smooth, neighbours, scatter), (rest, 1.0, scatter / (1 + len(later))))
        for (part, alike, least), change in zip(parts, changes, strict=True):
            least = np.maximum(least, disagreement or 0.0) / alike
            noise = np.maximum(_mean_square(change, both) / 2, least)
            signal = (_mean_square(part, usual) - noise).clip(min=0)
            if disagreement is None:
                paired = (both * part[:, later] * part[:, earlier]).sum(axis=1)
                signal = ratio(paired, both.sum(axis=1)).clip(0, signal)
            confidence = _confidence(ratio(signal, signal + noise), (both > 0).sum(axis=1) / alike)
            noise, signal = noise[:, None], signal[:, None]
            for total, weights in zip(found, (usual, usual * is_early), strict=True):
                error = ratio(noise, (weights > 0) @ in_weeks)
                mean = ratio((part * weights) @ in_weeks, weights @ in_weeks)
                # Seasons are a few peaks, so a week that stands out shows its own signal.
                size = np.maximum(signal, mean**2 - error)
                total += mean * confidence[:, None] * ratio(size, size + error)
        return [total.clip(min=_LEAST_INDEX) for total in found]

    all_sold, all_usual = (cells.sum(axis=0, keepdims=True) for cells in (sold, usual))
    # A peak that many items share is a season at first sight; one item's may be a promotion.
    apart = ratio(((sold - usual * ratio(all_sold, all_usual)) ** 2).sum(axis=0), all_usual[0] ** 2)
    common = indices(all_sold, all_usual, float(apart.mean()))
    own = indices(sold, usual * (common[0] @ in_weeks.T), None)
    whole, early = (np.vstack([a * b, a]) for a, b in zip(common, own, strict=True))
    mean = whole.mean(axis=1, keepdims=True)
    return Season(whole / mean, flat.first_day), Season(early / mean, flat.first_day)


def _against_yearly_means(
    observed: Observations, middles: Floats, later: Integers, earlier: Integers
) -> tuple[Floats, Floats]:
    """Give items × periods: the units sold, and those that the lines' centred yearly means give.

    Near either end of the history the year cannot be centred. The nearest whole year stands in for
    it, moved on by the growth from one year to the next, so that a trend is not taken for a season.
    """
    edges, count = observed.edges, int(later[0] - earlier[0])
    firsts = np.clip(np.arange(len(middles)) - count // 2, 0, len(middles) - count)
    stops = firsts + count

    def yearly_mean(lines: Observations) -> Floats:
        """Units a day; 0 where the line could not sell for most of that year."""
        units, days = (
            np.pad(cells.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
            for cells in (lines.units, lines.exposure)
        )
        units, days = units[:, stops] - units[:, firsts], days[:, stops] - days[:, firsts]
        return ratio(units, days * (days >= _LEAST_COVERAGE * (edges[stops] - edges[firsts]))).clip(
            0
        )

    sold = observed.by_item(lambda lines: lines.units * (yearly_mean(lines) > 0))
    usual = observed.by_item(lambda lines: lines.exposure * yearly_mean(lines))
    off_centre = (middles - (edges[firsts] + edges[stops]) / 2) / _YEAR_DAYS
    half = max(count // 2, 1)
    first_growth, last_growth = (
        _growth(observed, later[ends], earlier[ends], len(later) / (len(later) + count / 12))
        for ends in (slice(half), slice(-half, None))
    )
    return sold.clip(min=0), usual * np.where(
        off_centre < 0, first_growth, last_growth
    ) ** off_centre


def _growth(observed: Observations, later: Integers, earlier: Integers, trust: float) -> float:
    """Give the like-for-like ratio of sales to those of a year before, moved towards 1."""
    sums = np.zeros((2, len(later)))
    for lines in map(observed.of_lines, observed.blocks()):
        both = (lines.exposure[:, later] > 0) & (lines.exposure[:, earlier] > 0)
        sums += [
            ratio(lines.sold[:, at], lines.exposure[:, at] * both).sum(axis=0)
            for at in (later, earlier)
        ]
    after, before = sums[:, (sums > 0).all(axis=0)]
    return float(np.clip(np.median(after / before), 0.5, 2.0) ** trust) if len(after) else 1.0


def _split(cells: Floats, weights: Floats, kernel: Floats) -> tuple[Floats, Floats]:
    """Split each row into its kernel-weighted moving average and the rest."""
    smooth = ratio((cells * weights) @ kernel, weights @ kernel)
    return smooth, cells - smooth


def _confidence(correlation: Floats, pairs: Floats) -> Floats:
    """Give the weight, from 0 to 1, of a correlation between the years, by its Fisher z."""
    z = np.arctanh(correlation.clip(max=0.999)) * np.sqrt(pairs)
    found: Floats = 1 - ratio(np.array(_LEAST_Z), z, 1.0).clip(max=1) ** 4
    return found


def _mean_square(cells: Floats, weights: Floats) -> Floats:
    return ratio((weights * cells**2).sum(axis=1), weights.sum(axis=1))

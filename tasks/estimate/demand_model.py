"""Fit the demand model to a history: gaps, launches, the season, stops, and each line's level."""

from dataclasses import dataclass

import numpy as np

from consignflow.model.demand.fitting import Fit, fit_levels
from consignflow.model.demand.launches import launch_periods
from consignflow.model.demand.observations import Observations, ratio
from consignflow.model.demand.season import Season, fit_seasons
from consignflow.model.demand.silences import closures, consignee_gaps, has_stopped
from consignflow.model.records import Flags, Integers


@dataclass(frozen=True)
class DemandModel:
    """What a history says of its lines' coming demand, in their order."""

    season: Season
    stopped: Flags
    levels: Fit | None
    """None without a calendar, where nothing is forecast."""


def screened(
    observed: Observations, first_sales: tuple[Integers, Integers] | None
) -> tuple[Observations, Flags]:
    """Take the gaps in the reports, and the periods before each launch, out of the exposure.

    Args:
        observed: The sales.
        first_sales: Where the rows are days, each line's first day with a sale and its number of
            sales, so that a launch counts from its day.

    Returns:
        The screened sales, and the gaps as consignees × periods.
    """
    gaps, edges = consignee_gaps(observed), observed.edges
    exposure, has_gap = observed.exposure.copy(), (gaps.sum(axis=1) > 0)[observed.consignee]
    exposure[has_gap] *= ~gaps[observed.consignee[has_gap]]
    launch = launch_periods(observed._replace(exposure=exposure))
    exposure[launch > 0] *= np.arange(len(edges) - 1) >= launch[launch > 0, None]
    if first_sales is not None:
        day, sales = first_sales
        period = np.searchsorted(edges, day, side="right") - 1
        # Only a line that sells on most days shows on which it began. One row shows nothing.
        is_new = (
            (period > 0) & (period < len(edges) - 1) & (2 * sales > (edges[-1] - day).clip(min=2))
        )
        lines = np.flatnonzero(is_new)
        lines = lines[exposure[lines, period[lines] - 1] == 0]
        period = period[lines]
        exposure[lines, period] *= (edges[period + 1] - day[lines]) / observed.lengths[period]
    return observed._replace(exposure=exposure), gaps


def fit_model(observed: Observations, gaps: Flags, *, with_levels: bool) -> DemandModel:
    """Fit the season, the stops and the levels to sales that have been `screened`."""
    season, earlier_season = fit_seasons(observed)
    indices, closed = season.by_period(observed.edges), closures(observed, gaps)
    spread = np.ones(len(gaps))
    if (smoothing := observed.smoothing) is not None:
        spread = ratio(smoothing.sum(axis=1), (smoothing > 0).sum(axis=1), 1.0)

    def stops(lines: Observations) -> Flags:
        stopped = lines.sold[:, -1] * lines.exposure[:, -1] <= 0  # no other line can have
        lines = lines.of_lines(stopped)
        days = lines.exposure + closed[lines.consignee] * lines.lengths
        expected = days * indices[season.rows(lines.item)]
        stopped[stopped] = has_stopped(
            lines.units > 0, expected, lines.lengths, spread[lines.consignee]
        )
        return stopped

    levels = fit_levels(observed, season, earlier_season) if with_levels else None
    return DemandModel(season, np.concatenate(observed.in_blocks(stops)), levels)

"""Each line's yearly demand and weekly deviation, with the evidence that they rest on."""

import numpy as np
import polars as pl

from consignflow.model.demand.observations import Observations
from consignflow.model.demand.season import Season
from consignflow.model.demand.silences import striking_silence
from consignflow.model.demand.tallies import sales_by
from consignflow.model.demand.yearly import mean_and_variance
from consignflow.model.records import DAYS_PER_YEAR, Flags, Integers
from consignflow.schemas.periods import WEEK

_FEWEST_DAYS = 28
"""A line that could sell on fewer days of the window is estimated from its whole history."""


def yearly_demand(
    observed: Observations, periods: int, season: Season, gaps: Flags, closes_yearly: Flags
) -> pl.DataFrame:
    """Estimate each line from the last `periods` of its screened sales.

    `gaps` is consignees × periods. Those of the consignees in `closes_yearly` count as zeros.

    Returns:
        demand in units a year, weekly_demand_sd, the `weeks` and the periods with `sales` that they
        rest on, and the first day and the days in all of the line's own `silence` and of its
        consignee's `gap`.
    """
    count = len(observed.lengths)
    first, indices = count - periods, season.by_period(observed.edges)
    has_begun = np.logical_or.accumulate(sales_by(observed, "consignee").selling > 0, axis=1)
    named_gaps = gaps & has_begun & ~closes_yearly[:, None]

    def described(lines: Observations) -> pl.DataFrame:
        season_of = indices[season.rows(lines.item)]
        window = lines.of_periods(first, count)
        sells, could_sell = window.units > 0, window.exposure > 0
        silence = np.zeros(sells.shape, bool)
        suspects = (could_sell & ~sells).any(axis=1) & (4 * sells.sum(axis=1) >= periods)
        silence[suspects] = striking_silence(window.units[suspects], could_sell[suspects])
        silence &= np.logical_or.accumulate(sells[:, ::-1], axis=1)[:, ::-1]  # else it has stopped
        silence &= season_of[:, first:] > 0.5  # else it is out of season

        is_shut = (gaps & closes_yearly[:, None])[lines.consignee, first:]
        is_shut &= np.logical_or.accumulate(lines.exposure > 0, axis=1)[:, first:]
        window = window._replace(exposure=window.exposure + is_shut * window.lengths)
        mean, variance = mean_and_variance(window, season_of[:, first:])
        weeks = (window.exposure > 0) @ window.lengths / WEEK
        if first and (unseen := (weeks * WEEK < _FEWEST_DAYS) & ~sells.any(axis=1)).any():
            mean[unseen], variance[unseen] = mean_and_variance(
                lines.of_lines(unseen), season_of[unseen]
            )
        columns = {
            "demand": mean * DAYS_PER_YEAR,
            "weekly_demand_sd": np.sqrt(variance),
            "weeks": weeks,
            "sales": sells.sum(axis=1),
        }
        return pl.DataFrame(columns, nan_to_null=True).hstack(
            _span("silence", silence, window.edges)
        )

    gap = _span("gap", named_gaps[:, first:], observed.edges[first:])
    return pl.concat(observed.in_blocks(described)).hstack(gap[observed.consignee])


def _span(name: str, marked: Flags, edges: Integers) -> pl.DataFrame:
    first = pl.Series(f"{name}_from", edges[marked.argmax(axis=1)], pl.Int32).cast(pl.Date)
    return first.to_frame().with_columns(pl.Series(f"{name}_days", marked @ np.diff(edges)))

"""Measure forecasts one period ahead, beside a plain average of the last 52 weeks."""

import numpy as np

from consignflow.model.records import Floats, Integers
from consignflow.schemas.periods import WEEK, Periods
from consignflow.tasks.backtest.sales import reported_until, shows_demand
from consignflow.tasks.estimate import Estimates

_AVERAGED_DAYS = 52 * WEEK
_COLUMNS = ("forecast_error", "forecast_bias", "average_error", "average_bias")


class Accuracy:
    """Each planned line's sums of absolute errors, and of forecasts less sales, in units.

    A period in which the line was out of stock or not reported counts neither in the sums nor in
    the average.
    """

    def __init__(self, estimates: Estimates, place: Integers) -> None:
        """`place` is each planned line's place in the history."""
        self.sums = {name: np.zeros(len(place)) for name in _COLUMNS}
        self._place, self._history, self._periods = (
            place,
            estimates.history,
            estimates.history.periods,
        )
        self._sold, self._shown = estimates.observed.sold, shows_demand(estimates)

    def add(self, lines: slice, first_day: int, forecast: Floats, sold: Floats) -> None:
        """Count some lines' forecast and sales of the period that begins on `first_day`."""
        edges, lengths, place = self._periods.edges, self._periods.lengths, self._place[lines]
        period = int(np.searchsorted(edges, first_day))
        known = Periods(edges[: period + 1], self._periods.grain, self._periods.are_totals)
        window = slice(period - len(known.last(_AVERAGED_DAYS).lengths), period)
        until = reported_until(self._history, first_day, place)
        shown = self._shown[place, window] & (edges[1:][window] <= until[:, None])
        units, days = (self._sold[place, window] * shown).sum(axis=1), shown @ lengths[window]
        average = units.clip(min=0) / days.clip(min=1) * lengths[period]
        for name, expected in (("forecast", forecast), ("average", average)):
            error = (expected - sold).round(7) * self._shown[place, period]
            self.sums[f"{name}_error"][lines] += np.abs(error)
            self.sums[f"{name}_bias"][lines] += error

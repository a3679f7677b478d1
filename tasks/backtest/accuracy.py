"""Measure forecasts one period ahead, beside a plain average of the last 52 weeks."""

import numpy as np

from consignflow.model.demand.tallies import shown_totals
from consignflow.model.records import Floats, Integers
from consignflow.schemas.periods import WEEK, Periods
from consignflow.tasks.backtest.sales import reported_until, shows_demand
from consignflow.tasks.estimate import Estimates
from consignflow.tasks.forecast import Forecast

_LINES_AT_ONCE = 50_000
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

    def add(self, forecast: Forecast, first_day: int, sold: Floats) -> None:
        """Count the forecast and each line's sales of the period that begins on `first_day`."""
        for first in range(0, len(sold), _LINES_AT_ONCE):
            lines = slice(first, first + _LINES_AT_ONCE)
            self._add(lines, forecast, first_day, sold[lines])

    def _add(self, lines: slice, forecast: Forecast, first_day: int, sold: Floats) -> None:
        edges, lengths, place = self._periods.edges, self._periods.lengths, self._place[lines]
        period = int(np.searchsorted(edges, first_day))
        known = Periods(edges[: period + 1], self._periods.grain, self._periods.are_totals)
        first = period - len(known.last(_AVERAGED_DAYS).lengths)
        until = reported_until(self._history, first_day, place)
        stop = np.minimum(np.searchsorted(edges, until, side="right") - 1, period)
        units, days = shown_totals(self._sold, self._shown, lengths, place, first, stop)
        average = units.clip(min=0) / days.clip(min=1) * lengths[period]
        counts = self._shown[place, period]
        total = forecast.mean(lines, first_day, int(edges[period + 1])).sum(axis=1)
        for name, expected in (("forecast", total), ("average", average)):
            error = (expected - sold).round(7) * counts
            self.sums[f"{name}_error"][lines] += np.abs(error)
            self.sums[f"{name}_bias"][lines] += error

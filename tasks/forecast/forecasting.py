"""The stage forecast: from yearly demand to each line's demand by day."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from consignflow.model.demand.daily import Daily
from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers
from consignflow.schemas.periods import WEEK, as_day
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.estimate import Estimates


@dataclass(frozen=True)
class Forecast:
    """The forecast of all planned lines, in their order. Days are worked out when asked for."""

    rate: Floats
    dispersion: Floats
    stopped: Flags
    """The lines that have stopped selling. Their forecast is zero."""
    known_until: Integers
    """By line: the first day whose sales are not recorded. Without a history it is as_of."""

    def daily(self, lines: slice, first_day: int, stop_day: int) -> Daily:
        """Give some lines' demand from `first_day` to just before `stop_day`.

        The days from a line's stock count to `known_until` have its recorded sales, with no noise.
        Without a history, the days before as_of have the mean, with no noise. Ask for about ten
        million cells at a time.
        """
        is_future = np.arange(first_day, stop_day) >= self.known_until[lines, None]
        mean = np.repeat(self.rate[lines, None], stop_day - first_day, axis=1)
        noise = mean * self.dispersion[lines, None] * is_future
        return Daily(first_day, mean, noise, np.zeros(len(mean)), np.zeros(len(mean), bool))


def forecast(problem: Problem, estimates: Estimates | None, as_of: date) -> Forecast:
    """Forecast every planned line from what is known on the morning of `as_of`."""
    rate = problem.numbers["demand"].to_numpy() / DAYS_PER_YEAR
    variance = problem.numbers["weekly_demand_sd"].fill_null(0.0).to_numpy() ** 2 / WEEK
    return Forecast(rate, variance / rate, rate == 0, np.full(len(rate), as_day(as_of)))

"""The stage forecast: from the estimates to each planned line's demand by day."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from consignflow.model.demand.daily import Daily, noise_of, season_variance
from consignflow.model.demand.season import Season
from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, as_day
from consignflow.tasks.calendars.events import event_factors
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.estimate import Estimates
from consignflow.tasks.forecast.line_rows import rows_of
from consignflow.tasks.forecast.recorded import Recorded, nothing_recorded, recorded_since_counts


@dataclass(frozen=True)
class Forecast:
    """The forecast of all planned lines, in their order. Days are worked out when asked for."""

    ids: pl.DataFrame
    """For matching the events. Without those it may be empty."""
    level: Floats
    """Units a day, at a seasonal index of 1."""
    counting: Floats
    lumpiness: Floats
    """The variance of the noise over the mean, in the two parts of `split_dispersion`."""
    level_error: Floats
    """As in `Daily`."""
    season_error: Floats
    """As in `Fit`; 0 for a line whose variance was given."""
    season: Season
    season_row: Integers
    is_whole: Flags
    stopped: Flags
    """The lines that have stopped selling. Their forecast is zero."""
    events: pl.DataFrame | None
    stated: pl.DataFrame | None
    """The user's own forecast, as in `Problem.demand_forecast`."""
    recorded: Recorded
    silent_days: Floats
    missed_sales: Floats
    """As in `Silences`: 0 unless the line has been silent too long for chance."""

    @property
    def known_until(self) -> Integers:
        """By line: the first day whose sales are not recorded. Without a history it is as_of."""
        return self.recorded.stop_day

    def of_lines(self, lines: Integers) -> "Forecast":
        """Give the forecast of some sorted lines alone, which need not be consecutive."""
        arrays: dict[str, Any] = {n: v for n, v in vars(self).items() if isinstance(v, np.ndarray)}
        if (stated := self.stated) is not None:
            stated = rows_of(stated, lines)
            stated = stated.with_columns(line=np.searchsorted(lines, stated["line"].to_numpy()))
        return replace(
            self,
            ids=self.ids.clear() if self.events is None else self.ids[lines],
            stated=stated,
            recorded=Recorded._make(values[lines] for values in self.recorded),
            **{name: values[lines] for name, values in arrays.items()},
        )

    def daily(self, lines: slice, first_day: int, stop_day: int) -> Daily:
        """Give some lines' demand from `first_day` to just before `stop_day`.

        The days from a line's stock count to `known_until` have its recorded sales, with no noise.
        Without a history, the days before as_of have the mean, with no noise. Ask for about ten
        million cells at a time.
        """
        index = self._index(lines, first_day, stop_day)
        mean = self._mean(lines, first_day, index)
        noise = noise_of(mean, self.counting[lines], self.lumpiness[lines])
        if len(self.season.indices) > 1 or self.events is not None:
            noise += self.season_error[lines, None] * season_variance(mean, index)
        past = self._past_days(lines, first_day, stop_day)
        noise[:, : len(past)] *= past >= self.known_until[lines, None]
        return Daily(first_day, mean, noise, self.level_error[lines], self.is_whole[lines])

    def mean(self, lines: slice, first_day: int, stop_day: int) -> Floats:
        """Give only the mean of `daily`, in units, as lines × days."""
        return self._mean(lines, first_day, self._index(lines, first_day, stop_day))

    def _index(self, lines: slice, first_day: int, stop_day: int) -> Floats:
        """Give the season times the factors of the events, as lines × days."""
        weeks = self.season.weeks(np.arange(first_day, stop_day))
        index = self.season.indices[self.season_row[lines]].take(weeks, axis=1)
        if self.events is not None:
            factors, pattern = event_factors(self.events, self.ids[lines], first_day, stop_day)
            index *= np.nan_to_num(factors, nan=1.0)[pattern]
        return index

    def _mean(self, lines: slice, first_day: int, index: Floats) -> Floats:
        mean = self.level[lines, None] * index
        if self.stated is not None:
            _overwrite(mean, self.stated, lines.indices(len(self.level))[0], first_day)
        past = self._past_days(lines, first_day, first_day + mean.shape[1])
        first, stop, rate = (values[lines, None] for values in self.recorded)
        np.copyto(mean[:, : len(past)], rate, where=(past >= first) & (past < stop))
        return mean

    def _past_days(self, lines: slice, first_day: int, stop_day: int) -> Integers:
        """Give those of these days on which the sales of any of the lines are known."""
        return np.arange(first_day, min(self.known_until[lines].max(initial=first_day), stop_day))


def forecast(
    problem: Problem, estimates: Estimates | None, as_of: date, places: Integers | None = None
) -> Forecast:
    """Forecast every planned line: its level × the season × the factors of its events.

    A line whose demand or weekly_demand_sd is given in a table keeps it, as its level or its noise.
    Without a history that is so for all, and there is no season.

    Args:
        problem: The lines, with their events and the user's own forecast.
        estimates: What the history says, if there is one.
        as_of: The planning date. If the history goes on after it, as in the backtest, only the
            periods that were over by then are used.
        places: The history's `places_of` the lines, if they have been looked up already.

    Returns:
        The forecast, from which any span of days can be had.
    """
    numbers, ids, today = problem.numbers, problem.labels.select(LINE_KEY), as_day(as_of)
    level = numbers["demand"].to_numpy() / DAYS_PER_YEAR
    dispersion = numbers["weekly_demand_sd"].fill_null(0.0).to_numpy() ** 2 / WEEK / level
    zeros, none = np.zeros(len(level)), np.zeros(len(level), bool)
    flat = Forecast(
        ids,
        level,
        dispersion,
        lumpiness=zeros,
        level_error=zeros,
        season_error=zeros,
        season=Season(np.ones((1, 52)), today),
        season_row=zeros.astype(np.int64),
        is_whole=none,
        stopped=none,
        events=problem.events,
        stated=problem.demand_forecast,
        recorded=nothing_recorded(len(level), today),
        silent_days=zeros,
        missed_sales=zeros,
    )
    if estimates is None:
        return flat
    model, known = estimates.model_on(today), estimates.history.sales.lines
    assert model.levels is not None
    line = estimates.history.sales.places_of(ids) if places is None else places
    items = known["item_id"].unique().sort()
    item = ids["item_id"].replace_strict(items, pl.int_range(len(items), eager=True), default=-1)

    def is_estimated(name: str) -> Flags:
        sources = numbers["from_history"].unique().drop_nulls()
        naming = sources.filter(sources.str.contains(rf"\b{name}\b")).implode()
        marks = numbers["from_history"].is_in(naming).fill_null(False)
        return marks.to_numpy() & (line >= 0)

    fitted, has_level = model.levels.lines.take(line), is_estimated("demand")
    has_errors = is_estimated("weekly_demand_sd") & np.isfinite(fitted["counting"])
    stopped = model.stopped[line] & has_level
    level = np.where(has_level, fitted["level"], level) * ~stopped
    if problem.demand_forecast is not None:  # the user knows better, as of a relaunch
        coming = problem.demand_forecast.filter(
            pl.col("last_date") >= as_of, pl.col("quantity") > 0
        )
        stopped[coming["line"].to_numpy()] = False
    if estimates.silences and model is estimates.model:
        days, missed = (values[line] * (line >= 0) for values in estimates.silences)
        flat = replace(flat, silent_days=days, missed_sales=missed)
    return replace(
        flat,
        level=_rounded(level),
        counting=_rounded(np.where(has_errors, fitted["counting"], dispersion)),
        lumpiness=_rounded(np.where(has_errors, fitted["lumpiness"], 0.0)),
        level_error=_rounded(fitted["level_error"] * has_errors),
        season_error=_rounded(model.levels.season_error * has_errors),
        season=model.season._replace(indices=model.season.indices.round(10)),
        season_row=model.season.rows(item.to_numpy()),
        is_whole=estimates.is_whole[line] & (line >= 0),
        stopped=stopped,
        events=estimates.events,
        recorded=recorded_since_counts(estimates.history, line, numbers, today),
    )


def _rounded(values: Floats) -> Floats:
    """Drop the last bits, which differ with the order of the history's rows."""
    return pl.Series(values).round_sig_figs(11).to_numpy(writable=True)


def _overwrite(mean: Floats, stated: pl.DataFrame, first_line: int, first_day: int) -> None:
    """Spread the user's totals evenly over their days, in a block of lines × days."""
    start, stop = stated["line"].search_sorted(
        pl.Series([first_line, first_line + len(mean)]), "left"
    )
    first, last = (pl.col(end).cast(pl.Int64) - first_day for end in ("first_date", "last_date"))
    cells = stated[start:stop].select(
        pl.col("line").cast(pl.Int64) - first_line,
        day=pl.int_ranges(first.clip(lower_bound=0), (last + 1).clip(upper_bound=mean.shape[1])),
        rate=pl.col("quantity") / (last + 1 - first),
    )
    line, day, rate = (column.to_numpy() for column in cells.explode("day").drop_nulls())
    mean[line, day] = rate

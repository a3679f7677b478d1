"""The stage forecast: from the estimates to each planned line's demand by day."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.demand.daily import Daily, noise_of, season_variance
from consignflow.model.demand.season import Season
from consignflow.model.records import DAYS_PER_YEAR, Flags, Floats, Integers
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, as_day
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.estimate import Estimates
from consignflow.tasks.events import event_factors
from consignflow.tasks.forecast.recorded import Recorded, nothing_recorded, recorded_since_counts


@dataclass(frozen=True)
class Forecast:
    """The forecast of all planned lines, in their order. Days are worked out when asked for."""

    ids: pl.DataFrame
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

    @property
    def known_until(self) -> Integers:
        """By line: the first day whose sales are not recorded. Without a history it is as_of."""
        return self.recorded.stop_day

    def daily(self, lines: slice, first_day: int, stop_day: int) -> Daily:
        """Give some lines' demand from `first_day` to just before `stop_day`.

        The days from a line's stock count to `known_until` have its recorded sales, with no noise.
        Without a history, the days before as_of have the mean, with no noise. Ask for about ten
        million cells at a time.
        """
        days = np.arange(first_day, stop_day)
        index = self.season.indices[self.season_row[lines]].take(self.season.weeks(days), axis=1)
        if self.events is not None:
            factors, pattern = event_factors(self.events, self.ids[lines], first_day, stop_day)
            index *= np.nan_to_num(factors, nan=1.0)[pattern]
        mean = self.level[lines, None] * index
        if self.stated is not None:
            _overwrite(mean, self.stated, lines.indices(len(self.level))[0], first_day)
        noise = noise_of(mean, self.counting[lines], self.lumpiness[lines])
        if len(self.season.indices) > 1 or self.events is not None:
            noise += self.season_error[lines, None] * season_variance(mean, index)
        if past := np.searchsorted(days, self.known_until[lines].max(initial=first_day)):
            is_known = days[:past] < self.known_until[lines, None]
            noise[:, :past] *= ~is_known
            is_recorded = is_known & (days[:past] >= self.recorded.first_day[lines, None])
            np.copyto(mean[:, :past], self.recorded.rate[lines, None], where=is_recorded)
        return Daily(first_day, mean, noise, self.level_error[lines], self.is_whole[lines])


def forecast(problem: Problem, estimates: Estimates | None, as_of: date) -> Forecast:
    """Forecast every planned line: its level × the season × the factors of its events.

    A line whose demand or weekly_demand_sd is given in a table keeps it, as its level or its noise.
    Without a history that is so for all, and there is no season.

    Args:
        problem: The lines, with their events and the user's own forecast.
        estimates: What the history says, if there is one.
        as_of: The planning date. If the history goes on after it, as in the backtest, only the
            periods that were over by then are used.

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
    )
    if estimates is None:
        return flat
    model, known = estimates.model_on(today), estimates.history.sales.lines.select(LINE_KEY)
    assert model.levels is not None
    line = np.arange(ids.height)
    if not ids.equals(known):
        found = ids.join(known.with_row_index("line"), LINE_KEY, "left", maintain_order="left")
        line = found["line"].cast(pl.Int64).fill_null(-1).to_numpy()
    items = known["item_id"].unique().sort()
    item = ids["item_id"].replace_strict(items, pl.int_range(len(items), eager=True), default=-1)

    def is_estimated(name: str) -> Flags:
        sources = numbers["from_history"].unique().drop_nulls()
        naming = sources.filter(sources.str.contains(rf"\b{name}\b")).implode()
        marks = numbers["from_history"].is_in(naming).fill_null(False)
        return marks.to_numpy() & (line >= 0)

    fitted, has_level = model.levels.lines[line], is_estimated("demand")
    has_errors = is_estimated("weekly_demand_sd") & np.isfinite(fitted["counting"])
    stopped = model.stopped[line] & has_level
    level = np.where(has_level, fitted["level"], level) * ~stopped
    if problem.demand_forecast is not None:  # the user knows better, as of a relaunch
        coming = problem.demand_forecast.filter(
            pl.col("last_date") >= as_of, pl.col("quantity") > 0
        )
        stopped[coming["line"].to_numpy()] = False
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

"""The stage backtest: replay a history's last weeks under the policy from its earlier ones."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise, repeat

import numpy as np
import polars as pl

from consignflow.model.inventory.replay import Demand, Rules
from consignflow.model.records import DAYS_PER_YEAR, Floats, Integers
from consignflow.schemas.findings import Finding, InputTable, counted
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, as_date, as_day
from consignflow.schemas.sales import History
from consignflow.schemas.spellings import one_spelling
from consignflow.tasks.backtest.accuracy import Accuracy
from consignflow.tasks.backtest.cycles import cycles_of
from consignflow.tasks.backtest.days_of_cover import days_of_cover, is_launched
from consignflow.tasks.backtest.nightly_runs import Block, blocks_of
from consignflow.tasks.backtest.sales import demand_of
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.estimate import Estimates
from consignflow.tasks.forecast import Forecast

_FEWEST_DAYS = 28
"""The least history that must be left to plan from."""
_SHORTFALL = 0.02
"""A fill rate this far below the one asked gets a warning."""
_ROUNDING = 1e-6
"""A smaller share of a line's demand is not short: levels are not worked out more exactly."""


@dataclass(frozen=True)
class Backtest:
    """The rows of the table backtest, if it could be run, and the warnings about it."""

    rows: pl.DataFrame | None
    findings: list[Finding]


class NoBacktestError(Exception):
    """The backtest cannot be run. The message says why; the plan itself is not affected."""

    def as_warning(self) -> Backtest:
        message = f"there is no backtest: {self}"
        return Backtest(None, [Finding("warning", "no_backtest", "plan", message)])


def first_replayed_day(history: History | None, weeks: int) -> date:
    """Give the day on which the held-out end of a history begins.

    Args:
        history: All the sales, if there are any.
        weeks: How many weeks to hold out.

    Returns:
        The first day of a period of the history.

    Raises:
        NoBacktestError: There is no history, or under four weeks would be left before that day.
    """
    if history is None:
        raise NoBacktestError("it needs a demand_history; add one, or remove [backtest]")
    cut = int(history.periods.last(WEEK * weeks).edges[0])
    if cut - history.periods.edges[0] < _FEWEST_DAYS:
        raise NoBacktestError(
            "under four weeks of history would be left; lower weeks in [backtest]"
        )
    return as_date(cut)


def spelled_as_in(history: History, problem: Problem) -> Problem:
    """Give an earlier run's lines the ids that they have in the whole history.

    An id is respelled only where the input has it in two spellings, and the earlier run, which is
    given fewer tables, may have seen only one.
    """
    return replace(problem, labels=_respelled(problem.labels, history.sales.lines))


def _respelled(rows: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    for name in LINE_KEY:
        if spellings := one_spelling(
            pl.concat([rows[name].unique(), known[name].unique()]).unique()
        ):
            rows = rows.with_columns(pl.col(name).replace(spellings))
    return rows


def backtest(
    problem: Problem,
    policies: pl.DataFrame,
    earlier: InputTable,
    estimates: Estimates,
    forecast_on: Callable[[date, Integers], Forecast],
    first_day: date,
    unmet_demand: str,
    threads: int = 1,
) -> Backtest:
    """Replay the sales from `first_day` on, with the top-ups that nightly runs would have sent.

    Args:
        problem: The lines of a run on that morning.
        policies: Their recommended policies, in the same order.
        earlier: That run's estimates, for the rule of thumb that the stock is compared with.
        estimates: The whole history, with its sales by period.
        forecast_on: Gives the lines' forecast as it would have been on the morning of a day, from
            their places in the history. It is called once for each week, or longer period.
        first_day: The first day to replay.
        unmet_demand: "waits" or "lost".
        threads: How many blocks of lines to play at once.

    Returns:
        Each line's fill rate, stock and forecast error, and a warning if the fill rate falls short.
    """
    history, numbers, cut = estimates.history, problem.numbers, as_day(first_day)
    place = history.sales.places_of(problem.labels)
    if (place < 0).all():
        return NoBacktestError("no planned line is in the history").as_warning()
    replayed = replace(history.periods, edges=history.periods.edges[history.periods.edges >= cut])
    days, rules = int(replayed.edges[-1]) - cut, Rules(cut, unmet_demand == "lost")
    shares_room = problem.consignees["storage_capacity"].is_not_null().to_numpy()
    cycles = cycles_of(policies, problem.starts, shares_room, replayed)
    rate = _plain_rate(problem, earlier)
    demand = demand_of(history, place, cycles.first_arrival - cycles.lead_days, rate)

    blocks = list(blocks_of(problem, policies, cycles, replayed))
    accuracy, sold_in = Accuracy(estimates, place), []
    with ThreadPoolExecutor(threads) as pool:
        coming = pool.submit(forecast_on, first_day, place)
        for period in pairwise(replayed.edges.tolist()):
            forecast = coming.result()
            if period[1] < replayed.edges[-1]:  # the next is fitted while this one is played
                coming = pool.submit(forecast_on, as_date(period[1]), place)
            alike = (forecast, demand, rules, period, accuracy)
            sold = np.concatenate(list(pool.map(_play, blocks, *map(repeat, alike))))
            sold_in.append(sold > 0)
    shelves = np.concatenate([block.shelves for block in blocks])
    shelves["short"] *= shelves["short"] > _ROUNDING * shelves["demand"]

    compared = (place >= 0) & ~is_launched(rate * days, shelves["demand"], np.array(sold_in))
    packs, unit_days = numbers["pack_size"].fill_null(0.0).to_numpy(), shelves["unit_days"].copy()
    with ThreadPoolExecutor(threads) as pool:
        cover_days, by_rule = days_of_cover(
            demand, rules, cycles, shelves[compared], rate[compared], packs[compared], pool
        )
    unit_days[compared] = by_rule["unit_days"]
    served = (1 - pl.col("short") / pl.col("demand")).clip(0, 1)
    rows = (
        problem.labels.hstack(policies.select("delivery_days", "lead_time_days", "order_up_to"))
        .with_columns(
            *(pl.Series(name, shelves[name].copy()) for name in ("demand", "short")),
            *(pl.Series(name, sums) for name, sums in accuracy.sums.items()),
            target_fill_rate=numbers["fill_rate"],
            planned_demand=numbers["demand"],
            average_stock=shelves["unit_days"] / days,
            first_date=first_day,
            last_date=as_date(cut + days - 1),
            cover_days=cover_days,
            cover_stock=unit_days / days,
            was_cut=np.concatenate([block.was_cut for block in blocks]),
        )
        .with_columns(fill_rate=pl.when(pl.col("demand") > 0).then(served))
        .filter(place >= 0)
        .sort(LINE_KEY)
    )
    return Backtest(rows.drop("was_cut"), _shortfall(rows))


def _plain_rate(problem: Problem, earlier: InputTable) -> Floats:
    """Give each line's own mean sales before any pooling, or its stated demand, in units a day."""
    own = earlier.frame.select(*LINE_KEY, "own_demand")
    own = problem.labels.join(
        _respelled(own, problem.labels), LINE_KEY, "left", maintain_order="left"
    )
    is_estimated = pl.col("from_history").str.contains(r"\bdemand\b")
    demand = pl.when(is_estimated).then(own["own_demand"].fill_null(0.0)).otherwise("demand")
    return problem.numbers.select(demand.clip(lower_bound=0) / DAYS_PER_YEAR).to_series().to_numpy()


def _play(
    block: Block,
    forecast: Forecast,
    demand: Demand,
    rules: Rules,
    period: tuple[int, int],
    accuracy: Accuracy,
) -> Floats:
    """Play one period for one block, count the forecast's errors, and give the units sold."""
    before = block.shelves["sold"].copy()
    expected = block.play(forecast, demand, rules, period[0], period[1])
    sold: Floats = block.shelves["sold"] - before
    accuracy.add(block.lines, period[0], expected, sold)
    return sold


def _shortfall(rows: pl.DataFrame) -> list[Finding]:
    """Warn if the demand-weighted fill rate is more than _SHORTFALL below its target."""
    asked = rows.drop_nulls("target_fill_rate")
    if not (demand := float(asked["demand"].sum())):
        return []
    short = float(asked["short"].sum())
    achieved = 1 - short / demand
    target = float((asked["target_fill_rate"] * asked["demand"]).sum()) / demand
    if achieved >= target - _SHORTFALL:
        return []
    days = (asked["last_date"][0] - asked["first_date"][0]).days + 1
    ratio = demand / (float(asked["planned_demand"].sum()) * days / DAYS_PER_YEAR)
    remedy = (
        "If promotions or other peaks were known in advance, list them in events with a factor, "
        "past and coming. A season is forecast only from over a year of history, so export more if "
        "there is any. Against surprises, ask for a higher fill_rate"
    )
    if float(asked.filter("was_cut")["short"].sum()) > short / 2:
        remedy = (
            "Most of the shortage was on lines whose top-ups were cut to fit max_stock or "
            "storage_capacity; raise that limit, or allow shorter days in [calendar]"
        )
    message = (
        f"in the backtest the top-ups served {achieved:.1%} of demand, with {target:.1%} asked. "
        f"In those {counted(round(days / WEEK), 'week')} sales were {ratio:.2f} times the estimate "
        f"for an average week. {remedy}"
    )
    return [Finding("warning", "backtest_shortfall", "plan", message)]

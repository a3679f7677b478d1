"""The stage backtest: replay a history's last weeks under the policy from its earlier ones."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from consignflow.model.inventory.replay import Rules
from consignflow.model.records import DAYS_PER_YEAR, Floats
from consignflow.schemas.findings import Finding, InputTable, counted
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, as_date, as_day
from consignflow.schemas.sales import History
from consignflow.schemas.spellings import one_spelling
from consignflow.tasks.backtest.accuracy import Accuracy
from consignflow.tasks.backtest.days_of_cover import Compared, days_of_cover, is_launched
from consignflow.tasks.backtest.nights import NightlyStages, Week, play_week
from consignflow.tasks.backtest.sales import demand_of
from consignflow.tasks.backtest.start import last_turns, world_on_plan
from consignflow.tasks.backtest.world import World
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.estimate import Estimates
from consignflow.tasks.plan import OpeningState, Policy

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


@dataclass(frozen=True)
class EarlierRun:
    """What a run on the first replayed morning knew and chose."""

    as_of: date
    problem: Problem
    estimated: InputTable
    """Its estimates, for the rule of thumb that the stock is compared with."""
    policies: pl.DataFrame
    """The lines' recommended policies, in their order."""
    policy: Policy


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


def backtest(earlier: EarlierRun, estimates: Estimates, stages: NightlyStages) -> Backtest:
    """Replay the sales from the day of `earlier` on, and obey the plans of each night.

    Args:
        earlier: The run whose policy is followed.
        estimates: The whole history, with its sales by period.
        stages: Forecast and plan a morning. The forecast is fitted once a week, or longer period.

    Returns:
        Each line's fill rate, stock and forecast error, and a warning if the fill rate falls short.
    """
    history, policy, cut = estimates.history, earlier.policy, as_day(earlier.as_of)
    place = history.sales.places_of(earlier.problem.labels)
    if (place < 0).all():
        return NoBacktestError("no planned line is in the history").as_warning()
    edges = history.periods.edges[history.periods.edges >= cut].tolist()
    context = stages.context_of_week(cut, policy)
    rules, rate = Rules(cut, context.is_lost), _plain_rate(earlier.problem, earlier.estimated)
    demand = demand_of(history, place, cut - policy.lines.interval - policy.lead_days, rate)

    forecast = stages.forecast_on(earlier.as_of, place)
    plan = stages.plan_days(policy, forecast, OpeningState.unknown(policy, cut), context)
    world = world_on_plan(plan, policy, forecast, demand, context)
    last_turn, shelves = last_turns(plan, policy, cut), world.shelves
    accuracy, sold_in = Accuracy(estimates, place), []
    with ThreadPoolExecutor(context.threads) as pool:
        for first_day, stop_day in pairwise(edges):
            coming, before = None, shelves["sold"].copy()
            if stop_day < edges[-1]:  # the next is fitted while this one is played
                coming = pool.submit(stages.forecast_on, as_date(stop_day), place)
            for day in range(first_day, stop_day, WEEK):
                week = Week(demand, rules, min(day + WEEK, stop_day))
                plan = play_week(world, plan, forecast, week, stages)
            accuracy.add(forecast, first_day, shelves["sold"] - before)
            sold_in.append(shelves["sold"] > before)
            forecast = coming.result() if coming else forecast
        del plan, forecast
        shelves["short"] *= shelves["short"] > _ROUNDING * shelves["demand"]
        expected, pack = rate * (edges[-1] - cut), np.nan_to_num(policy.lines.pack_size)
        at = (place >= 0) & ~is_launched(expected, shelves["demand"], np.array(sold_in))
        lines = (shelves, last_turn, policy.lines.interval, policy.lead_days, rate, pack)
        cover_days, by_rule = days_of_cover(
            demand, rules, Compared._make(a[at] for a in lines), pool
        )
    unit_days = shelves["unit_days"].copy()
    unit_days[at] = by_rule["unit_days"]
    rows = _rows(earlier, world).with_columns(
        *(pl.Series(name, sums) for name, sums in accuracy.sums.items()),
        cover_days=cover_days,
        cover_stock=unit_days / (edges[-1] - cut),
    )
    rows = rows.filter(place >= 0).sort(LINE_KEY)
    return Backtest(rows.drop("was_cut", "withheld"), _shortfall(rows))


def _rows(earlier: EarlierRun, world: World) -> pl.DataFrame:
    """Give each line's policy, and what became of it in the world."""
    lines, shelves, days = earlier.policy.lines, world.shelves, world.today - as_day(earlier.as_of)
    share = lines.demand / earlier.policy.sum_by_item(lines.demand)[lines.item]
    at_consignor = world.consignor_unit_days[lines.item] * share / days
    levels = earlier.policies.select("delivery_days", "lead_time_days", "order_up_to")
    served = (1 - pl.col("short") / pl.col("demand")).clip(0, 1)
    return (
        earlier.problem.labels.hstack(levels)
        .with_columns(
            *(pl.Series(name, shelves[name].copy()) for name in ("demand", "short")),
            pl.Series("consignor_stock", at_consignor, nan_to_null=True),
            target_fill_rate=earlier.problem.numbers["fill_rate"],
            planned_demand=lines.demand,
            average_stock=shelves["unit_days"] / days,
            first_date=earlier.as_of,
            last_date=as_date(world.today - 1),
            was_cut=world.was_cut,
            withheld=world.withheld,
        )
        .with_columns(fill_rate=pl.when(pl.col("demand") > 0).then(served))
    )


def _plain_rate(problem: Problem, earlier: InputTable) -> Floats:
    """Give each line's own mean sales before any pooling, or its stated demand, in units a day."""
    own = earlier.frame.select(*LINE_KEY, "own_demand")
    own = problem.labels.join(
        _respelled(own, problem.labels), LINE_KEY, "left", maintain_order="left"
    )
    is_estimated = pl.col("from_history").str.contains(r"\bdemand\b")
    demand = pl.when(is_estimated).then(own["own_demand"].fill_null(0.0)).otherwise("demand")
    return problem.numbers.select(demand.clip(lower_bound=0) / DAYS_PER_YEAR).to_series().to_numpy()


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
    if float(asked["short"].clip(upper_bound=asked["withheld"]).sum()) > short / 2:
        remedy = (
            "The consignor had too little for much of what was short. If its runs could not keep "
            f"up or start in time, see to production_rate and production_notice_days. {remedy}"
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

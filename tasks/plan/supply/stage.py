"""The stage supply: from the requirements to dated production runs and the final deliveries."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.model.supply.production import (
    Shortage,
    SupplyProblem,
    cover_shortage,
    is_short,
    plan_production,
)
from consignflow.model.supply.rationing import available_to_promise, ration
from consignflow.model.supply.records import SLACK, Horizon, ItemTerms, ProductionRuns
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import LIMITS, Movements
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.projection import StockProjector
from consignflow.tasks.plan.supply.holding_cost import held_units, priced
from consignflow.tasks.plan.supply.items import item_blocks, item_terms, open_runs_of
from consignflow.tasks.plan.supply.later_demand import later_demand
from consignflow.tasks.plan.supply.open_orders import unsupplied_orders
from consignflow.tasks.plan.supply.reserves import reserves_of
from consignflow.tasks.plan.supply.visits import VisitFinder, as_visits
from consignflow.tasks.plan.timetable import Timetable
from consignflow.tasks.previous import PreviousRunDays, PreviousTurns


@dataclass(frozen=True)
class Plan:
    """What to send and to make, and when."""

    timetable: Timetable
    deliveries: Movements
    """The requirements, with the `units` that the consignor can send, and any that make up cuts."""
    runs: Movements
    """The production runs that start within the horizon, and are not ordered yet."""
    holding_cost: float | None = None
    """Of the stock that a schedule adds at the consignor, in money a year."""
    stock_on_plan: Floats | None = None
    """By item, what the consignor has without a count: enough until its next run, and the reserve.
    NaN where it is counted, and None if no production is planned."""
    consignor_stock: Floats | None = None
    """The consignor's units after each day's dispatches, as items × the days of the horizon."""
    unsupplied_orders: Movements = field(default_factory=Movements.none)
    """The open orders that the consignor cannot send in full, with the `units` that it lacks."""
    stock_value: float | None = None
    """Of the mean stock that a schedule adds at the consignor, in money."""

    def order_by(self, policy: Policy, context: PlanningContext) -> Integers:
        """Give the last working day on which each of the runs can be ordered."""
        notice_days = policy.items.notice_days[self.runs["item"]]
        return context.working.on_or_before(self.runs["start"] - notice_days)

    def kept_days(self, policy: Policy, lines: Integers) -> tuple[PreviousTurns, PreviousRunDays]:
        """Give the days of some lines and all items, for a later plan under the same policy."""
        interval, run_day = policy.lines.interval[lines], self.timetable.next_run_day
        is_scheduled, items = run_day is not None, policy.items.interval
        turns = PreviousTurns(
            np.full(len(lines), is_scheduled),
            self.timetable.regular_days[lines],
            self.deliveries.next_turns["start"].to_numpy()[lines].astype(np.int64),
            interval,
            policy.lead_days[lines].astype(float),
            was_levelled=is_scheduled,
            is_earlier=is_scheduled,
        )
        run_day = np.zeros_like(items) if run_day is None else run_day
        return turns, PreviousRunDays(np.full(len(items), is_scheduled), run_day, items)


def plan_supply(
    requirements: Movements,
    timetable: Timetable,
    policy: Policy,
    forecast: Forecast,
    state: OpeningState,
    context: PlanningContext,
) -> Plan:
    """Plan the production runs that cover the requirements, and ration what they cannot cover.

    Without a schedule there are no runs, and all that is required is sent.
    """
    if timetable.next_run_day is None:
        return Plan(timetable, requirements, Movements.none())
    projector, horizon = StockProjector(policy, forecast, state, context), context.horizon
    every_item = slice(0, policy.production.height)
    ordered = _by_day(state.unsent, every_item, horizon.first_day, horizon.length).cumsum(axis=1)
    if context.is_production_frozen:
        stock = state.consignor_counts.on_hand[:, None]
        finder = VisitFinder(projector, requirements, timetable.extra)
        sent = _from_stock(finder, available_to_promise(stock, ordered))
        stock = _left(stock - ordered, sent, horizon)
        return Plan(timetable, sent, Movements.none(), consignor_stock=stock)
    items = item_terms(projector, timetable.next_run_day, requirements)
    reserves = reserves_of(policy, forecast, context)
    later = later_demand(timetable, policy, forecast, context)
    later = Movements.joined(
        Movements(part.rows.select(later.rows.columns))
        for part in (later, state.firm, state.unsent)
    )
    finder, days = (
        VisitFinder(projector, requirements, timetable.extra),
        _days_to_net(items, horizon),
    )

    runs, rationed, room = [], [], None
    available = np.zeros((len(items.stock), horizon.length))
    on_plan = reserves.units(items.next_day, items.next_day + items.interval)
    for block in item_blocks(policy, days):
        problem = SupplyProblem(
            items.within(block),
            _gross_requirements(requirements, state.unsent, later, block, horizon, days),
            open_runs_of(state.open_runs, block, items.rate[block]),
            reserves.within(block),
            horizon,
            ordered[block],
        )
        production = plan_production(problem)
        short = np.flatnonzero(is_short(problem, production))
        if len(short):
            visits, room = finder.visits(block.start + short), finder.room if room is None else room
            shortage = Shortage(as_visits(visits, block.start), room, context.is_lost)
            production, shares = cover_shortage(problem, production, shortage)
            room = shares.room  # later blocks get what this one leaves
            rationed.append(visits.with_columns(units=shares.sent, found=shares.stock_before))
        available[block] = production.available[:, : horizon.length]
        on_plan[block] += production.opening_stock + production.assumed
        runs.append(_as_movements(production.extra, "extra", block, horizon))
        runs.append(_as_movements(production.regular, "regular", block, horizon))

    held = held_units(policy, items, requirements.next_turns["start"].to_numpy(), reserves)
    sent = _as_rationed(finder, pl.concat(rationed)) if rationed else requirements
    return Plan(
        timetable,
        sent,
        Movements(Movements.joined(runs).rows.sort("item", "start")),
        priced(held, policy.lines.consignor_holding_cost, policy),
        np.where(np.isnan(items.stock), on_plan, np.nan),
        _left(available - ordered, sent, horizon),
        unsupplied_orders(state.unsent, available, horizon),
        stock_value=priced(held, policy.lines.wholesale_price, policy),
    )


def _left(available: Floats, sent: Movements, horizon: Horizon) -> Floats:
    """Give what is left of the cumulative supply after each day's dispatches, as items × days."""
    units = _by_day(sent, slice(0, len(available)), horizon.first_day, horizon.length)
    return (available - units.cumsum(axis=1)).clip(min=0.0)


def _from_stock(finder: VisitFinder, supply: Floats) -> Movements:
    """Ration the items whose `supply`, as items × days, does not cover the requirements."""
    requirements, context = finder.requirements, finder.projector.context
    required = _by_day(requirements, slice(0, len(supply)), context.today, context.horizon.length)
    short = np.flatnonzero(required.sum(axis=1) > supply[:, -1] + SLACK)
    if not len(short):
        return requirements
    visits = finder.visits(short)
    shares = ration(as_visits(visits, 0), supply, finder.room, context.horizon, context.is_lost)
    visits = visits.with_columns(units=shares.sent, found=shares.stock_before)
    return _as_rationed(finder, visits)


def _days_to_net(items: ItemTerms, horizon: Horizon) -> int:
    """Count the days whose requirements bear on the runs: to two intervals past the horizon."""
    last_day = max(horizon.stop_day, items.next_day.max()) + 2 * items.interval.max()
    return int(last_day) + 1 - horizon.first_day


def _gross_requirements(
    requirements: Movements,
    unsent: Movements,
    later: Movements,
    items: slice,
    horizon: Horizon,
    days: int,
) -> Floats:
    """Cumulate what some items dispatch within the horizon and `later`, as items × days."""
    units = _by_day(later, items, horizon.first_day, days)
    units[:, : horizon.length] = _by_day(requirements, items, horizon.first_day, horizon.length)
    units[:, : horizon.length] += _by_day(unsent, items, horizon.first_day, horizon.length)
    return units.cumsum(axis=1)


def _by_day(deliveries: Movements, items: slice, first_day: int, days: int) -> Floats:
    """Sum the units that some items dispatch, as items × days."""
    day, item = pl.col("start").cast(pl.Int64) - first_day, pl.col("item") - items.start
    is_within = item.is_between(0, items.stop - items.start, closed="left") & (day < days)
    rows = deliveries.rows.select("item", "start", "units").filter(is_within)
    cells = rows.select(item.cast(pl.Int64) * days + day).to_series()
    sums = np.bincount(cells, rows["units"], (items.stop - items.start) * days)
    return sums.astype(float).reshape(-1, days)


def _as_movements(runs: ProductionRuns, kind: str, items: slice, horizon: Horizon) -> Movements:
    """Give those of some items' runs that start within the horizon."""
    at = np.nonzero((runs.quantity > 0) & (runs.start < horizon.stop_day))
    rows = pl.DataFrame(
        {"start": runs.start[at], "end": runs.ready[at], "units": runs.quantity[at]}
    )
    return Movements.of(rows, kind=pl.lit(kind), item=at[0] + items.start)


def _as_rationed(finder: VisitFinder, visits: pl.DataFrame) -> Movements:
    """Give the requirements the units of their visits, and add other visits with goods."""
    requirements, visits = finder.requirements, visits.with_columns(stock_before="found")
    asked = visits.drop_nulls("row")
    rows = requirements.rows.with_columns(
        requirements.rows[name].clone().scatter(asked["row"], asked[name])
        for name in ("units", "stock_before")
    )
    is_cut = pl.col("limited_by").is_null() & (pl.col("units") < pl.col("required") - SLACK)
    limit = pl.when(is_cut).then(pl.lit("consignor_stock", LIMITS)).otherwise("limited_by")
    rows = rows.with_columns(limited_by=limit)
    added = visits.filter(pl.col("is_optional"), pl.col("units") > 0).sort("line")
    if added.height:
        aim = pl.col("stock_before") + pl.col("units")
        spans = (added[name].to_numpy() for name in ("line", "arrival", "next_arrival"))
        demand = pl.Series(finder.projector.net_demand(*spans))
        added = Movements.of(
            added,
            kind=pl.when("is_extra").then(pl.lit("extra")).otherwise(pl.lit("early")),
            start="dispatch",
            end="arrival",
            required=0.0,
            cut=0.0,
            demand=demand,
            safety_stock=aim - demand,
            aim=aim,
        ).rows
        rows = pl.concat([rows, added], how="diagonal").sort("line", "end", maintain_order=True)
    return Movements(rows)

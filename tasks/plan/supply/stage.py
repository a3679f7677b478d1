"""The stage supply: from the requirements to dated production runs and the final deliveries."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats
from consignflow.model.supply.records import Runs, Visits
from consignflow.model.supply.supply import supply_items
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.projection import StockProjector
from consignflow.tasks.plan.supply.holding_cost import holding_cost
from consignflow.tasks.plan.supply.items import item_blocks, item_terms, open_runs_of
from consignflow.tasks.plan.supply.later_demand import later_demand
from consignflow.tasks.plan.supply.reserves import reserves_of
from consignflow.tasks.plan.supply.visits import VisitFinder, as_visits
from consignflow.tasks.plan.timetable import Timetable, open_days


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
    projector, today = StockProjector(policy, forecast, state, context), context.today
    items = item_terms(projector, timetable.next_run_day, requirements)
    reserves, finder = reserves_of(policy, forecast, context), VisitFinder(projector, requirements)
    later, days, stop = (
        later_demand(timetable, policy, forecast, context),
        open_days(context),
        context.stop_day - today,
    )
    width = int(max(stop, items.next_day.max()) + 2 * items.interval.max() + 1)
    runs, rationed = [], []

    def plan(block: slice) -> None:
        own, visits = items.within(block), []

        def visits_of(is_short: Flags) -> tuple[Visits, Floats]:
            visits.append(finder.visits(np.flatnonzero(is_short) + block.start))
            return as_visits(visits[0], block.start, today), finder.room[0]

        dispatched = _by_day(later, block, today, width)
        dispatched[:, :stop] = _by_day(requirements, block, today, stop)
        supplied = supply_items(
            own,
            dispatched,
            open_runs_of(state.open_runs, block, own.rate, today),
            partial(reserves.of, block),
            visits_of,
            days,
            stop,
            context.is_lost,
        )
        runs.append(_as_movements(supplied.extra, "extra", block, context))
        runs.append(_as_movements(supplied.regular, "regular", block, context))
        if supplied.rationed is not None:
            sent, found, _, room = supplied.rationed
            finder.room[0][:] = room  # later blocks get what this one leaves
            rationed.append(visits[0].with_columns(units=sent, stock_before=found.clip(min=0.0)))

    for block in item_blocks(policy, width):
        plan(block)
    next_dispatch = requirements.next_turns["start"].to_numpy() - today
    return Plan(
        timetable,
        _as_rationed(requirements, pl.concat(rationed)) if rationed else requirements,
        Movements(Movements.joined(runs).rows.sort("item", "start")),
        holding_cost(policy, items, next_dispatch, reserves),
    )


def _by_day(deliveries: Movements, items: slice, first_day: int, days: int) -> Floats:
    """Sum the units that some items dispatch, as items × days."""
    day, item = pl.col("start").cast(pl.Int64) - first_day, pl.col("item") - items.start
    is_within = item.is_between(0, items.stop - items.start, closed="left") & (day < days)
    rows = deliveries.rows.select("item", "start", "units").filter(is_within)
    cells = rows.select(item.cast(pl.Int64) * days + day).to_series()
    sums = np.bincount(cells, rows["units"], (items.stop - items.start) * days)
    return sums.astype(float).reshape(-1, days)


def _as_movements(runs: Runs, kind: str, items: slice, context: PlanningContext) -> Movements:
    """Give those of some items' runs that start within the horizon."""
    start, ready = runs.start + context.today, runs.ready + context.today
    at = np.nonzero((runs.quantity > 0) & (start < context.stop_day))
    rows = pl.DataFrame({"start": start[at], "end": ready[at], "units": runs.quantity[at]})
    return Movements.of(rows, kind=pl.lit(kind), item=at[0] + items.start)


def _as_rationed(requirements: Movements, visits: pl.DataFrame) -> Movements:
    """Give the requirements the units of their visits, and add other visits with goods."""
    asked = visits.drop_nulls("row")
    rows = requirements.rows.with_columns(
        requirements.rows[name].clone().scatter(asked["row"], asked[name])
        for name in ("units", "stock_before")
    )
    added = visits.filter(pl.col("is_optional"), pl.col("units") > 0)
    if added.height:
        added = Movements.of(
            added, kind=pl.lit("early"), start="dispatch", end="arrival", required=0.0, cut=0.0
        ).rows
        rows = pl.concat([rows, added], how="diagonal").sort("line", "end", maintain_order=True)
    return Movements(rows)

"""Plan some items' production, and cover what is short with an extra run and by rationing.

runs.py chooses the runs and knows nothing of lines. rationing.py takes any runs' output as given.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import Flags, Floats
from consignflow.model.supply.rationing import Rationed, ration
from consignflow.model.supply.records import (
    SLACK,
    Horizon,
    ItemTerms,
    ProductionRuns,
    Reserves,
    Visits,
)
from consignflow.model.supply.runs import extra_run, least_opening_stock, regular_runs


class SupplyProblem(NamedTuple):
    """What some items' production is planned from."""

    items: ItemTerms
    required: Floats
    """The gross requirements: the cumulative units to dispatch, as items × days. They go on beyond
    the horizon, for the sake of the last runs."""
    open_runs: ProductionRuns
    """The runs that are ordered already."""
    reserves: Reserves
    horizon: Horizon


class Production(NamedTuple):
    """The planned runs, and what the consignor can dispatch with them."""

    regular: ProductionRuns
    extra: ProductionRuns
    opening_stock: Floats
    """By item, the units that the runs are netted against."""
    assumed: Floats
    """By item, the further units that an uncounted stock is taken to have."""
    available: Floats
    """That stock and the cumulative output of all runs, open ones too, as items × days."""


class Shortage(NamedTuple):
    """The lines that compete for the items that are short."""

    visits: Visits
    room: Floats
    """The space that the required deliveries leave free, as stores × days."""
    is_lost: bool
    """Whether demand that finds no stock is lost; otherwise it waits."""


def plan_production(problem: SupplyProblem) -> Production:
    """Plan the regular runs. An item without a count is taken to have just enough until then."""
    items, required, horizon = problem.items, problem.required, problem.horizon
    days, is_uncounted = horizon.days_of(required), np.isnan(items.stock)
    least = least_opening_stock(items, required - problem.open_runs.output(days), horizon)
    stock = np.where(is_uncounted, least, items.stock)
    production = _net_and_plan(problem, stock, ProductionRuns.none(len(stock)))

    # Whole days and packs may slow the first run down; an uncounted stock covers that too.
    is_assumed = is_uncounted[:, None] & (days <= production.regular.first()[1][:, None])
    assumed = np.max(required - production.available, axis=1, where=is_assumed, initial=0.0)
    return _with_assumed(production, assumed)


def is_short(problem: SupplyProblem, production: Production) -> Flags:
    """Mark the items whose requirements exceed what is available, on any day of the horizon."""
    lacking = (problem.required - production.available)[:, : problem.horizon.length]
    return np.asarray((lacking > SLACK).any(axis=1))


def cover_shortage(
    problem: SupplyProblem, production: Production, shortage: Shortage
) -> tuple[Production, Rationed]:
    """Ration the items that are short, and add an extra run where that serves more demand."""
    rationed, unmet = _ration(problem, production, shortage)
    lacking = (problem.required - production.available) * (unmet > 0)[:, None]
    items, _, open_runs, reserves, horizon = problem
    extra = extra_run(items, lacking, production.regular, open_runs, reserves, horizon)
    if extra.quantity.any():
        production = _replan(problem, production, extra)
        rationed, still_unmet = _ration(problem, production, shortage)
        is_useless = (extra.quantity[:, 0] > 0) & (still_unmet >= unmet - 100 * SLACK)
        if is_useless.any():
            extra = extra._replace(quantity=extra.quantity * ~is_useless[:, None])
            production = _replan(problem, production, extra)
            rationed, _ = _ration(problem, production, shortage)
    if shortage.is_lost and rationed.unmet.any():
        production = _without_lost_sales(problem, production, shortage.visits, rationed)
    return production, rationed


def _net_and_plan(problem: SupplyProblem, stock: Floats, extra: ProductionRuns) -> Production:
    """Plan regular runs for the requirements that stock, open runs and extra runs leave."""
    days, fixed = problem.horizon.days_of(problem.required), problem.open_runs.beside(extra)
    at_hand = stock[:, None] + fixed.output(days)
    need = problem.required - at_hand
    regular = regular_runs(problem.items, need, fixed, problem.reserves, problem.horizon)
    return Production(regular, extra, stock, np.zeros(len(stock)), at_hand + regular.output(days))


def _replan(problem: SupplyProblem, old: Production, extra: ProductionRuns) -> Production:
    """Plan the regular runs again, from the same stock."""
    return _with_assumed(_net_and_plan(problem, old.opening_stock, extra), old.assumed)


def _with_assumed(production: Production, assumed: Floats) -> Production:
    return production._replace(assumed=assumed, available=production.available + assumed[:, None])


def _ration(
    problem: SupplyProblem, production: Production, shortage: Shortage
) -> tuple[Rationed, Floats]:
    """Share out what is available, and give each item's demand that goes unmet for the cuts."""
    visits, room, is_lost = shortage
    rationed = ration(visits, production.available, room, problem.horizon, is_lost)
    unmet = np.bincount(visits.item, rationed.unmet, len(production.available))
    return rationed, unmet.astype(float)


def _without_lost_sales(
    problem: SupplyProblem, production: Production, visits: Visits, rationed: Rationed
) -> Production:
    """Shrink the regular runs by the sales that are lost, if they still cover what is sent."""
    horizon, changes = problem.horizon, np.zeros(problem.required.shape)
    lost = np.bincount(visits.item, rationed.unmet, len(changes))
    cells = visits.item, visits.dispatch - horizon.first_day
    np.add.at(changes, cells, rationed.sent - visits.quantity)
    # Other cuts that are still open at the end of the horizon are made up right after it.
    changes[:, horizon.length] = (-changes.sum(axis=1) - lost).clip(min=0.0)
    as_sent = problem._replace(required=problem.required + changes.cumsum(axis=1))
    smaller = _replan(as_sent, production, production.extra)
    use = ((lost > 0) & ~is_short(as_sent, smaller))[:, None]
    pairs = zip(smaller.regular, production.regular, strict=True)
    return production._replace(
        regular=ProductionRuns(*(np.where(use, *pair) for pair in pairs)),
        available=np.where(use, smaller.available, production.available),
    )

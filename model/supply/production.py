"""Plan some items' production, and cover what is short with an extra run and by rationing.

runs.py chooses the runs and knows nothing of lines. rationing.py takes any runs' output as given.
"""

from typing import NamedTuple

import numpy as np

from consignflow.model.records import Flags, Floats, Integers
from consignflow.model.supply.rationing import Rationed, available_to_promise, ration
from consignflow.model.supply.records import (
    SLACK,
    Horizon,
    ItemTerms,
    ProductionRuns,
    Reserves,
    Visits,
)
from consignflow.model.supply.runs import (
    extra_run,
    first_run_forward,
    least_opening_stock,
    regular_runs,
)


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
    ordered: Floats
    """The part of `required` that is for open orders, on the days of the horizon."""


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
    is_forward: Flags
    """By item, whether its first regular run is brought forward, in place of an extra run."""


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
    none = ProductionRuns.none(len(stock))
    production = _net_and_plan(problem, stock, none, np.zeros(len(stock), bool))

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
    """Ration the items that are short, and produce sooner where that serves more demand.

    The first regular run is brought forward if an extra run would end within half an interval of
    it: by the economic order quantity, holding a run for less than that is cheaper than a setup.
    An extra run must save sales worth its setup, or serve an open order or a firm delivery.
    Sales that an extra delivery could save once other runs catch up do not count for it.
    """
    rationed, unmet, owed = _ration(problem, production, shortage)
    items, required, open_runs, reserves, horizon, _ = problem
    is_needed = (unmet > 0) | (owed > 100 * SLACK)
    lacking = (required - production.available) * is_needed[:, None]
    extra = extra_run(items, lacking, production.regular, open_runs, reserves, horizon)
    start, _ = production.regular.first()
    need = lacking + production.regular.output(horizon.days_of(required))
    sooner, _ = first_run_forward(items, need, production.regular, open_runs, horizon).first()
    is_forward = is_needed & (sooner < start) & (start - extra.ready[:, 0] <= items.interval / 2)
    is_forward &= production.regular.quantity.any(axis=1)
    extra = extra._replace(quantity=extra.quantity * ~is_forward[:, None])
    if extra.quantity.any() or is_forward.any():
        until = _catches_up_on(lacking, horizon)
        saved = _unmet_before(until, shortage.visits, rationed)
        production = _replan(problem, production._replace(is_forward=is_forward), extra)
        rationed, still_unmet, still_owed = _ration(problem, production, shortage)
        saved -= _unmet_before(until, shortage.visits, rationed)
        gain = np.where(is_forward, unmet - still_unmet, saved - items.break_even)
        pays = np.maximum(gain, owed - still_owed) > 100 * SLACK
        if (~pays & (is_forward | (extra.quantity[:, 0] > 0))).any():
            extra = extra._replace(quantity=extra.quantity * pays[:, None])
            production = _replan(problem, production._replace(is_forward=is_forward & pays), extra)
            rationed, _, _ = _ration(problem, production, shortage)
    if shortage.is_lost and rationed.unmet.any():
        production = _without_lost_sales(problem, production, shortage.visits, rationed)
    return production, rationed


def _catches_up_on(lacking: Floats, horizon: Horizon) -> Integers:
    """Give each item's first working day after its first shortage on which nothing is lacking."""
    is_lacking = lacking[:, : horizon.length] > SLACK
    is_over = (is_lacking.cumsum(axis=1) > 0) & ~is_lacking
    after = np.where(is_over.any(axis=1), is_over.argmax(axis=1), horizon.length)
    return horizon.working.on_or_after(horizon.first_day + after)


def _unmet_before(day: Integers, visits: Visits, rationed: Rationed) -> Floats:
    """Sum each item's demand that goes unmet before goods that leave on its `day` could arrive."""
    stock = (rationed.stock_before + rationed.sent).clip(min=0.0)
    uncovered = (visits.rate * (day[visits.item] - visits.dispatch) - stock).clip(min=0.0)
    return np.bincount(visits.item, np.fmin(rationed.unmet, uncovered), len(day)).astype(float)


def _net_and_plan(
    problem: SupplyProblem, stock: Floats, extra: ProductionRuns, is_forward: Flags
) -> Production:
    """Plan regular runs for the requirements that stock, open runs and extra runs leave."""
    days, fixed = problem.horizon.days_of(problem.required), problem.open_runs.beside(extra)
    at_hand = stock[:, None] + fixed.output(days)
    need = problem.required - at_hand
    regular = regular_runs(problem.items, need, fixed, problem.reserves, problem.horizon)
    if is_forward.any():
        sooner = first_run_forward(problem.items, need, regular, fixed, problem.horizon)
        regular = sooner.where(is_forward, regular)
    available = at_hand + regular.output(days)
    return Production(regular, extra, stock, np.zeros(len(stock)), available, is_forward)


def _replan(problem: SupplyProblem, old: Production, extra: ProductionRuns) -> Production:
    """Plan the regular runs again, from the same stock."""
    return _with_assumed(
        _net_and_plan(problem, old.opening_stock, extra, old.is_forward), old.assumed
    )


def _with_assumed(production: Production, assumed: Floats) -> Production:
    return production._replace(assumed=assumed, available=production.available + assumed[:, None])


def _ration(
    problem: SupplyProblem, production: Production, shortage: Shortage
) -> tuple[Rationed, Floats, Floats]:
    """Share out what the open orders leave.

    Returns:
        The shares; by item, the demand that goes unmet for the cuts; and by item, what its open
        orders and firm deliveries lack, with an order's units counted on each day that they wait.
    """
    visits, room, is_lost = shortage
    supply = production.available[:, : problem.horizon.length]
    free = available_to_promise(supply, problem.ordered)
    rationed = ration(visits, free, room, problem.horizon, is_lost)
    unmet = np.bincount(visits.item, rationed.unmet, len(supply))
    cut = np.bincount(visits.item, (visits.quantity - rationed.sent) * visits.is_firm, len(supply))
    return rationed, unmet.astype(float), cut + (problem.ordered - supply).clip(min=0.0).sum(axis=1)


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
    use = (lost > 0) & ~is_short(as_sent, smaller)
    return production._replace(
        regular=smaller.regular.where(use, production.regular),
        available=np.where(use[:, None], smaller.available, production.available),
    )

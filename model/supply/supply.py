"""Plan some items' production against their dispatches: regular runs, an extra one, and cuts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from consignflow.model.records import Flags, Floats
from consignflow.model.supply.records import SLACK, Items, OpenDays, Runs, Visits
from consignflow.model.supply.runs import Reserve, extra_run, just_enough, regular_runs
from consignflow.model.supply.shortfall import Rationed, ration


class Supply(NamedTuple):
    """The planned runs, and what becomes of the deliveries of the items that were short."""

    regular: Runs
    extra: Runs
    rationed: Rationed | None
    """None if stock, open runs and regular runs cover all dispatches."""


def supply_items(
    items: Items,
    dispatched: Floats,
    open_runs: Runs,
    reserve: Reserve,
    visits_of: Callable[[Flags], tuple[Visits, Floats]],
    days: OpenDays,
    stop: int,
    is_lost: bool,
) -> Supply:
    """Plan runs so that the consignor's stock is never negative, and cut what they cannot cover.

    Args:
        items: Their terms and stock.
        dispatched: The units that the top-ups ask for, as items × days.
        open_runs: The runs that are ordered already.
        reserve: What a run adds for the error of the forecast.
        visits_of: Gives the deliveries of some items, if they turn out to be short, and the
            consignees' free room.
        days: The working days.
        stop: The day after the schedule's last.
        is_lost: Whether demand that finds no stock is lost; otherwise it waits.
    """
    width, column = dispatched.shape[1], np.arange(dispatched.shape[1])
    asked, is_uncounted = dispatched.cumsum(axis=1), np.isnan(items.stock)
    on_order = open_runs.output(width)
    stock = np.where(is_uncounted, just_enough(items, asked - on_order, days), items.stock)

    def plan(total: Floats, extra: Runs) -> tuple[Runs, Floats]:
        fixed = open_runs.beside(extra)
        at_hand = stock[:, None] + fixed.output(width)
        runs = regular_runs(items, total - at_hand, fixed, reserve, days, stop)
        return runs, at_hand + runs.output(width)

    extra = Runs(*(np.zeros((len(stock), 1), kind) for kind in (np.int64, np.int64, float)))
    regular, supply = plan(asked, extra)
    first_ready = regular.ready[np.arange(len(stock)), (regular.quantity > 0).argmax(axis=1)]
    is_assumed = is_uncounted[:, None] & (column <= first_ready[:, None])
    # Whole days and packs may slow the first run down; an uncounted stock covers that too.
    assumed = np.max(asked - supply, axis=1, where=is_assumed, initial=0.0)
    lacking = asked - supply - assumed[:, None]
    is_short = (lacking[:, :stop] > SLACK).any(axis=1)
    if not is_short.any():
        return Supply(regular, extra, None)

    visits, room = visits_of(is_short)

    def share(supply: Floats) -> tuple[Rationed, Floats]:
        rationed = ration(visits, supply[:, :stop] + assumed[:, None], room, is_lost)
        return rationed, np.bincount(visits.item, rationed.unmet, len(stock)).astype(float)

    rationed, unmet = share(supply)
    extra = extra_run(items, lacking * (unmet > 0)[:, None], regular, open_runs, reserve, days)
    if extra.quantity.any():
        regular, supply = plan(asked, extra)
        rationed, still_unmet = share(supply)
        is_useless = (extra.quantity[:, 0] > 0) & (still_unmet >= unmet - 100 * SLACK)
        if is_useless.any():
            extra = extra._replace(quantity=extra.quantity * ~is_useless[:, None])
            regular, supply = plan(asked, extra)
            rationed = share(supply)[0]

    # Sales that were lost are not made up, so the runs need not make them.
    missed = np.bincount(visits.item, rationed.unmet, len(stock))
    if is_lost and missed.any():
        changes = np.zeros(dispatched.shape)
        np.add.at(changes, (visits.item, visits.dispatch), rationed.sent - visits.quantity)
        changes[:, stop] = (-changes.sum(axis=1) - missed).clip(min=0.0)
        sent = asked + changes.cumsum(axis=1)
        smaller, supply = plan(sent, extra)
        is_enough = (sent - supply <= assumed[:, None] + SLACK)[:, :stop].all(axis=1)
        use = (is_enough & (missed > 0))[:, None]
        regular = Runs(*(np.where(use, *pair) for pair in zip(smaller, regular, strict=True)))
    return Supply(regular, extra, rationed)

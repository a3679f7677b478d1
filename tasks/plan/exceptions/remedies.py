"""What can still be done for a line that runs out: send goods, or move them from a consignee."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.tasks.plan.exceptions.cuts import IS_WITHHELD
from consignflow.tasks.plan.exceptions.wording import (
    dated,
    in_units,
    largest_of_each_item,
    sentences,
)
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.projection import Projection, StockProjector, first_marked_day
from consignflow.tasks.plan.supply import Plan
from consignflow.tasks.plan.timetable import earliest_start


@dataclass(frozen=True)
class FurtherGoods:
    """What the consignor can send beyond the plan, and when (available to promise)."""

    projector: StockProjector
    free: Floats
    """As items × days from today: the stock that no dispatch needs before `made_by`. From that day
    on, and on the last, it is infinite."""
    made_by: Integers
    """By item, the first day on which a further run can have made goods."""

    @classmethod
    def beyond(cls, plan: Plan, projector: StockProjector) -> "FurtherGoods":
        policy, context = projector.policy, projector.context
        items, today = policy.production.height, context.today
        if context.schedule is None:
            return cls(projector, np.full((items, 1), np.inf), np.full(items, today))
        made_by = earliest_start(policy, context) + (policy.items.load > 0)
        # Where the plan itself is cut, no run can be in time.
        cut = plan.deliveries.rows.lazy().filter(IS_WITHHELD).select("item", "start").collect()
        np.maximum.at(made_by, cut["item"].to_numpy(), cut["start"].to_numpy() + 1)
        days = np.arange(today, context.stop_day + 1)
        stock = np.zeros((items, len(days)))
        if plan.consignor_stock is not None:
            stock[:, :-1] = np.nan_to_num(plan.consignor_stock, nan=np.inf)
        stock[days >= np.minimum(made_by, days[-1])[:, None]] = np.inf
        return cls(projector, np.minimum.accumulate(stock[:, ::-1], axis=1)[:, ::-1], made_by)

    def rescues(self, stock: Projection, at: Integers) -> pl.DataFrame:
        """Plan one further delivery for the rows `at` of a projection.

        It arrives just in time for the first stock-out that goods can still reach, and lasts until
        the next arrival.

        Returns:
            The `soonest` day on which goods can arrive; the delivery's `leaves` and `arrives`; and
            the units to `send`, 0 if none can help.
        """
        policy, context, lines = self.projector.policy, self.projector.context, stock.lines[at]
        working, own, days, row = context.working, policy.lines, stock.days, np.arange(len(at))
        item, lead_days = own.item[lines], policy.consignees.lead_days[own.consignee[lines]]
        pack = np.where(own.pack_size[lines] > 0, own.pack_size[lines], 1.0)
        least = np.ceil(np.fmax(own.min_delivery[lines], pack) / pack - 1e-9) * pack
        free_from = context.today + (self.free[item] < least[:, None]).sum(axis=1)
        is_beyond = free_from >= context.today + self.free.shape[1] - 1
        free_from = np.where(is_beyond, self.made_by[item], free_from)
        soonest = working.on_or_after(working.on_or_after(free_from) + lead_days)

        unmet, on_hand = stock.unmet[at] * (days >= soonest[:, None]), stock.on_hand[at]
        needed_on = first_marked_day(days, unmet > 1e-6, soonest)
        is_refilled = (days > needed_on[:, None]) & ((on_hand > 0) | (stock.delivered[at] > 0))
        saved = np.sum(unmet, axis=1, where=~np.logical_or.accumulate(is_refilled, axis=1))
        arrives = working.on_or_before(needed_on)
        leaves = working.on_or_before(arrives - lead_days)
        cell = (row, (arrives - days[0]).clip(max=len(days) - 1))
        wanted = np.ceil((saved - on_hand[cell].clip(max=0.0)) / pack - 1e-6) * pack
        free = self.free[item, (leaves - context.today).clip(max=self.free.shape[1] - 1)]
        most = np.fmin(free, own.max_stock[lines] - on_hand[cell])
        send = np.minimum(np.maximum(wanted, least), np.floor(most / pack + 1e-9) * pack)
        # A firm delivery takes the place of the line's own on that day.
        send = np.where((saved >= 0.5) & (send >= least), send + stock.delivered[at, cell[1]], 0.0)
        return pl.DataFrame(
            {"soonest": soonest, "leaves": leaves, "arrives": arrives, "send": send}
        )


def with_remedies(
    stock_outs: pl.DataFrame, projector: StockProjector, deliveries: Movements, short: pl.Series
) -> pl.DataFrame:
    """Add the sentences `remedy` to stock-outs with their `rescues`.

    The lines in `short` have nothing to spare.
    """
    policy = projector.policy
    how = (
        "Put {} for {} in firm_deliveries: they leave on {}."
        if projector.context.schedule
        else "Send {} to arrive on {}, and add them to open_orders: they leave on {}."
    )
    can_send, is_late = pl.col("send") > 0, pl.col("soonest") > pl.col("day")
    remedy = sentences(
        pl.when(is_late & can_send)
        .then(pl.format("No further goods can arrive before {}.", dated("soonest")))
        .when(is_late)
        .then(pl.format("Nothing can come in time: not before {}.", dated("soonest")))
        .when(~can_send)
        .then(pl.lit("No further delivery would help.")),
        pl.when(can_send).then(pl.format(how, in_units("send"), dated("arrives"), dated("leaves"))),
        pl.when(is_late).then(
            pl.format("{} has {} to spare: move stock from there.", "other", in_units("its_units"))
        ),
    )
    spare = largest_of_each_item(_spare(projector, deliveries, short), policy)
    rows = stock_outs.with_columns(item=policy.lines.item[stock_outs["line"].to_numpy()])
    return rows.join(spare, "item", "left").with_columns(remedy=remedy)


def _spare(projector: StockProjector, deliveries: Movements, short: pl.Series) -> pl.DataFrame:
    """Give the whole units that counted lines can give up today, and keep their safety stock."""
    state, lines = projector.state, projector.policy.lines
    on_order = np.bincount(state.orders["line"], state.orders["units"], len(lines.item))
    safety = lines.safety_stock.clip(min=0.0) * ~projector.forecast.stopped
    left = deliveries.next_top_ups["stock_before"].to_numpy() - on_order - safety
    units = np.floor(np.minimum(left, state.counts.on_hand))
    units[short.to_numpy()] = 0.0
    at = np.flatnonzero(units >= 1)
    return pl.DataFrame({"line": at, "units": units[at]})

"""Do what the nightly runs would have done: count the stock, size the top-ups, and sell."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.demand.daily import Daily, span_sums
from consignflow.model.inventory.records import (
    Consignees,
    DeliveryDays,
    Orders,
    ServiceTerms,
    Stock,
    Turns,
    UnmetDemand,
)
from consignflow.model.inventory.replay import Demand, Rules, sell
from consignflow.model.inventory.top_ups import size_top_ups
from consignflow.model.records import Flags, Floats, Integers, Records
from consignflow.schemas.periods import Periods
from consignflow.tasks.backtest.cycles import Cycles
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan import line_blocks

_CELLS = 4_000_000
"""Lines × days of a block. Only the lines that get a top-up are forecast for all those days."""


@dataclass
class Block:
    """Consecutive lines in the replay, with their stock. Every array is by line."""

    lines: slice
    cycles: Cycles
    terms: ServiceTerms
    unit_space: Floats
    capacity: Floats
    """The room that the block's lines at this line's consignee share; infinity for no limit."""
    is_first: Flags
    """Marks the first of the lines that share a room, and every line that shares none."""
    shelves: Records
    on_way: Floats
    """As in `sell`."""
    next_dispatch: Integers
    was_cut: Flags
    """Whether a top-up was cut to fit max_stock or storage_capacity."""

    def play(
        self, forecast: Forecast, demand: Demand, rules: Rules, first_day: int, stop_day: int
    ) -> Floats:
        """Play one period, on the forecast of its first morning, and give that forecast's totals.

        The first period begins with the warm-up, from each line's first dispatch.
        """
        cycles, is_warm_up = self.cycles, first_day == rules.first_counted
        begins = min(int(self.shelves["day"].min()), first_day)
        mean = forecast.mean(
            self.lines, begins, stop_day + int((cycles.lead_days + cycles.gap).max())
        )
        line, ends = np.arange(len(mean)), stop_day + int(_days_ahead(cycles, self.terms).max())

        def expected(first: Integers | int, stop: Integers | int) -> Floats:
            return span_sums(mean, line, first - begins, stop - begins)

        if is_warm_up:
            # Each line starts with what it is forecast to sell until its first turn.
            units = expected(self.shelves["day"], cycles.first_turn).round(9)
            self.shelves["on_hand"] = np.where(forecast.is_whole[self.lines], np.ceil(units), units)
        while (is_due := self.next_dispatch < stop_day).any():
            until = np.minimum(self.next_dispatch, stop_day)
            sell(demand, rules, self.shelves, self.on_way, until)
            arrival = self.next_dispatch + cycles.lead_days
            is_turn = (arrival - cycles.first_turn) % cycles.interval == 0
            # Only saves time: a line with this much on hand does not ride early.
            may_run_out = self.shelves["on_hand"] < expected(until, arrival + cycles.gap)
            if (is_asked := is_due & (is_turn | may_run_out | (self.capacity < np.inf))).any():
                at = np.flatnonzero(is_asked)
                since = min(int(until[at].min()), first_day)
                daily = forecast.of_lines(self.lines.start + at).daily(slice(None), since, ends)
                self._dispatch(_uncertain_before(daily, first_day), at, rules.is_lost)
            self.next_dispatch += cycles.gap * is_due
        sell(demand, rules, self.shelves, self.on_way, np.full(len(line), stop_day))
        return expected(first_day, stop_day)

    def _dispatch(self, daily: Daily, at: Integers, is_lost: bool) -> None:
        """Size the top-ups of the lines `at`, whose forecast is `daily`, and send them."""
        cycles, shelves = Cycles(*(days[at] for days in self.cycles)), self.shelves[at]
        dispatch, gap, every = shelves["day"], cycles.gap, cycles.interval // cycles.gap
        arrival, firsts = dispatch + cycles.lead_days, np.flatnonzero(self.is_first[at])
        counts = 2 * np.maximum.reduceat(every, firsts) + 1
        offsets, owner = np.append(0, np.cumsum(counts)), np.repeat(firsts, counts)
        later = (np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts)) * gap[owner]
        line, slot = np.nonzero(on_way := self.on_way[at])
        orders = Orders(line, shelves["next_arrival"][line] + slot * gap[line], on_way[line, slot])
        top_ups = size_top_ups(
            daily,
            ServiceTerms(*(values[at] for values in self.terms)),
            Stock(dispatch, shelves["on_hand"], orders),
            Consignees(
                np.append(firsts, len(at)),
                self.capacity[at[firsts]],
                DeliveryDays(offsets, dispatch[owner] + later, arrival[owner] + later),
            ),
            Turns((cycles.first_turn - arrival) // gap % every, every, np.zeros_like(every)),
            UnmetDemand(is_lost, False, daily.first_day),
        )
        sent, slot = top_ups["line"], (arrival - shelves["next_arrival"]) // gap
        self.on_way[at[sent], slot[sent]] = top_ups["quantity"]
        self.was_cut[at[sent]] |= top_ups["quantity"] < top_ups["wanted"]


def blocks_of(
    problem: Problem, policies: pl.DataFrame, cycles: Cycles, replayed: Periods
) -> Iterator[Block]:
    """Cut the lines into blocks whose forecast by day fits in memory, all still without stock."""
    holding_cost = pl.col("consignee_holding_cost") + pl.col("financial_holding_cost")
    columns = problem.numbers.with_columns(holding_cost=holding_cost, safety_stock=0.0)
    terms = ServiceTerms(*(columns[n].cast(pl.Float64).to_numpy() for n in ServiceTerms._fields))
    starts = problem.starts
    capacity = problem.consignees["storage_capacity"].fill_null(np.inf).to_numpy()
    consignee = np.repeat(np.arange(len(capacity)), np.diff(starts))
    space, unit_space = policies["space_used"].to_numpy(), problem.numbers["unit_space"].to_numpy()
    all_space = np.add.reduceat(space, starts[:-1])
    shelves = cycles.shelves(cycles.gap, cycles.first_arrival)
    stop_day = replayed.edges[0] + replayed.lengths.max() + _days_ahead(cycles, terms)
    for lines in line_blocks(shelves["day"], stop_day, starts, capacity < np.inf, _CELLS):
        own, its = Cycles(*(days[lines] for days in cycles)), consignee[lines]
        # Part of a consignee gets its policies' share of the room.
        used, room = np.bincount(its - its[0], space[lines])[its - its[0]], capacity[its]
        is_part = (starts[its] < lines.start) | (starts[its + 1] > lines.stop)
        is_part &= (room < np.inf) & (all_space[its] > 0)
        room[is_part] *= used[is_part] / all_space[its[is_part]]
        yield Block(
            lines,
            own,
            ServiceTerms(*(values[lines] for values in terms)),
            unit_space[lines],
            room,
            is_first=(np.diff(its, prepend=-1) > 0) | np.isinf(room),
            shelves=shelves[lines],
            on_way=np.zeros((len(its), int((own.lead_days // own.gap).max()) + 1)),
            next_dispatch=shelves["day"][lines].copy(),
            was_cut=np.zeros(len(its), bool),
        )


def _days_ahead(cycles: Cycles, terms: ServiceTerms) -> Integers:
    """Give the days of forecast that a top-up needs. A shortage cost looks one interval further."""
    return cycles.lead_days + cycles.interval * np.where(terms.shortage_cost > 0, 2, 1)


def _uncertain_before(daily: Daily, as_of: int) -> Daily:
    """Give the days before `as_of` the variance-to-mean ratio of that day, for the warm-up.

    A forecast takes past days as known, but the top-ups dispatched on them did not.
    """
    if daily.first_day == as_of:
        return daily
    past, noise = as_of - daily.first_day, daily.noise.copy()
    first_open = (daily.mean[:, past:] > 0).argmax(axis=1)[:, None] + past
    mean, variance = (np.take_along_axis(cells, first_open, 1) for cells in (daily.mean, noise))
    ratio = np.divide(variance, mean, out=np.zeros_like(mean), where=mean > 0)
    noise[:, :past] = daily.mean[:, :past] * ratio
    return daily._replace(noise=noise)

"""Project the lines' stock by day under some deliveries, if sales follow the forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from consignflow.model.demand.daily import span_sums
from consignflow.model.inventory.balance import project_stock
from consignflow.model.records import Floats, Integers
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.blocks import blocks_of_any_lines, in_parallel
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.opening_state import OpeningState
from consignflow.tasks.plan.policy import Policy

T = TypeVar("T")


class StockFlows(NamedTuple):
    """Some lines' opening stock on `first_day`, and what comes and goes, as lines × days."""

    first_day: int
    opening: Floats
    arrivals: Floats
    delivered: Floats
    """The part of the arrivals that is planned, and not ordered yet."""
    demand: Floats


class Projection(NamedTuple):
    """Some lines' days, as lines × days, in units. A negative stock is a backlog."""

    lines: Integers
    first_day: int
    demand: Floats
    """The forecast; 0 before a line's count."""
    delivered: Floats
    """The planned deliveries, without the open orders."""
    on_hand: Floats
    """After the day's arrivals, and before its demand."""
    unmet: Floats
    """The demand that finds no stock."""

    @property
    def days(self) -> Integers:
        return self.first_day + np.arange(self.demand.shape[1])

    @property
    def found(self) -> Floats:
        """The stock that the day's planned delivery finds."""
        return self.on_hand - self.delivered

    def since(self, day: int) -> "Projection":
        """Leave out the days before `day`."""
        tables = (self.demand, self.delivered, self.on_hand, self.unmet)
        return Projection(self.lines, day, *(cells[:, day - self.first_day :] for cells in tables))


@dataclass(frozen=True)
class StockProjector:
    """Follows each line from its count, with its open orders.

    A line without a count is taken to be on plan: it has its safety stock left when its first
    turn arrives. Of the days that are past, only a backlog that was counted is known to wait.
    """

    policy: Policy
    forecast: Forecast
    state: OpeningState
    context: PlanningContext

    def project(self, lines: Integers, deliveries: Movements, stop_day: Integers) -> Projection:
        """Follow some sorted lines, each until just before its `stop_day`."""
        first, opening, arrivals, delivered, demand = self.flows(lines, deliveries, stop_day)
        waits_from = self.context.today - first if self.context.keeps_backlog else demand.shape[1]
        on_hand, unmet = project_stock(opening, arrivals, demand, stop_day - first, waits_from)
        return Projection(lines, first, demand, delivered, on_hand, unmet)

    def flows(self, lines: Integers, deliveries: Movements, stop_day: Integers) -> StockFlows:
        """Give what `project` puts into the stock balance."""
        counts, today = self.state.counts, self.context.today
        counted_on, opening = counts.day[lines], counts.on_hand[lines]
        days = np.arange(min(counted_on.min(), today), max(stop_day.max(), today + 1))
        first, is_counted = int(days[0]), ~np.isnan(opening)
        demand = self.forecast.of_lines(lines).mean(slice(None), first, int(days[-1]) + 1)
        uncounted_days = counted_on.max() - first
        demand[:, :uncounted_days] *= days[:uncounted_days] >= counted_on[:, None]

        def by_day(row: Integers, day: Integers, units: Floats) -> Floats:
            at = day <= days[-1]
            cells = np.bincount(row[at] * len(days) + day[at] - first, units[at], demand.size)
            return cells.astype(float, copy=False).reshape(demand.shape)

        row, day, units = deliveries.arrivals(lines)
        arrivals = delivered = by_day(row, day, units)
        if not is_counted.all():
            first_arrival = deliveries.next_turns["end"].to_numpy()[lines]
            on_plan = np.sum(demand, axis=1, where=days < first_arrival[:, None])
            on_plan += self.policy.lines.safety_stock[lines].clip(min=0.0)
            opening = np.where(is_counted, opening, on_plan)
        row, day, units = self.state.orders.arrivals(lines)
        if len(row):
            arrivals = delivered + by_day(row, day, units * is_counted[row])
        return StockFlows(first, opening, arrivals, delivered, demand)

    def net_demand(self, line: Integers, arrival: Integers, next_arrival: Integers) -> Floats:
        """Give the forecast between two arrivals, less the orders and firm deliveries in between.

        The arguments are by delivery, sorted by line.
        """
        lines, firsts, row = np.unique(line, return_index=True, return_inverse=True)
        stop_day, today = (
            np.maximum.reduceat(next_arrival, firsts).astype(np.int64),
            self.context.today,
        )

        def sum_up(block: slice) -> Floats:
            own, at = lines[block], (row >= block.start) & (row < block.stop)
            demand = self.forecast.of_lines(own).mean(
                slice(None), today, int(stop_day[block].max())
            )
            coming, is_counted = np.zeros(demand.shape), self.state.counts.is_known[own]
            for fixed, counts in ((self.state.orders, is_counted), (self.state.firm, own >= 0)):
                place, day, units = fixed.arrivals(own)
                within = (day >= today) & (day < today + demand.shape[1]) & counts[place]
                np.add.at(coming, (place[within], day[within] - today), units[within])
            rows, first, stop = row[at] - block.start, arrival[at] - today, next_arrival[at] - today
            return span_sums(demand, rows, first, stop) - span_sums(coming, rows, first + 1, stop)

        return np.concatenate(self.in_blocks(sum_up, lines, stop_day))

    def in_blocks(self, work: Callable[[slice], T], lines: Integers, stop_day: Integers) -> list[T]:
        """Do `work` on each slice of `lines` whose projection until `stop_day` fits in memory."""
        first_day = np.minimum(self.state.counts.day[lines], self.context.today)
        blocks = blocks_of_any_lines(first_day, np.maximum(stop_day, self.context.today + 1))
        return in_parallel(work, blocks, self.context.threads)


def first_marked_day(days: Integers, marks: np.ndarray, otherwise: Integers) -> Integers:
    """Give each line the first of `days` that it has marked, in an array of lines × days."""
    return np.where(marks.any(axis=1), days[marks.argmax(axis=1)], otherwise)

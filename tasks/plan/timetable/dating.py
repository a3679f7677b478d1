"""Date the deliveries: move the regular days off closed days, and join those that coincide."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from consignflow.model.inventory.records import DeliveryDays, Turns
from consignflow.model.records import Flags, Integers
from consignflow.model.working_days import WorkingDays
from consignflow.tasks.plan.movements import Movements


class Routes(NamedTuple):
    """By consignee, how its regular days of arrival become real days."""

    lead_days: Integers
    is_fixed: Flags
    """It has a first_delivery, so goods that leave sooner still arrive on the regular day."""

    def of(self, consignees: Integers) -> "Routes":
        return Routes(self.lead_days[consignees], self.is_fixed[consignees])

    def moved(
        self, regular: Integers, working: WorkingDays, today: int | None = None
    ) -> tuple[Integers, Integers]:
        """Give the days of dispatch and of arrival, for one regular day of each consignee.

        A dispatch on a closed day moves to the working day before. If that is before `today`, it
        moves to the first working day from today on.
        """
        dispatch = working.on_or_before(regular - self.lead_days)
        if today is not None:
            dispatch = np.maximum(dispatch, working.on_or_after(np.array([today])))
        arrival = working.on_or_after(dispatch + self.lead_days)
        is_on_time = self.is_fixed & working.is_open(regular)
        return dispatch, np.where(is_on_time, np.maximum(arrival, regular), arrival)


def turn_rows(first: Integers, every: Integers, stop: Integers) -> tuple[Integers, Integers]:
    """List first, first + every, … below `stop`: the place of each in the arguments, and itself."""
    counts = (-((first - stop) // every)).clip(min=0)
    at = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(at)) - np.repeat(np.cumsum(counts) - counts, counts)
    return at, first[at] + number * every[at]


@dataclass(frozen=True)
class Timetable:
    """The regular days of deliveries and production runs, without any quantities.

    A consignee has a delivery every `gap` days, and each of its lines has its turn on some of them.
    """

    starts: Integers
    """Consignee c has the lines starts[c]:starts[c + 1]."""
    first_day: Integers
    """By consignee, the regular arrival of the first delivery that has not left."""
    gap: Integers
    """By consignee, the days between its regular days: D, unless kept lines fall in between."""
    routes: Routes
    shares_room: Flags
    """By consignee, whether its lines share a storage capacity."""
    first: Integers
    every: Integers
    """By line, as in `Turns`."""
    working: WorkingDays
    today: int
    next_run_day: Integers | None = None
    """By item, the start of the first regular run that can still be ordered, before any move for a
    closed day. The others follow by its interval. None without a schedule."""
    extra: Movements = field(default_factory=Movements.none)
    """The lines that may ride on extra trips, with their days and the `units` short avoided."""

    @property
    def regular_days(self) -> Integers:
        """By line, the arrival of its next turn, before any move."""
        return self.first_day[self._owner] + self.first * self.gap[self._owner]

    def rough_stop_days(self, end: int, intervals_ahead: Integers) -> Integers:
        """Give about the day until which each line needs a forecast, to size the blocks by."""
        gap, lead_days = self.gap[self._owner], self.routes.lead_days[self._owner]
        last = np.maximum(self.first_day[self._owner] + self._least_last * gap, end + lead_days)
        days: Integers = last + intervals_ahead * self.every * gap
        return days

    def dated(
        self, lines: slice | Integers, end: int, later_end: int
    ) -> tuple[DeliveryDays, Turns]:
        """Date the deliveries to the consignees of some lines.

        Args:
            lines: Sorted lines.
            end: They are planned until their first turns, and on all that leaves before this day.
            later_end: The deliveries go on for two turns beyond that, and beyond this day.
        """
        owner, every = self._owner[lines], self.every[lines]
        is_first = np.diff(owner, prepend=-1) > 0
        own, owner, firsts = owner[is_first], is_first.cumsum() - 1, np.flatnonzero(is_first)
        gap = self.gap[own]
        to_later_end = (later_end + self.routes.lead_days[own] - self.first_day[own]) // gap
        needed = np.maximum(np.maximum.reduceat(self._least_last[lines], firsts), to_later_end)
        longest, spare = np.maximum.reduceat(every, firsts), 2
        while True:  # a long closure joins many deliveries, so that more are needed
            deliveries, joined_with = self._deliveries(own, needed + 2 * longest + spare)
            offsets = deliveries.starts[:-1]
            within = np.add.reduceat(deliveries.dispatch < max(end, self.today), offsets)
            reach = joined_with[offsets + np.maximum(needed, within - 1)] + 2 * longest
            if (reach < deliveries.starts[1:] - 1).all():
                break
            spare *= 4
        last = np.maximum(self._least_last[lines], within[owner] - 1)
        last = joined_with[offsets[owner] + last] - offsets[owner]
        return deliveries, Turns(self.first[lines], every, last)

    def _deliveries(self, own: Integers, counts: Integers) -> tuple[DeliveryDays, Integers]:
        """Date so many deliveries of some consignees, and give the last that each is one with."""
        offsets = np.append(0, np.cumsum(counts))
        row, owner = np.arange(offsets[-1]), np.repeat(own, counts)
        number = row - np.repeat(offsets[:-1], counts)
        regular = self.first_day[owner] + number * self.gap[owner]
        dispatch, arrival = self.routes.of(owner).moved(regular, self.working, self.today)
        first, stop = self._distinct_turns[0].searchsorted([own[0], own[-1] + 1])
        its = self._distinct_turns[:, first:stop]
        its = its[:, own[own.searchsorted(its[0])] == its[0]]
        is_used, at = np.zeros(len(row), bool), own.searchsorted(its[0])
        is_used[turn_rows(offsets[at] + its[2], its[1], offsets[at + 1])[1]] = True
        is_used[offsets[1:] - 1] = True
        # A day on which no line has its turn gets no lorry. One that would arrive with a later
        # delivery, or after it, joins that.
        used = np.flatnonzero(is_used)
        by_consignee = arrival[used] + (owner[used] - own[0]) * (np.ptp(arrival) + 1)
        soonest_after = np.minimum.accumulate(by_consignee[::-1])[::-1]
        ends = used[np.append(by_consignee[:-1] < soonest_after[1:], True)]
        joined_with = ends[np.searchsorted(ends, row)]
        return DeliveryDays(offsets, dispatch[joined_with], arrival[joined_with]), joined_with

    @cached_property
    def _owner(self) -> Integers:
        return np.repeat(np.arange(len(self.gap)), np.diff(self.starts))

    @cached_property
    def _distinct_turns(self) -> Integers:
        """The distinct (consignee, every, first) among the lines, sorted, as three rows."""
        shape = (len(self.gap), *[int(self.every.max()) + 1] * 2)
        keys = np.ravel_multi_index((self._owner, self.every, self.first), shape)
        return np.array(np.unravel_index(np.unique(keys), shape))

    @cached_property
    def _least_last(self) -> Integers:
        """Lines that share a storage capacity are planned until the last has had its turn."""
        latest = np.maximum.reduceat(self.first, self.starts[:-1])[self._owner]
        return np.where(self.shares_room[self._owner], latest, self.first)

"""The recommended policy as the dated plan follows it: in whole days, and as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.inventory.records import ServiceTerms
from consignflow.model.records import ROUNDING, Flags, Floats, Integers
from consignflow.tasks.defuzzify import Problem

POLICY_COLUMNS = ("delivery_days", "lead_time_days", "safety_stock", "space_used")
"""What the dated plan needs of each line's row in the table policies."""
_LONGEST_LEAD_DAYS, _LONGEST_NOTICE_DAYS = 36_500, 3_000
"""Longer times are dated as these, which bounds the days to forecast."""


class LinePolicy(NamedTuple):
    """By line, in the order of consignee and item. NaN stands for a parameter that is not given."""

    item: Integers
    consignee: Integers
    interval: Integers
    """R, the days between its turns."""
    safety_stock: Floats
    space_used: Floats
    """The most storage space that it takes in an average cycle."""
    holding_cost: Floats
    consignor_holding_cost: Floats
    """At the consignee and at the consignor, each with the financial one, per unit and year."""
    shortage_value: Floats
    """What a unit short costs: its shortage_cost, or else the margin of both parties."""
    # The rest are the parameters of these names.
    demand: Floats
    wholesale_price: Floats
    fill_rate: Floats
    shortage_cost: Floats
    pack_size: Floats
    max_stock: Floats
    unit_space: Floats
    min_delivery: Floats
    order_cost: Floats
    setup_cost: Floats
    min_run: Floats
    shelf_life_days: Floats


class ConsigneePolicy(NamedTuple):
    """By consignee."""

    lead_days: Integers
    """From dispatch to arrival."""
    first_delivery: Floats
    """The day from which its deliveries are counted; NaN leaves that to the plan."""
    storage_capacity: Floats
    """Infinity for none."""
    delivery_cost: Floats
    priority: Floats
    """Lower numbers are served first in a shortage; infinity for none."""


class ItemPolicy(NamedTuple):
    """By item, in the order of item_id."""

    interval: Integers
    """T, the days between its regular production runs."""
    notice_days: Integers
    """From ordering a run to its start."""
    demand: Floats
    """Of all its lines, in units a year."""
    load: Floats
    """The share of an average year in which it is in production; 0 without a production_rate."""


@dataclass(frozen=True)
class Policy:
    """The intervals, lead times, service goals and limits of all lines, consignees and items."""

    lines: LinePolicy
    consignees: ConsigneePolicy
    items: ItemPolicy
    labels: pl.DataFrame
    """Each line's ids and names."""
    production: pl.DataFrame
    """Each item's row of the table production."""

    @cached_property
    def starts(self) -> Integers:
        """Consignee c has the lines starts[c]:starts[c + 1]."""
        return self.lines.consignee.searchsorted(np.arange(len(self.consignees.lead_days) + 1))

    @cached_property
    def shortest_interval(self) -> Integers:
        """By consignee, D: the shortest interval among its lines."""
        return np.minimum.reduceat(self.lines.interval, self.starts[:-1])

    @property
    def shares_room(self) -> Flags:
        """By consignee, whether its lines share a storage capacity."""
        found: Flags = np.isfinite(self.consignees.storage_capacity)
        return found

    @property
    def lead_days(self) -> Integers:
        """By line, its consignee's lead time."""
        return self.consignees.lead_days[self.lines.consignee]

    def of_lines(self, lines: Integers) -> "Policy":
        """Give the policy of some sorted lines alone: all those of some consignees. Items stay."""
        own = LinePolicy._make(values[lines] for values in self.lines)
        is_first = np.diff(own.consignee, prepend=-1) > 0
        consignees = ConsigneePolicy._make(v[own.consignee[is_first]] for v in self.consignees)
        own = own._replace(consignee=is_first.cumsum() - 1)
        return Policy(own, consignees, self.items, self.labels[lines], self.production)

    def service_terms(self, lines: Integers) -> ServiceTerms:
        """Give some lines' goals and limits as the sizing of top-ups takes them."""
        return ServiceTerms._make(getattr(self.lines, name)[lines] for name in ServiceTerms._fields)

    def sum_by_item(self, values: Floats) -> Floats:
        """Give each item the sum of its lines' values."""
        return np.bincount(self.lines.item, values, self.production.height).astype(float)

    def mean_by_item(self, values: Floats | Integers) -> Floats:
        """Give each item the mean of its lines' values, weighted by their demand."""
        return self.sum_by_item(self.lines.demand * values) / self.sum_by_item(self.lines.demand)

    def max_by_item(self, values: Floats) -> Floats:
        """Give each item the largest of its lines' values that are not NaN, and at least 0."""
        return _largest(self.lines.item, values, self.production.height)


def dated_policy(problem: Problem, policies: pl.DataFrame, production: pl.DataFrame) -> Policy:
    """Gather the policy.

    Args:
        problem: The lines, with their parameters.
        policies: POLICY_COLUMNS of their recommended policies, in the same order.
        production: The rows of the table production, in the order of item_id.
    """
    numbers, firsts = problem.numbers, problem.starts[:-1]
    item, financial = item_numbers(problem.labels, production), pl.col("financial_holding_cost")
    unit_cost = pl.col("production_cost") + pl.col("material_cost") * pl.col("material_units")
    margin = (pl.col("retail_price") - unit_cost).clip(lower_bound=0.0)
    given = numbers.with_columns(
        *policies.select("safety_stock", "space_used"),
        holding_cost=pl.col("consignee_holding_cost") + financial,
        consignor_holding_cost=pl.col("consignor_holding_cost") + financial,
        shortage_value=pl.coalesce(pl.col("shortage_cost").replace(0.0, None), margin),
    )
    lines = LinePolicy(
        item,
        np.repeat(np.arange(len(firsts)), np.diff(problem.starts)),
        policies["delivery_days"].to_numpy().round().astype(np.int64),
        *(given[name].cast(pl.Float64).to_numpy() for name in LinePolicy._fields[3:]),
    )
    consignees = ConsigneePolicy(
        whole_days(policies["lead_time_days"].to_numpy()[firsts]),
        numbers["first_delivery"].gather(firsts).cast(pl.Int64).cast(pl.Float64).to_numpy(),
        problem.consignees["storage_capacity"].fill_null(np.inf).to_numpy(),
        numbers["delivery_cost"].gather(firsts).to_numpy(),
        numbers["priority"].gather(firsts).cast(pl.Float64).fill_null(np.inf).to_numpy(),
    )
    notice = _largest(item, numbers["production_notice_days"].to_numpy(), production.height)
    items = ItemPolicy(
        production["run_days"].to_numpy().round().astype(np.int64),
        whole_days(notice.clip(max=_LONGEST_NOTICE_DAYS)),
        production["demand"].to_numpy(),
        production["load"].to_numpy(),
    )
    return Policy(lines, consignees, items, problem.labels, production)


def item_numbers(rows: pl.DataFrame, production: pl.DataFrame) -> Integers:
    """Give the number of each row's item: the place of its item_id in `production`."""
    places = rows["item_id"].cast(pl.Enum(production["item_id"])).to_physical()
    return places.cast(pl.Int64).to_numpy()


def whole_days(time: Floats) -> Integers:
    """Round times up to whole days."""
    days: Integers = np.ceil(np.minimum(time, _LONGEST_LEAD_DAYS) - ROUNDING).astype(np.int64)
    return days


def _largest(group: Integers, values: Floats, groups: int) -> Floats:
    found = np.zeros(groups)
    np.maximum.at(found, group, np.nan_to_num(values))
    return found

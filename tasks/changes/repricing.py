"""Price the earlier run's policies while their input changes, one cause at a time.

This is for the lines that both runs have, and uses the earlier run's model. The input is a set of
named arrays with a number for each line, and a cause replaces some of them.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.profit import CRISP
from consignflow.model.records import Flags, Floats, Integers, LeadTimes, Network
from consignflow.schemas.parameters import PARAMETERS, RATES
from consignflow.schemas.settings import Settings
from consignflow.tasks.changes.causes import CAUSES
from consignflow.tasks.changes.pairing import PairedBatch
from consignflow.tasks.changes.shares import MOMENTS, START, demand_after, positions_in
from consignflow.tasks.optimize import mathematics_for

Values = dict[str, Floats]

_OF_SAFETY_STOCK = frozenset(
    {"demand", "weekly_demand_sd", "fill_rate", "pack_size", "max_stock", "lead_time_days"}
    | {"shortage_cost"}
)
_OF_SHORTAGES = frozenset({"consignee_holding_cost", "financial_holding_cost"})
"""These bear on the safety stock too, of a line that has a shortage cost."""


class Step(NamedTuple):
    """What one cause does to the profit of the earlier policies."""

    cause: str
    amounts: Floats
    """Money a year, for each consignee of the batch."""
    resizes_safety_stock: bool


def reprice(batch: PairedBatch, owners: Integers, stays: Flags) -> Iterator[Step]:
    """Price each cause that has changed anything, in the order of CAUSES.

    Args:
        batch: The two runs' lines.
        owners: Each line's row in `batch.consignees`.
        stays: Whether both runs have the line. At least one does.
    """
    plan = _EarlierPlan(batch, owners, stays)
    profits = None
    for cause in CAUSES:
        if changed := plan.differing(plan.changes.get(cause, {})):
            earlier = plan.profits() if profits is None else profits
            resizes = plan.change(changed)
            profits = plan.profits()
            yield Step(cause, profits - earlier, resizes)


class _EarlierPlan:
    """The earlier policies of the lines that stay, with the input that they have reached."""

    def __init__(self, batch: PairedBatch, owners: Integers, stays: Flags) -> None:
        assert batch.parameters is not None
        self._batch, self._owners = batch, owners[stays]
        self._rows: Flags | slice = slice(None) if stays.all() else stays
        self._mathematics = mathematics = mathematics_for(Settings(calendar=batch.calendar))
        old = {cells.name: self._numbers(cells) for cells in batch.parameters}
        new = old | {cells.name: self._numbers(cells) for cells in batch.new_parameters}
        self._per_rate = _costs_that_follow(old, new)
        self._in_days = _terms_in_days(old, new) if batch.calendar and batch.is_same_model else {}
        self.changes: dict[str, Values] = defaultdict(dict, {n: {n: new[n]} for n in new})
        """What each cause replaces."""

        self._present, firsts = np.unique(self._owners, return_index=True)
        self._starts = np.append(firsts, len(self._owners))
        self._values = old | self._lead_times(old["lead_time_days"], new["lead_time_days"])
        for name in mathematics.policy_type.names or ():
            if f"{name}_before" in batch.lines.columns:
                self._values[name] = batch.lines[f"{name}_before"].to_numpy()[self._rows]
        if batch.items is not None:
            self._add_totals(batch.items, owners, stays)
        self._lines = np.zeros(len(self._owners), mathematics.line_type)
        self._policies = np.zeros(len(self._owners), mathematics.policy_type)
        self._written: Values = {}
        self.change({})

    def differing(self, values: Values) -> Values:
        """Keep those of `values` that differ from the present ones."""
        return _differing(values, self._values)

    def change(self, values: Values) -> bool:
        """Take new values, and all that follows from them. Says if safety stock was sized anew."""
        self._values |= values
        fields = self._values | self._derived()
        changed = _differing(fields, self._written)
        self._written = fields
        for records in (self._lines, self._policies):
            for name in changed.keys() & set(records.dtype.names or ()):
                records[name] = changed[name]
        if not self._batch.calendar:
            return False
        bearing = _OF_SAFETY_STOCK | (_OF_SHORTAGES if fields["shortage_cost"].any() else set())
        if resizes := not bearing.isdisjoint(changed):
            self._policies = self._mathematics.restated(self._network(), self._policies)
        return resizes

    def profits(self) -> Floats:
        """Give the profit of each consignee's lines that stay, in money a year."""
        profits = np.zeros(self._batch.consignees.height)
        sums = self._mathematics.totals(self._network(), CRISP, self._policies, ("profit",))
        profits[self._present] = sums[0]
        return profits

    def _network(self) -> Network:
        # Pricing needs only each consignee's longest lead time, at which a fill rate must fit.
        ends = ("longest_lead_days_before", "longest_lead_days_after")
        longest = self._batch.consignees.select(ends).to_numpy()[self._present].max(axis=1)
        count = len(longest)
        lead_times = LeadTimes(np.arange(count + 1), longest, np.zeros(count))
        return Network(self._lines, self._starts, lead_times, np.full(count, np.inf))

    def _numbers(self, cells: pl.Series) -> Floats:
        """Give a parameter as an array. An empty cell becomes what the model takes, or NaN."""
        empty = self._mathematics.stand_ins.get(cells.name, PARAMETERS[cells.name].default)
        if empty is not None and cells.has_nulls():
            cells = cells.fill_null(empty)
        return cells.to_numpy()

    def _lead_times(self, given_before: Floats, given_after: Floats) -> Values:
        """Give the earlier lead times and crashing costs, and note which of them the input moves.

        A run stores only the lead time that it chose, and that one's crashing cost. Another lead
        time is therefore put down to the input if that has changed, and else left to `policy`.
        """
        old, new = (
            {
                name: self._batch.consignees[f"{name}_{end}"].to_numpy()[self._owners]
                for name in ("lead_time_days", "crash_cost")
            }
            for end in ("before", "after")
        )
        by_input = (old["lead_time_days"] == new["lead_time_days"]) | self._batch.has_new_lead_times
        by_input |= np.nan_to_num(given_before, nan=-1.0) != np.nan_to_num(given_after, nan=-1.0)
        self.changes["lead_time_days"] = {n: np.where(by_input, new[n], old[n]) for n in old}
        return old

    def _add_totals(self, items: pl.DataFrame, owners: Integers, stays: Flags) -> None:
        """Add what the lines share on a calendar, at the start and after each cause."""
        batch = self._batch
        item_of = positions_in(items, batch.lines["item_id"])[self._rows]
        for moment in MOMENTS:
            values = self._values if moment == START else self.changes[moment]
            demand = batch.lines.select(demand_after(moment)).to_series().to_numpy()
            totals = np.bincount(owners, demand).astype(np.float64)
            values["consignee_demand"] = totals[self._owners]
            values["item_demand"] = items[f"demand.{moment}"].to_numpy()[item_of]
            values["load"] = items[f"load.{moment}"].to_numpy()[item_of]

        old, new = (
            batch.lines[f"delivery_days_{end}"].fill_null(np.inf).to_numpy()
            for end in ("before", "after")
        )
        for values, intervals in (
            (self._values, old),
            (self.changes["lines_removed"], np.where(stays, old, np.inf)),
            (
                self.changes["lines_added"],
                np.where(stays, old, new if batch.is_same_model else np.inf),
            ),
        ):
            shortest = np.full(batch.consignees.height, np.inf)
            np.minimum.at(shortest, owners, intervals)
            values["visit_days"] = shortest[self._owners]

    def _derived(self) -> Values:
        """Work out the values that follow from others."""
        given, found = self._values, {}
        for cost, factor in self._per_rate.items():
            by_rate = factor * given["wholesale_price"] * given[RATES[cost]]
            found[cost] = np.where(np.isnan(factor), given[cost], by_rate)
        if self._in_days:
            period = given["invoice_days"]
            alpha = np.where(self._in_days["alpha"], given["free_days"] / period, given["alpha"])
            beta = given["late_days"] / (period * (1 + alpha))
            found |= {"alpha": alpha, "beta": np.where(self._in_days["beta"], beta, given["beta"])}
        if self._batch.calendar:
            found["item_share"] = given["demand"] / given["item_demand"]
            found["consignee_share"] = given["demand"] / given["consignee_demand"]
        return found


def _differing(values: Values, others: Mapping[str, Floats]) -> Values:
    return {
        name: cells
        for name, cells in values.items()
        if name not in others
        or not (cells is others[name] or np.array_equal(cells, others[name], equal_nan=True))
    }


def _costs_that_follow(old: Values, new: Values) -> Values:
    """Find the holding costs that moved in proportion to wholesale_price × their rate.

    Such a change counts for the price or the rate, and so is taken out of `new`.

    Returns:
        For each such cost, its ratio to that product, which is 1 unless it has a spread of its own;
            NaN on the lines where it did not follow.
    """
    ratios = {}
    for cost, rate in RATES.items():
        if new[cost] is old[cost]:
            continue
        before, after = (values["wholesale_price"] * values[rate] for values in (old, new))
        follows = np.isclose(old[cost] * after, new[cost] * before, rtol=1e-9, atol=0.0)
        follows &= before != after
        ratios[cost] = (old[cost] + new[cost]) / np.where(follows, before + after, np.nan)
        new[cost] = np.where(follows, old[cost], new[cost])
    return ratios


def _terms_in_days(old: Values, new: Values) -> dict[str, Flags]:
    """Find the lines whose alpha and beta now follow from free_days and late_days.

    Their change counts for those days or for invoice_days, and so is taken out of `new`. Where the
    earlier run had no days, `old` gets those that its fractions amount to.
    """
    period = old["invoice_days"]
    equivalents = {
        "alpha": old["alpha"] * period,
        "beta": old["beta"] * period * (1 + old["alpha"]),
    }
    in_days = {}
    for share, days in (("alpha", "free_days"), ("beta", "late_days")):
        in_days[share] = given = ~np.isnan(new[days])
        old[days] = np.where(given & np.isnan(old[days]), equivalents[share], old[days])
        new[share] = np.where(given, old[share], new[share])
    return in_days

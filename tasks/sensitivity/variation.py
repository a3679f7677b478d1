"""Apply a scenario, a driver or a factor to a batch's arrays, without solving anything.

A fuzzy parameter is the trapezoid (t − φ₁, t − φ₂, t + φ₃, t + φ₄): t is its nominal value and the
φ are its spread. The costs in RATES may be derived, as a rate times wholesale_price, and then move
with both.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.fuzzy import rescale
from consignflow.model.profit import Spreads
from consignflow.model.records import Flags, Floats, Integers, consignee_of
from consignflow.schemas.parameters import RATES
from consignflow.tasks.inherit import derived, nominal_of, spread_derived
from consignflow.tasks.optimize import Batch
from consignflow.tasks.sensitivity.scenarios import PAYMENT_TERMS, Change, ItemRuns, Scenario
from consignflow.tasks.sensitivity.workspace import Variant, Workspace

_ByLine = Floats | float
"""A number for each line, or one for all."""


class _Edit(NamedTuple):
    """A change as it bears on each line: a parameter t becomes t × factor + offset."""

    change: Change
    reach: Flags | None
    factors: Mapping[str, _ByLine]
    offsets: Mapping[str, _ByLine]

    def where(self, changed: _ByLine, otherwise: _ByLine) -> _ByLine:
        return changed if self.reach is None else np.where(self.reach, changed, otherwise)

    def applied(self, name: str, values: _ByLine) -> _ByLine:
        if name in self.factors:
            values = values * self.factors[name]
        # Only rounding can take it below zero: the grids were checked against the input.
        return np.maximum(values + self.offsets[name], 0.0) if name in self.offsets else values

    @property
    def names(self) -> set[str]:
        """The parameters that are scaled or shifted."""
        return {*self.factors, *self.offsets}


class Variations:
    """Makes variants of a batch, one at a time: each overwrites the arrays of the one before."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self._workspace = Workspace(batch)
        self._nominals: dict[str, Floats] = {}
        self._derived, self._spread_derived = (
            {cost: batch.numbers[column(cost)].to_numpy() for cost in RATES}
            for column in (derived, spread_derived)
        )

    def changed_by(self, scenario: Scenario) -> Variant:
        """Apply a scenario."""
        edit, columns = self._edit_of(scenario), self._workspace.unchanged()
        change, network, firsts = edit.change, columns.network, self.batch.starts[:-1]
        trapezoids = self._apply(edit)
        if change.fill_rate is not None:
            columns["fill_rate"] = edit.where(change.fill_rate, columns["fill_rate"])
        if scenario.runs:
            self._share_runs(scenario.runs)
        if "storage_capacity" in edit.names:
            room = edit.applied("storage_capacity", network.capacity[consignee_of(network)])
            columns.capacity = np.asarray(room)[firsts]
        if change.lead_time_days is not None:
            days = edit.where(change.lead_time_days, np.nan)
            columns.fixed_days = np.broadcast_to(days, len(network.lines))[firsts]
        return columns.variant(*trapezoids)

    def scaled(self, name: str, factors: Floats) -> Variant:
        """Multiply a parameter by a factor for each consignee, as if no other consignee changed.

        Only the defuzzified values move, so the variant's spreads are not to be priced.
        """
        columns, by_line = self._workspace.unchanged(), factors.repeat(np.diff(self.batch.starts))
        edit = _Edit(Change(), None, {name: by_line}, {})
        self._set_payment_terms(edit)
        if name not in PAYMENT_TERMS:
            columns[name] = columns[name] * by_line
        for cost in filter(partial(self._follows, edit=edit), RATES):
            columns[cost] = columns[cost] * np.where(self._derived[cost], by_line, 1.0)
        if "load" in columns.fields and name in ("demand", "production_rate"):
            use = columns.original("demand") / columns.original("production_rate")
            more = columns["demand"] / columns["production_rate"] - use
            columns["load"] = columns["load"] + more
            if name == "demand":
                share = columns.original("item_share")
                columns["item_share"] = share * by_line / (1 + share * (by_line - 1))
        return columns.variant()

    def at_end(self, name: str, high: bool, step: float, rise: _ByLine = 0.0) -> Variant:
        """Set a parameter to an end of its spread.

        On lines without a spread it moves by the fraction `step`, and then by the amount `rise`.
        """
        columns, factor = self._workspace.unchanged(), 1 + step if high else 1 - step
        if name in PAYMENT_TERMS:
            self._set_payment_terms(_Edit(Change(), None, {name: factor}, {name: rise}))
            return columns.variant()
        nominal = self.values(name)
        values = nominal * factor + rise
        if name in self.batch.fuzzy:
            phis = self._phis(name)
            end = nominal + phis[3] if high else np.maximum(nominal - phis[0], 0.0)
            values = np.where(self.has_spread(name), end, values)
        columns[name] = values
        if "load" in columns.fields and name in ("demand", "production_rate"):
            columns["load"] = columns["load"] * (factor if name == "demand" else 1 / factor)
        for cost, rate in RATES.items():
            if name in ("wholesale_price", rate) and self._derived[cost].any():
                rates = values if name == rate else self.values(rate)
                prices = self.values("wholesale_price") if name == rate else values
                # A spread of the cost's own moves in proportion.
                before, crisp = self.values(cost), columns.original(cost)
                skew = np.divide(crisp, before, out=np.ones(len(crisp)), where=before > 0)
                moved = np.where(self._derived[cost], prices * rates * skew, crisp)
                product = columns["wholesale_price"] * rates
                columns[cost] = np.where(self._spread_derived[cost], product, moved)
        return columns.variant()

    def values(self, name: str) -> Floats:
        """Give a parameter's nominal value on each line, as the solver has it today."""
        columns = self._workspace
        if name in ("free_days", "late_days"):
            alpha, period = columns.original("alpha"), columns.original("invoice_days")
            share = alpha if name == "free_days" else columns.original("beta") * (1 + alpha)
            return share * period
        if name in columns.fields and name not in self.batch.fuzzy:
            return columns.original(name)
        if name not in self._nominals:
            cells = self.batch.numbers[nominal_of(name) if name in self.batch.fuzzy else name]
            self._nominals[name] = cells.fill_null(0.0).to_numpy()
        return self._nominals[name]

    def values_in(self, scenario: Scenario, name: str) -> Floats:
        """Give a parameter's nominal value on each line after a scenario's scale and shift."""
        return self._nominal(name, self._edit_of(scenario))

    def has_spread(self, name: str) -> Flags:
        """Say for each line whether the parameter is fuzzy there."""
        if name not in self.batch.fuzzy:
            return np.zeros(self.batch.numbers.height, bool)
        phis = self._phis(name)
        return phis[0] + phis[3] > 0

    def _edit_of(self, scenario: Scenario) -> _Edit:
        edit = _Edit(scenario.change, scenario.reach, {}, {})
        factors = {name: edit.where(factor, 1.0) for name, factor in edit.change.scale}
        offsets = {name: edit.where(amount, 0.0) for name, amount in edit.change.shift}
        for name in offsets.keys() - {*PAYMENT_TERMS, "storage_capacity"}:
            # A line without packs, say, gets none by a shift.
            offsets[name] = offsets[name] * self.batch.numbers[name].is_not_null().to_numpy()
        return edit._replace(factors=factors, offsets=offsets)

    def _apply(self, edit: _Edit) -> tuple[Spreads | None, Integers | None]:
        """Set the parameters that an edit moves. Returns what `_vary_trapezoids` does, if any."""
        self._set_payment_terms(edit)
        moved = edit.names - set(PAYMENT_TERMS)
        moved |= {cost for cost in RATES if self._follows(cost, edit)}
        for name in moved.intersection(self._workspace.fields).difference(self.batch.fuzzy):
            self._workspace[name] = self._nominal(name, edit)
        widens = self.batch.fuzzy and set(edit.change.spread_factors) != {1.0}
        if widens or moved.intersection(self.batch.fuzzy):
            return self._vary_trapezoids(edit, moved)
        return None, None

    def _follows(self, name: str, edit: _Edit) -> bool:
        """Whether `name` is a derived cost on some line, and the edit moves its price or rate."""
        if name not in RATES or edit.names.isdisjoint(("wholesale_price", RATES[name])):
            return False
        return bool(self._derived[name].any())

    def _nominal(self, name: str, edit: _Edit) -> Floats:
        values = self.values(name)
        if self._follows(name, edit):
            product = self._nominal("wholesale_price", edit) * self._nominal(RATES[name], edit)
            values = np.where(self._derived[name], product, values)
        return np.asarray(edit.applied(name, values))

    def _set_payment_terms(self, edit: _Edit) -> None:
        """Set α and β. Late days that are stated as days stay as many when α moves."""
        columns, change = self._workspace, edit.change

        def term(name: str, days: str, today: _ByLine, period: _ByLine) -> _ByLine:
            if (given := getattr(change, name)) is not None:
                today = edit.where(given, today)
            elif (given := getattr(change, days)) is not None:
                today = edit.where(given / period, today)
            if days in edit.names:
                today = edit.applied(days, today * period) / period
            return edit.applied(name, today)

        period = columns["invoice_days"] if "invoice_days" in columns.fields else 1.0
        columns["alpha"] = alpha = term("alpha", "free_days", columns["alpha"], period)
        beta, period = columns["beta"], period * (1 + alpha)
        if "alpha" in columns.changes and (late := self.batch.numbers["late_days"]).count():
            beta = np.where(late.is_null().to_numpy(), beta, late.to_numpy() / period)
        columns["beta"] = term("beta", "late_days", beta, period)

    def _share_runs(self, runs: ItemRuns) -> None:
        """Give each line its item's interval and load, and its shares of the changed demand."""
        columns, starts = self._workspace, self.batch.starts
        columns["run_days"], columns["load"] = runs.run_days[runs.item_of], runs.load[runs.item_of]
        demand = np.asarray(columns["demand"])
        columns["item_share"] = demand / runs.demand[runs.item_of]
        totals = np.add.reduceat(demand, starts[:-1])
        columns["consignee_share"] = demand / totals.repeat(np.diff(starts))

    def _phis(self, name: str) -> Floats:
        """Give a fuzzy parameter's spreads, as (φ₁ to φ₄) × lines."""
        return self._workspace.spreads.phis[:, self.batch.fuzzy.index(name)].T

    def _shifted_spreads(self, edit: _Edit) -> Floats:
        """Work out the spreads after the shifts: relative and derived ones follow their values."""
        shifts = edit._replace(factors={})
        columns = [
            pl.Series(nominal_of(name), self._nominal(name, shifts))
            for name in self.batch.fuzzy
            if name in edit.offsets or self._follows(name, shifts)
        ]
        columns += [pl.Series(rate, self._nominal(rate, shifts)) for rate in RATES.values()]
        return replace(self.batch, numbers=self.batch.numbers.with_columns(columns)).spreads().phis

    @cached_property
    def _varied_spreads(self) -> Spreads:
        """Room for a variant's spreads."""
        spreads = self._workspace.spreads
        return spreads._replace(phis=np.empty_like(spreads.phis))

    def _vary_trapezoids(self, edit: _Edit, moved: set[str]) -> tuple[Spreads, Integers]:
        """Move and widen the fuzzy parameters, and defuzzify them anew.

        Returns their spreads, and each consignee's count of corners that were clipped to zero.
        """
        fuzzy, given, change = self.batch.fuzzy, self._workspace.spreads.phis, edit.change
        nominal, scale = np.empty((2, *given.shape[1::-1]))
        is_widened, is_counted = np.ones((2, *nominal.shape), bool)
        for at, name in enumerate(fuzzy):
            nominal[at], scale[at] = self._nominal(name, edit), edit.factors.get(name, 1.0)
            is_widened[at] = change.spread_parameter in ("all", name)
            if self._follows(name, edit):
                price, rate = (edit.factors.get(n, 1.0) for n in ("wholesale_price", RATES[name]))
                scale[at] *= np.where(self._derived[name], price * rate, 1.0)
            if name in RATES and change.spread_parameter in ("all", "wholesale_price"):
                # A spread that follows the wholesale price's has its corners counted there.
                is_counted[at] = ~self._spread_derived[name]
                is_widened[at] |= self._spread_derived[name]
        if edit.reach is not None:
            is_widened &= edit.reach
        if edit.offsets:
            given = self._shifted_spreads(edit)
        spreads, widening = self._varied_spreads, np.array(change.spread_factors)
        means, raised = rescale(
            given, nominal, scale, widening, is_widened, is_counted, spreads.phis
        )
        for name, values, widened in zip(fuzzy, means, is_widened, strict=True):
            if name in moved or widened.any():
                self._workspace[name] = values
        return spreads, np.add.reduceat(raised, self.batch.starts[:-1])

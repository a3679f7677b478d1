"""Apply a scenario or a driver to a batch's arrays.

A fuzzy parameter is the trapezoid (t − φ₁, t − φ₂, t + φ₃, t + φ₄): t is its nominal value and the
φ are its spread. The costs in RATES may be derived, as a rate times wholesale_price, and then move
with both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from consignflow.model.fuzzy import rescale
from consignflow.model.profit import CRISP, TRANSFERS, Spreads
from consignflow.model.records import (
    CASES,
    SMALLEST_FIXED_COST,
    Flags,
    Floats,
    Integers,
    Network,
    Plan,
    Records,
)
from consignflow.schemas.parameters import RATES
from consignflow.tasks.inherit import derived, nominal_of, spread_derived
from consignflow.tasks.optimize import Batch, Solved, solve_cases, with_totals
from consignflow.tasks.sensitivity.scenarios import PAYMENT_TERMS, Change

_AFFECT_FEASIBILITY = {
    "demand",
    "production_rate",
    "max_stock",
    "pack_size",
    "unit_space",
    "load",
    "fill_rate",
    "weekly_demand_sd",
    "max_cycle_days",
    "storage_capacity",
}
_AFFECT_SAFETY_STOCK = {
    "demand",
    "weekly_demand_sd",
    "fill_rate",
    "shortage_cost",
    "pack_size",
    "max_stock",
}
"""Parameters after whose change the table of safety stocks must be computed again."""
_HOLDING_COSTS = {"consignee_holding_cost", "financial_holding_cost"}
"""Costs that set a level, but only against a shortage cost."""
_FIXED_COSTS = {"setup_cost", "order_cost", "transaction_cost"}


def unused_in(case: int) -> set[str]:
    """Name the parameters that have no part in a case: cases 1 and 3 have no payment delay."""
    return set(() if case in CASES[1::2] else PAYMENT_TERMS)


class _Columns:
    """The lines' parameters as columns, of which some may be changed for one variant.

    A copy of all lines for each variant would cost a third as much as solving them. So the changes
    are gathered here, and `write` puts only those columns into the one array of lines.
    """

    def __init__(self, lines: Records) -> None:
        self._lines = lines
        self._originals: dict[str, Floats] = {}
        self._written: set[str] = set()
        self.changes: dict[str, Floats | float] = {}

    def original(self, name: str) -> Floats:
        if name not in self._originals:
            self._originals[name] = self._lines[name].copy()
        return self._originals[name]

    def __getitem__(self, name: str) -> Floats | float:
        return self.changes.get(name, self.original(name))

    def __setitem__(self, name: str, values: Floats | float) -> None:
        """Set a parameter on every line. It counts as changed only if any value differs."""
        if np.any(self[name] != values):
            self.changes[name] = values

    def write(self) -> None:
        """Put the changes into the lines, in place of those that were written before."""
        for name in self._written | self.changes.keys():
            self._lines[name] = self[name]
        self._written = set(self.changes)


@dataclass(frozen=True)
class Variant:
    """A batch's arrays under one scenario or driver. The next variant overwrites them."""

    network: Network
    spreads: Spreads
    corners_raised: Integers
    """Per consignee, how many corners of trapezoids were clipped to zero."""
    feasible: Flags
    """Per consignee. An infeasible one keeps its baseline lines, so its figures stay finite."""
    changed: set[str]
    """The names of the parameters that differ from the baseline's."""
    moves_limits: bool
    """Whether the change can alter which policies are feasible."""


class Baseline:
    """A batch with its best plans, from which variants are made, one at a time."""

    def __init__(self, batch: Batch, solved: dict[int, Solved]) -> None:
        self.batch, self.solved = batch, solved
        self._network, self._spreads = batch.network(), batch.spreads()
        self._columns = _Columns(self._network.lines)
        self._fields = self._network.lines.dtype.names or ()
        self._derived, self._spread_derived = (
            {cost: batch.numbers[column(cost)].to_numpy() for cost in RATES}
            for column in (derived, spread_derived)
        )

    def decisive(self, variant: Variant, case: int) -> set[str]:
        """Name the variant's changes that can move the best policies of a case."""
        return variant.changed - self.batch.mathematics.neutral - unused_in(case)

    def best_plans(
        self, variant: Variant, cases: Sequence[int], known: Mapping[int, Plan] | None = None
    ) -> dict[int, Plan]:
        """Solve a variant, or give the baseline's own plan in a case that no change can move.

        `known` is as for `solve_cases`.
        """
        moved = [case for case in cases if self.decisive(variant, case)]
        plans = solve_cases(variant.network, moved, self.batch.mathematics, known)
        return {case: plans.get(case, self.solved[case].plan) for case in cases}

    def totals(self, variant: Variant, case: int, plan: Plan, names: Sequence[str]) -> Solved:
        """Price a variant's plan, unless the baseline's sums of these figures still hold."""
        own, spreads = self.solved[case], variant.spreads if len(names) > 1 else CRISP
        changed = variant.changed - unused_in(case) - (set() if len(names) > 1 else TRANSFERS)
        if not changed and (spreads is CRISP or spreads is self._spreads):
            return replace(own, totals=own.totals[: len(names)])
        return with_totals(self.batch.mathematics, variant.network, spreads, plan, names)

    def consignees_changed(self, variant: Variant, case: int) -> Flags:
        """Say for each consignee whether a `decisive` change of the latest variant reaches it."""
        differs = np.zeros(len(self._network.lines), bool)
        for name in self.decisive(variant, case):
            differs |= self._columns[name] != self._columns.original(name)
        return np.logical_or.reduceat(differs, self._network.starts[:-1])

    def changed_by(self, change: Change) -> Variant:
        """Apply a scenario."""
        columns = self._unchanged()
        self._set_payment_terms(change)
        if change.fill_rate is not None:
            columns["fill_rate"] = change.fill_rate
        factors: dict[str, Floats | float] = dict(change.scale)
        capacity = None
        if "storage_capacity" in factors:
            capacity = self._network.capacity * factors.pop("storage_capacity")
        for cost, rate in RATES.items():
            inherited = factors.get("wholesale_price", 1.0) * factors.get(rate, 1.0)
            if inherited != 1.0:
                own = factors.get(cost, 1.0)
                factors[cost] = own * np.where(self._derived[cost], inherited, 1.0)
        for name, factor in factors.items():
            if name not in self.batch.fuzzy and name in self._fields:
                columns[name] = columns[name] * factor
        self._scale_load(factors)
        widens = {change.lower_spread, change.upper_spread} - {None, 1.0}
        if (widens and self.batch.fuzzy) or factors.keys() & self.batch.fuzzy:
            return self._variant(capacity, *self._vary_trapezoids(change, factors))
        return self._variant(capacity)

    def at_end(self, name: str, high: bool, step: float) -> Variant:
        """Set one parameter to an end of its spread; with none, move it by the fraction `step`."""
        columns, nominal = self._unchanged(), self._nominal(name)
        values = nominal * (1 + step if high else 1 - step)
        if name in self.batch.fuzzy:
            phis = self._phis(name)
            end = nominal + phis[3] if high else np.maximum(nominal - phis[0], 0.0)
            values = np.where(self.has_spread(name), end, values)
        columns[name] = values
        self._scale_load({name: 1 + step if high else 1 - step})
        for cost, rate in RATES.items():
            if name in ("wholesale_price", rate) and self._derived[cost].any():
                ratio = np.divide(values, nominal, out=np.ones(len(values)), where=nominal > 0)
                scaled = columns.original(cost) * np.where(self._derived[cost], ratio, 1.0)
                rates = values if name == rate else self.batch.numbers[rate].to_numpy()
                product = columns["wholesale_price"] * rates
                columns[cost] = np.where(self._spread_derived[cost], product, scaled)
        return self._variant()

    def has_spread(self, name: str) -> Flags:
        """Say for each line whether the parameter is fuzzy there."""
        if name not in self.batch.fuzzy:
            return np.zeros(len(self._network.lines), bool)
        phis = self._phis(name)
        return phis[0] + phis[3] > 0

    def _set_payment_terms(self, change: Change) -> None:
        """Replace α and β. Terms that are stated in days stay as many days."""
        columns = self._columns
        if change.alpha is not None:
            columns["alpha"] = change.alpha
        elif change.free_days is not None:
            columns["alpha"] = change.free_days / columns["invoice_days"]
        late_days = self.batch.numbers["late_days"]
        if change.beta is not None:
            columns["beta"] = change.beta
        elif change.late_days is not None or late_days.count():
            days = late_days.to_numpy() if change.late_days is None else change.late_days
            beta = days / (columns["invoice_days"] * (1 + columns["alpha"]))
            columns["beta"] = np.where(np.isnan(beta), columns["beta"], beta)

    def _scale_load(self, factors: Mapping[str, Floats | float]) -> None:
        """Scale each item's load (utilisation, demand / production_rate), if the model has one."""
        if "load" in self._fields:
            factor = factors.get("demand", 1.0) / factors.get("production_rate", 1.0)
            self._columns["load"] = self._columns["load"] * factor

    def _phis(self, name: str) -> Floats:
        """Give a fuzzy parameter's spreads, as (φ₁ to φ₄) × lines."""
        return self._spreads.phis[:, self.batch.fuzzy.index(name)].T

    def _nominal(self, name: str) -> Floats:
        cells = self.batch.numbers[nominal_of(name) if name in self.batch.fuzzy else name]
        return (cells.fill_null(0.0) if name == "shortage_cost" else cells).to_numpy()

    def _unchanged(self) -> _Columns:
        self._columns.changes.clear()
        return self._columns

    @cached_property
    def _varied_spreads(self) -> Spreads:
        """Room for a variant's spreads."""
        return self._spreads._replace(phis=np.empty_like(self._spreads.phis))

    def _vary_trapezoids(
        self, change: Change, factors: dict[str, Floats | float]
    ) -> tuple[Spreads, Integers]:
        """Scale and widen the fuzzy parameters, and defuzzify them anew.

        Returns their spreads, and each consignee's count of corners that were clipped to zero.
        """
        fuzzy, shape = self.batch.fuzzy, self._spreads.phis.shape[1::-1]
        nominal, lower, upper, is_counted = (*np.empty((3, *shape)), np.ones(shape, bool))
        varied = set(factors)
        for at, name in enumerate(fuzzy):
            factor = factors.get(name, 1.0)
            applies: Flags | bool = change.spread_parameter in ("all", name)
            if name in RATES and change.spread_parameter in ("all", "wholesale_price"):
                # A spread that follows the wholesale price's has its corners counted there.
                is_counted[at] = ~self._spread_derived[name]
                applies = applies or self._spread_derived[name]
            if np.any(applies):
                varied.add(name)
            nominal[at] = self._nominal(name) * factor
            for side, by in ((lower, change.lower_spread), (upper, change.upper_spread)):
                side[at] = factor if by is None else factor * np.where(applies, by, 1.0)
        spreads = self._varied_spreads
        means, raised = rescale(self._spreads.phis, nominal, lower, upper, is_counted, spreads.phis)
        for name, values in zip(fuzzy, means, strict=True):
            if name in varied:
                self._columns[name] = values
        return spreads, np.add.reduceat(raised, self._network.starts[:-1])

    def _variant(
        self,
        capacity: Floats | None = None,
        spreads: Spreads | None = None,
        corners_raised: Integers | None = None,
    ) -> Variant:
        """Write the changed columns to the lines; None leaves the rest as in the baseline.

        The consignees that the change leaves with no plan are marked, and their lines restored.
        """
        columns, network, mathematics = self._columns, self._network, self.batch.mathematics
        columns.write()
        changed, feasible = set(columns.changes), np.ones(len(network.capacity), bool)
        if capacity is not None:
            network = network._replace(capacity=capacity)
            changed.add("storage_capacity")
        moves_levels = bool(changed & _AFFECT_SAFETY_STOCK) or bool(
            changed & _HOLDING_COSTS and np.any(columns["shortage_cost"])
        )
        moves_limits = moves_levels or bool(changed & _AFFECT_FEASIBILITY)
        is_free = [np.min(columns[name]) < SMALLEST_FIXED_COST for name in changed & _FIXED_COSTS]
        if moves_levels:
            network = mathematics.with_cover(network)
        if moves_limits or (is_free and all(is_free)):  # a line needs some fixed cost
            feasible = mathematics.plannable(network)
        if not feasible.all():
            restored = np.repeat(~feasible, np.diff(network.starts))
            for name in columns.changes:
                network.lines[name][restored] = columns.original(name)[restored]
            network = network._replace(
                capacity=np.where(feasible, network.capacity, self._network.capacity)
            )
            if moves_levels:
                network = mathematics.with_cover(network)
        if corners_raised is None:
            corners_raised = np.zeros(len(feasible), np.int64)
        return Variant(
            network, spreads or self._spreads, corners_raised, feasible, changed, moves_limits
        )

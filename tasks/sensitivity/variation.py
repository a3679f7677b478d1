"""Apply a scenario or a driver to a copy of a batch's arrays.

A fuzzy parameter is the trapezoid (t − φ₁, t − φ₂, t + φ₃, t + φ₄): t is its nominal value and the
φ are its spread. The costs in RATES may be derived, as a rate times wholesale_price, and then move
with both.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from consignflow.model.fuzzy import signed_distance
from consignflow.model.profit import Spreads
from consignflow.model.records import (
    CASES,
    ROUNDING,
    SMALLEST_FIXED_COST,
    Flags,
    Floats,
    Integers,
    Network,
    Plan,
    copied,
)
from consignflow.schemas.parameters import RATES
from consignflow.tasks.inherit import derived, nominal_of, spread_derived
from consignflow.tasks.optimize import Batch, Solved, solve_case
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


@dataclass
class Variant:
    """A copy of a batch's arrays, with the names of the parameters that were changed."""

    network: Network
    spreads: Spreads
    corners_raised: Integers
    """Per consignee, how many corners of trapezoids were clipped to zero."""
    feasible: Flags
    """Per consignee. An infeasible one keeps its baseline lines, so its figures stay finite."""
    changed: set[str] = field(default_factory=set)

    @property
    def moves_levels(self) -> bool:
        """Whether the change can alter the order-up-to level of any interval and lead time."""
        if self.changed & _AFFECT_SAFETY_STOCK:
            return True
        return bool(self.changed & _HOLDING_COSTS and self.network.lines["shortage_cost"].any())

    @property
    def moves_limits(self) -> bool:
        """Whether the change can alter which policies are feasible."""
        return bool(self.changed & _AFFECT_FEASIBILITY) or self.moves_levels

    @property
    def may_lack_fixed_costs(self) -> bool:
        """Whether the change may have left a line with no cost of setups, orders or payments."""
        least = (self.network.lines[name].min() for name in self.changed & _FIXED_COSTS)
        return bool(self.changed & _FIXED_COSTS) and all(c < SMALLEST_FIXED_COST for c in least)

    def assign(self, name: str, values: Floats | float) -> None:
        """Set a parameter on every line, and note it as changed if any value differs."""
        cells = self.network.lines[name]
        # Comparing the first line usually spares comparing them all.
        if cells[0] != np.ravel(values)[0] or np.any(cells != values):
            cells[:] = values
            self.changed.add(name)


class Baseline:
    """A batch with its unchanged input and best plans, from which variants are made."""

    def __init__(self, batch: Batch, solved: dict[int, Solved]) -> None:
        self.batch, self.solved = batch, solved
        self.network, self.spreads = batch.network(), batch.spreads()
        self._fields = self.network.lines.dtype.names or ()
        self._derived, self._spread_derived = (
            {cost: batch.numbers[column(cost)].to_numpy() for cost in RATES}
            for column in (derived, spread_derived)
        )

    def best_plan(self, variant: Variant, case: int, solved: dict[int, Solved]) -> Plan:
        """Solve a variant, or give the baseline's own plan where no change can move it."""
        mathematics = self.batch.mathematics
        irrelevant = mathematics.neutral | set(() if case in CASES[1::2] else PAYMENT_TERMS)
        if variant.changed <= irrelevant:
            return self.solved[case].plan
        return solve_case(variant.network, case, mathematics, solved)

    def changed_by(self, change: Change) -> Variant:
        """Apply a scenario."""
        variant = self._copy()
        self._set_payment_terms(variant, change)
        if change.fill_rate is not None:
            variant.assign("fill_rate", change.fill_rate)
        factors: dict[str, Floats | float] = dict(change.scale)
        if "storage_capacity" in factors:
            capacity = self.network.capacity * factors.pop("storage_capacity")
            variant.network = variant.network._replace(capacity=capacity)
            variant.changed.add("storage_capacity")
        for cost, rate in RATES.items():
            inherited = factors.get("wholesale_price", 1.0) * factors.get(rate, 1.0)
            if inherited != 1.0:
                own = factors.get(cost, 1.0)
                factors[cost] = own * np.where(self._derived[cost], inherited, 1.0)
        for name, factor in factors.items():
            if name not in self.batch.fuzzy and name in self._fields:
                variant.assign(name, variant.network.lines[name] * factor)
        self._scale_load(variant, factors)
        if change.spread_parameter or factors.keys() & self.batch.fuzzy:
            self._vary_trapezoids(variant, change, factors)
        return self._marked_infeasible(variant)

    def at_end(self, name: str, high: bool, step: float) -> Variant:
        """Set one parameter to an end of its spread; with none, move it by the fraction `step`."""
        variant, lines = self._copy(), self.network.lines
        nominal = self._nominal(name)
        values = nominal * (1 + step if high else 1 - step)
        if name in self.batch.fuzzy:
            phis = self.spreads.phis[self.batch.fuzzy.index(name)]
            end = nominal + phis[3] if high else np.maximum(nominal - phis[0], 0.0)
            values = np.where(self.has_spread(name), end, values)
        variant.assign(name, values)
        self._scale_load(variant, {name: 1 + step if high else 1 - step})
        for cost, rate in RATES.items():
            if name in ("wholesale_price", rate) and self._derived[cost].any():
                ratio = np.divide(values, nominal, out=np.ones(len(lines)), where=nominal > 0)
                scaled = np.where(self._derived[cost], lines[cost] * ratio, lines[cost])
                rates = values if name == rate else self.batch.numbers[rate].to_numpy()
                product = variant.network.lines["wholesale_price"] * rates
                variant.assign(cost, np.where(self._spread_derived[cost], product, scaled))
        return self._marked_infeasible(variant)

    def has_spread(self, name: str) -> Flags:
        """Say for each line whether the parameter is fuzzy there."""
        if name not in self.batch.fuzzy:
            return np.zeros(len(self.network.lines), bool)
        phis = self.spreads.phis[self.batch.fuzzy.index(name)]
        return phis[0] + phis[3] > 0

    def _set_payment_terms(self, variant: Variant, change: Change) -> None:
        """Replace α and β. Terms that are stated in days stay as many days."""
        lines = variant.network.lines
        if change.alpha is not None:
            variant.assign("alpha", change.alpha)
        elif change.free_days is not None:
            variant.assign("alpha", change.free_days / lines["invoice_days"])
        late_days = self.batch.numbers["late_days"]
        if change.beta is not None:
            variant.assign("beta", change.beta)
        elif change.late_days is not None or late_days.count():
            days = late_days.to_numpy() if change.late_days is None else change.late_days
            beta = days / (lines["invoice_days"] * (1 + lines["alpha"]))
            variant.assign("beta", np.where(np.isnan(beta), lines["beta"], beta))

    def _scale_load(self, variant: Variant, factors: Mapping[str, Floats | float]) -> None:
        """Scale each item's load (utilisation, demand / production_rate), if the model has one."""
        lines = variant.network.lines
        if "load" in self._fields:
            factor = factors.get("demand", 1.0) / factors.get("production_rate", 1.0)
            variant.assign("load", lines["load"] * factor)

    def _nominal(self, name: str) -> Floats:
        cells = self.batch.numbers[nominal_of(name) if name in self.batch.fuzzy else name]
        return (cells.fill_null(0.0) if name == "shortage_cost" else cells).to_numpy()

    def _copy(self) -> Variant:
        lines, count = self.network.lines, len(self.network.capacity)
        return Variant(
            self.network._replace(lines=copied(lines)),
            self.spreads,
            np.zeros(count, np.int64),
            np.ones(count, bool),
        )

    def _vary_trapezoids(
        self, variant: Variant, change: Change, factors: dict[str, Floats | float]
    ) -> None:
        """Scale and widen the fuzzy parameters, and defuzzify them anew."""
        variant.spreads = self.spreads._replace(phis=self.spreads.phis.copy())
        raised = np.zeros(len(self.network.lines), np.int64)
        for name, phis in zip(self.batch.fuzzy, variant.spreads.phis, strict=True):
            is_named = change.spread_parameter in ("all", name)
            follows = name in RATES and change.spread_parameter in ("all", "wholesale_price")
            follows = follows and bool(self._spread_derived[name].any())
            if not (is_named or follows or name in factors):
                continue
            nominal = self._nominal(name) * factors.get(name, 1.0)
            phis *= factors.get(name, 1.0)
            if is_named or follows:
                applies = True if is_named else self._spread_derived[name]
                for side, factor in (
                    (phis[:2], change.lower_spread),
                    (phis[2:], change.upper_spread),
                ):
                    side *= np.where(applies, 1.0 if factor is None else factor, 1.0)
                below_zero = phis[:2] > nominal * (1 + ROUNDING)
                np.copyto(phis[:2], nominal, where=below_zero)
                # A corner that follows the wholesale price's has been counted there.
                raised += (below_zero & ~self._spread_derived[name] if follows else below_zero).sum(
                    axis=0
                )
            variant.assign(name, signed_distance(nominal, *phis))
        variant.corners_raised = np.add.reduceat(raised, self.network.starts[:-1])

    def _marked_infeasible(self, variant: Variant) -> Variant:
        """Mark the consignees that the change leaves with no plan, and restore their lines."""
        if variant.moves_levels:
            variant.network = self.batch.mathematics.with_cover(variant.network)
        if variant.moves_limits or variant.may_lack_fixed_costs:
            variant.feasible = self.batch.mathematics.plannable(variant.network)
        if not variant.feasible.all():
            restored = np.repeat(~variant.feasible, np.diff(self.network.starts))
            variant.network.lines[restored] = self.network.lines[restored]
            capacity = np.where(variant.feasible, variant.network.capacity, self.network.capacity)
            variant.network = variant.network._replace(capacity=capacity)
            if variant.moves_levels:
                variant.network = self.batch.mathematics.with_cover(variant.network)
        return variant

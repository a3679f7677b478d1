"""A batch's arrays, into which the changes of one variant after another are written."""

from dataclasses import dataclass

import numpy as np

from consignflow.model.profit import Spreads
from consignflow.model.records import SMALLEST_FIXED_COST, Flags, Floats, Integers, Network
from consignflow.tasks.optimize import Batch

_AFFECT_FEASIBILITY = {
    "production_rate",
    "unit_space",
    "load",
    "run_days",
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
    "lead_time_days",
}
"""Parameters that affect feasibility too, and call for a new table of safety stocks."""
_HOLDING_COSTS = {"consignee_holding_cost", "financial_holding_cost"}
"""Costs that set a level, but only against a shortage cost."""
_FIXED_COSTS = {"setup_cost", "order_cost", "transaction_cost"}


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
    fixed_days: Floats | None
    """Each consignee's lead time where it is fixed, and else NaN; None if none is."""


class Workspace:
    """The lines' parameters as columns, of which some may be changed for one variant.

    A copy of all lines for each variant would cost a third as much as solving them. So the changes
    are gathered here, and `variant` puts only those columns into the one array of lines.
    """

    def __init__(self, batch: Batch) -> None:
        self.network, self.spreads = batch.network(), batch.spreads()
        self.fields = self.network.lines.dtype.names or ()
        self._mathematics = batch.mathematics
        self._originals: dict[str, Floats] = {}
        self._written: set[str] = set()
        self.changes: dict[str, Floats | float] = {}
        self.capacity: Floats | None = None
        """Each consignee's storage capacity, if that is changed."""
        self.fixed_days: Floats | None = None
        """As in `Variant`."""

    def unchanged(self) -> "Workspace":
        """Forget the last variant's changes."""
        self.changes, self.capacity, self.fixed_days = {}, None, None
        return self

    def original(self, name: str) -> Floats:
        if name not in self._originals:
            self._originals[name] = self.network.lines[name].copy()
        return self._originals[name]

    def __getitem__(self, name: str) -> Floats | float:
        return self.changes.get(name, self.original(name))

    def __setitem__(self, name: str, values: Floats | float) -> None:
        """Set a parameter on every line. It counts as changed only if any value differs."""
        if values is not self[name] and np.any(self[name] != values):
            self.changes[name] = values

    def variant(
        self, spreads: Spreads | None = None, corners_raised: Integers | None = None
    ) -> Variant:
        """Write the changes to the arrays. Without `spreads`, those are the baseline's.

        The consignees that the changes leave with no plan are marked, and restored.
        """
        lines, sizes = self.network.lines, np.diff(self.network.starts)
        for name in self._written | self.changes.keys():
            lines[name] = self[name]
        self._written = set(self.changes)
        of_consignees = {"storage_capacity": self.capacity, "lead_time_days": self.fixed_days}
        changed = {*self.changes, *(name for name, v in of_consignees.items() if v is not None)}
        moves_levels = bool(changed & _AFFECT_SAFETY_STOCK) or bool(
            changed & _HOLDING_COSTS and np.any(self["shortage_cost"])
        )
        moves_limits = moves_levels or bool(changed & _AFFECT_FEASIBILITY)
        is_free = [np.min(self[name]) < SMALLEST_FIXED_COST for name in changed & _FIXED_COSTS]

        feasible = np.ones(len(sizes), bool)
        network = self._network_with(feasible, moves_levels)
        if moves_limits or (is_free and all(is_free)):  # a line needs some fixed cost
            feasible = self._mathematics.plannable(network)
        if not feasible.all():
            restored = np.repeat(~feasible, sizes)
            for name in self.changes:
                lines[name][restored] = self.original(name)[restored]
            network = self._network_with(feasible, moves_levels)
        if corners_raised is None:
            corners_raised = np.zeros(len(sizes), np.int64)
        spreads = spreads or self.spreads
        return Variant(
            network, spreads, corners_raised, feasible, changed, moves_limits, self.fixed_days
        )

    def _network_with(self, is_changed: Flags, new_levels: bool) -> Network:
        """Give the network with the changed capacities and lead times of some consignees."""
        network = self.network
        if self.capacity is not None:
            capacity = np.where(is_changed, self.capacity, network.capacity)
            network = network._replace(capacity=capacity)
        if self.fixed_days is not None:
            # Every breakpoint becomes the fixed one, so that the tables keep their shape.
            own = network.lead_times
            days = np.where(is_changed, self.fixed_days, np.nan).repeat(np.diff(own.starts))
            is_free = np.isnan(days)
            fixed = own._replace(
                days=np.where(is_free, own.days, days), crash_cost=own.crash_cost * is_free
            )
            network = network._replace(lead_times=fixed)
        return self._mathematics.with_cover(network) if new_levels else network

"""What the pipeline asks of a model's mathematics."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from consignflow.model.profit import Spreads
from consignflow.model.records import Flags, Floats, Integers, Network, Plan, Records


class Mathematics(Protocol):
    """A model with its settings. It travels to the workers with every batch, so it holds no data.

    Consignees are independent: no method's answer for one may depend on the others in `network`.
    """

    @property
    def line_type(self) -> np.dtype[Any]:
        """The record of a line. Its fields are floats, and begin with LINE_FIELDS."""

    @property
    def policy_type(self) -> np.dtype[Any]:
        """The record of a policy. It has case, lead_time_days, crash_cost and limited_by."""

    @property
    def figures(self) -> tuple[str, ...]:
        """The start of FIGURES that is published."""

    @property
    def neutral(self) -> frozenset[str]:
        """The parameters that cannot change which policy is best."""

    @property
    def stand_ins(self) -> Mapping[str, float]:
        """The value that a line's record gets for each parameter that may be absent."""

    def with_cover(self, network: Network) -> Network:
        """Work out `network.cover` anew, after a change to demand, its fill rate or its limits."""

    def restated(self, network: Network, policies: Records) -> Records:
        """Give policies the stock levels that their intervals need in this network."""

    def solve(self, network: Network, case: int) -> Plan:
        """Find the best plan of one case. Every consignee must be `plannable`."""

    def price(
        self, lines: Records, spreads: Spreads, policies: Records, line_of: Integers | None = None
    ) -> Floats:
        """Work out FIGURES × policies. Policy p is for line p, or for line_of[p]."""

    def totals(
        self, network: Network, spreads: Spreads, policies: Records, names: Sequence[str]
    ) -> Floats:
        """Sum figures by consignee, as names × consignees. `names` is the start of FIGURES."""

    def describe(
        self, lines: Records, policies: Records, line_of: Integers
    ) -> dict[str, np.ndarray]:
        """Give the columns that state each policy in the results, by name."""

    def plannable(self, network: Network) -> Flags:
        """Say for each consignee whether any plan exists."""

    def keeps_limits(self, network: Network, policies: Records) -> Flags:
        """Say for each line whether its policy keeps to every limit."""

    def differs(self, policies: Records, others: Records) -> Flags:
        """Say for each line whether a planner would call its two policies different."""

    def complete(
        self, network: Network, case: int, stated: Mapping[str, Floats]
    ) -> tuple[Records, Flags]:
        """Make whole policies from those that a user states, and say which are feasible.

        `stated` has the columns of current_policies, a row a line, with NaN for an empty cell.
        """

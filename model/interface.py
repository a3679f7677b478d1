"""The interface between the pipeline and a model, which both models implement."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from consignflow.model.profit import Leaders, Spreads
from consignflow.model.records import Flags, Floats, Integers, Network, Optima, Records, Solution


class Mathematics(Protocol):
    """A model with its settings. It is sent to the workers with every batch, so it holds no data.

    Consignees are independent: no method's result for one may depend on the others in `network`.
    Unless a method takes `line_of`, `policies` has one record for each line, in the lines' order.
    """

    @property
    def line_type(self) -> np.dtype[Any]:
        """The dtype of `network.lines`. Its fields are floats, and begin with LINE_FIELDS."""

    @property
    def policy_type(self) -> np.dtype[Any]:
        """The dtype of a policy. It has at least case, lead_time_days, crash_cost, limited_by."""

    @property
    def figures(self) -> tuple[str, ...]:
        """Names of the profit figures that this model publishes: a prefix of FIGURES."""

    @property
    def neutral(self) -> frozenset[str]:
        """Names of the parameters that cannot change which policy is best, only its profit."""

    @property
    def stand_ins(self) -> Mapping[str, float]:
        """The number that replaces an empty optional parameter, such as infinity for max_stock."""

    def with_cover(self, network: Network) -> Network:
        """Return the network with its tables of safety stocks and shortages computed afresh.

        Call it before `solve`, and after any change to demand, fill rates or limits, or to the
        shortage and holding costs of lines with a shortage cost. A model without safety stock
        returns the network as it is.
        """

    def restated(self, network: Network, policies: Records) -> Records:
        """Return the policies with the safety stock that they need under this network's demand.

        Their intervals and lead times stay. This is how a plan is carried into a scenario.
        """

    def solve(self, network: Network, cases: Sequence[int]) -> list[Solution]:
        """Find the most profitable policy for every line under each of some contracts.

        Args:
            network: Whole consignees, each of which must be `plannable`.
            cases: The contracts, from 1 to 4.

        Returns:
            For each case, a policy for each line, and for each consignee its optimality gap and
            price of space.
        """

    def optima(self, network: Network, cases: Sequence[int]) -> list[Optima] | None:
        """Find each consignee's best profits, as `solve` and `totals` would to within rounding.

        This is for what-ifs that need no policies. A model that has no quicker way returns None.
        """

    def price(
        self, lines: Records, spreads: Spreads, policies: Records, line_of: Integers | None = None
    ) -> Floats:
        """Work out the annual profit of given policies, with all its terms.

        Args:
            lines: Records of `line_type`, with defuzzified parameters.
            spreads: The lines' fuzzy spreads, which give the range of profit.
            policies: Records of `policy_type`.
            line_of: Each policy's index in `lines`. Without it, policy p is for line p.

        Returns:
            A row for each of FIGURES and a column for each policy.
        """

    def totals(
        self, network: Network, spreads: Spreads, policies: Records, names: Sequence[str]
    ) -> Floats:
        """Price the policies, and sum the figures over each consignee's lines.

        The result has a row for each of `names`, a prefix of FIGURES, and a column per consignee.
        """

    def swings(
        self, network: Network, spreads: Spreads, leaders: Leaders, policies: Records
    ) -> Floats:
        """Work out how far each fuzzy parameter moves each consignee's profit, at each corner.

        Args:
            network: The consignees, with defuzzified parameters.
            spreads: Their lines' fuzzy spreads.
            leaders: The spread under which each line's spreads are counted.
            policies: Records of `policy_type`.

        Returns:
            Money a year above the defuzzified profit, as consignees × spreads × corners. The
                corners run from the parameter's lowest value to its highest.
        """

    def describe(
        self, lines: Records, policies: Records, line_of: Integers
    ) -> dict[str, np.ndarray]:
        """Return the decisions of each policy, such as shipment_size, as named result columns."""

    def plannable(self, network: Network) -> Flags:
        """Say for each consignee whether any plan satisfies its constraints."""

    def keeps_limits(self, network: Network, policies: Records) -> Flags:
        """Say for each line whether its policy keeps to every limit."""

    def differs(self, policies: Records, others: Records) -> Flags:
        """Say for each line whether a planner would call its two policies different."""

    def complete(
        self, network: Network, case: int, stated: Mapping[str, Floats]
    ) -> tuple[Records, Flags]:
        """Turn the policies that a user states into full records, and check their feasibility.

        Args:
            network: The lines that the policies are for.
            case: The contract, from 1 to 4.
            stated: The columns of current_policies, a row for each line, with NaN where empty.

        Returns:
            Records of `policy_type`, and whether each keeps to its limits and its contract.
        """

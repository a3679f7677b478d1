"""The paper's model behind the pipeline's interface."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from consignflow.model import pricing
from consignflow.model.compiled import kernel
from consignflow.model.lead_time import crash_cost_at, in_range
from consignflow.model.paper import feasibility
from consignflow.model.paper.pricing import price_kernel, swing_kernel
from consignflow.model.paper.records import POLICY, PaperRules
from consignflow.model.paper.sizing import fill_sizes
from consignflow.model.paper.solve import optima, solve
from consignflow.model.profit import FIGURES, NEUTRAL, Leaders, Spreads
from consignflow.model.records import (
    LINE,
    NO_LIMITS,
    ROUNDING,
    Flags,
    Floats,
    Integers,
    Network,
    Optima,
    Records,
    Solution,
    consignee_of,
)
from consignflow.model.swings import swings

SIZE_CHANGE = 0.01
"""A shipment size moves in nearly every scenario; only a larger move counts as a change."""
_DECISIONS = ("shipments", "payments", "delayed_shipments", "shipment_size", "lead_time_days")


@dataclass(frozen=True)
class PaperMathematics:
    """See `model.interface.Mathematics` for what each method does."""

    rules: PaperRules

    line_type = LINE
    policy_type = POLICY
    figures = FIGURES[: FIGURES.index("annual_delivery_cost")]  # the rest are the calendar's
    neutral = NEUTRAL

    @property
    def stand_ins(self) -> Mapping[str, float]:
        return NO_LIMITS | {"max_cycle_days": self.rules.max_cycle_days}

    def with_cover(self, network: Network) -> Network:
        return network

    def restated(self, network: Network, policies: Records) -> Records:
        return policies

    def solve(self, network: Network, cases: Sequence[int]) -> list[Solution]:
        return solve(network, cases, self.rules)

    def optima(self, network: Network, cases: Sequence[int]) -> list[Optima]:
        return optima(network, cases, self.rules)

    def price(
        self, lines: Records, spreads: Spreads, policies: Records, line_of: Integers | None = None
    ) -> Floats:
        figures = pricing.price(price_kernel, lines, spreads, policies, line_of)
        # A cycle that rounding put just above its limit is shown as the limit.
        cycles, limits = figures[FIGURES.index("cycle_days")], lines["max_cycle_days"]
        limits = limits if line_of is None else limits[line_of]
        np.copyto(cycles, limits, where=(cycles > limits) & (cycles <= limits * (1 + 4 * ROUNDING)))
        return figures

    def totals(
        self, network: Network, spreads: Spreads, policies: Records, names: Sequence[str]
    ) -> Floats:
        return pricing.totals(price_kernel, network.lines, spreads, policies, network.starts, names)

    def swings(
        self, network: Network, spreads: Spreads, leaders: Leaders, policies: Records
    ) -> Floats:
        return swings(swing_kernel, network, spreads, leaders, policies)

    def describe(
        self, lines: Records, policies: Records, line_of: Integers
    ) -> dict[str, np.ndarray]:
        return {name: policies[name] for name in _DECISIONS}

    def plannable(self, network: Network) -> Flags:
        return feasibility.plannable(network)

    def keeps_limits(self, network: Network, policies: Records) -> Flags:
        return feasibility.keeps_limits(network, policies, self.rules)

    def differs(self, policies: Records, others: Records) -> Flags:
        differs = np.empty(len(policies), bool)
        _mark_differing(policies, others, differs)
        return differs

    def complete(
        self, network: Network, case: int, stated: Mapping[str, Floats]
    ) -> tuple[Records, Flags]:
        shipments, days = stated["shipments"], stated["lead_time_days"]
        usual_delay = shipments - 1 if case > 2 else 0.0
        delayed = stated["delayed_shipments"]
        delayed = np.where(np.isnan(delayed), usual_delay, delayed)
        policies = np.zeros(len(days), POLICY)
        for name in _DECISIONS:
            policies[name] = delayed if name == "delayed_shipments" else stated[name]
        policies["case"] = case

        owners = consignee_of(network)
        policies["crash_cost"] = crash_cost_at(network.lead_times, owners, days)
        fill_sizes(network, case, policies)
        policies["limited_by"] = feasibility.reached_limit(network, policies)

        in_contract = (delayed == usual_delay) | (case > 2 and self.rules.choose_delay)
        is_possible = in_range(network.lead_times, owners, days)
        return policies, self.keeps_limits(network, policies) & in_contract & is_possible


@kernel
def _mark_differing(policies: Records, others: Records, differs: Flags) -> None:
    for at in range(len(differs)):
        one, other = policies[at], others[at]
        differs[at] = (
            abs(one.shipment_size / other.shipment_size - 1) > SIZE_CHANGE
            or one.shipments != other.shipments
            or one.payments != other.payments
            or one.delayed_shipments != other.delayed_shipments
            or one.lead_time_days != other.lead_time_days
        )

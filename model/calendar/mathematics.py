"""The calendar model behind the pipeline's interface.

Each item's production interval is taken as given, in the lines' `run_days`. It ties consignees
together, so runs.py chooses it beforehand, for the whole network.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from consignflow.model import pricing
from consignflow.model.calendar.covers import (
    fill_cover,
    fill_rates,
    mark_lowered,
    service_at,
    with_new_tables,
)
from consignflow.model.calendar.pricing import levels, price_kernel, swing_kernel
from consignflow.model.calendar.records import ALL_RULES, LINE, MAY_HOLD_BACK, POLICY
from consignflow.model.calendar.sites import least_spaces, new_solutions, plan_sites, sites_of
from consignflow.model.lead_time import crash_cost_at, in_range
from consignflow.model.profit import FIGURES, NEUTRAL, Leaders, Spreads
from consignflow.model.records import (
    AGE_LIMIT,
    CYCLE_LIMIT,
    DAYS_PER_YEAR,
    NO_LIMIT,
    NO_LIMITS,
    OUTCOME,
    ROUNDING,
    STOCK_LIMIT,
    STORAGE_LIMIT,
    TOLERANCE,
    Flags,
    Floats,
    Integers,
    Network,
    Records,
    Solution,
    consignee_of,
    copied,
)
from consignflow.model.swings import swings

_LINES_AT_ONCE = 20_000


def freedom_in(case: Integers | int) -> Integers:
    """Give the lower limits on R that each case sets, as a code of records.py.

    In cases 1 and 2 the consignor holds nothing back, so R ≥ T. Cases 3 and 4 allow R < T.
    """
    return np.where(np.asarray(case) > 2, MAY_HOLD_BACK, ALL_RULES)


@dataclass(frozen=True)
class CalendarMathematics:
    """See `model.interface.Mathematics` for what each method does."""

    days: tuple[int, ...]
    """The allowed intervals in days, ascending. Each divides the next."""
    max_cycle_days: float
    """The longest T or R, for a line that has no limit of its own."""
    is_staggered: bool = False
    """Whether a schedule spreads the deliveries over the days after a run, which ages the goods."""

    line_type = LINE
    policy_type = POLICY
    figures = FIGURES
    # Invoices follow their own period, so nothing about payment bears on runs or deliveries.
    neutral = NEUTRAL | {
        "alpha",
        "beta",
        "transaction_cost",
        "retail_price",
        "consignee_interest_rate",
    }

    @cached_property
    def years(self) -> Floats:
        """The allowed intervals, `days`, in years."""
        return np.array(self.days) / DAYS_PER_YEAR

    @property
    def stand_ins(self) -> Mapping[str, float]:
        return NO_LIMITS | {
            "max_cycle_days": self.max_cycle_days,
            "weekly_demand_sd": 0.0,
            "fill_rate": 0.0,
            "shelf_life_days": 0.0,
        }

    def with_cover(self, network: Network, threads: Executor | None = None) -> Network:
        network, count = with_new_tables(network, len(self.days)), len(network.lines)
        parts = (
            range(at, min(at + _LINES_AT_ONCE, count)) for at in range(0, count, _LINES_AT_ONCE)
        )
        list((threads.map if threads else map)(partial(fill_cover, network, self.years), parts))
        return network

    def restated(self, network: Network, policies: Records) -> Records:
        policies, lines, lead_times = copied(policies), network.lines, network.lead_times
        policies["cover"] = policies["shortage"] = 0.0
        if lines["fill_rate"].any() or lines["shortage_cost"].any():
            longest = lead_times.days[lead_times.starts[consignee_of(network)]]
            days = (policies["delivery_days"], policies["lead_time_days"], self.days[0], longest)
            service = service_at(lines, *days)
            policies["cover"], policies["shortage"] = service["cover"], service["shortage"]
        return policies

    def solve(self, network: Network, cases: Sequence[int]) -> list[Solution]:
        return [self.solve_case(network, case) for case in cases]

    def solve_case(self, network: Network, case: Integers | int) -> Solution:
        """Find the best plan of one case, or of a case for each consignee."""
        days, lines = np.array(self.days, float), network.lines
        sites = sites_of(network, self.years, freedom_in(case))
        choices, results, _ = solutions = new_solutions(sites, with_messages=False)
        run_costs = np.where(lines["run_days"][:, None] == days, 0.0, math.inf)
        plan_sites(sites, run_costs, solutions, range(len(results)))

        outcomes = np.zeros(len(results), OUTCOME)
        outcomes["feasible"] = feasible = results["cost"] < math.inf
        np.subtract(results["cost"], results["bound"], out=outcomes["gap"], where=feasible)
        outcomes["space_price"] = results["space_price"]
        policies, sizes = np.zeros(len(lines), POLICY), np.diff(network.starts)
        corners = network.lead_times.starts[:-1] + results["corner"]
        policies["run_days"] = lines["run_days"]
        policies["case"] = np.broadcast_to(case, len(sizes)).repeat(sizes)
        policies["delivery_days"], policies["limited_by"] = (
            days[choices["delivery"]],
            choices["limited_by"],
        )
        policies["lead_time_days"] = network.lead_times.days[corners].repeat(sizes)
        policies["crash_cost"] = network.lead_times.crash_cost[corners].repeat(sizes)
        _fill_visits(network, policies)
        if len(network.cover):
            owners, lead_times = consignee_of(network), np.diff(network.lead_times.starts)
            line = np.arange(len(lines)) - network.starts[owners]
            corner = line * lead_times[owners] + results["corner"][owners]
            place = sites.cover_starts[owners] + corner * len(days) + choices["delivery"]
            policies["cover"] = network.cover[place]
            if len(network.shortage):
                policies["shortage"] = network.shortage[place]
                mark_lowered(lines, policies)
        return Solution(policies, outcomes)

    def optima(self, network: Network, cases: Sequence[int]) -> None:
        return None

    def price(
        self, lines: Records, spreads: Spreads, policies: Records, line_of: Integers | None = None
    ) -> Floats:
        return pricing.price(price_kernel, lines, spreads, policies, line_of)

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
        run, interval = policies["run_days"], policies["delivery_days"]
        cycle, stocks = np.maximum(run, interval), levels(lines, policies, line_of)
        shipments = np.ceil(cycle / interval * (1 - ROUNDING)).astype(np.int64)
        payments = np.ceil(cycle / lines["invoice_days"][line_of] * (1 - ROUNDING))
        top_up = lines["demand"][line_of] * interval / DAYS_PER_YEAR
        return {
            "shipments": shipments,
            "payments": payments.astype(np.int64),
            "delayed_shipments": shipments - 1,
            "shipment_size": top_up,
            "lead_time_days": policies["lead_time_days"],
            "run_days": run,
            "order_up_to": stocks["order_up_to"],
            "reorder_point": np.maximum(stocks["order_up_to"] - top_up, 0.0),
            "safety_stock": stocks["safety_stock"],
            "expected_fill_rate": fill_rates(lines, policies, line_of),
        }

    def plannable(self, network: Network) -> Flags:
        lines = network.lines
        is_valid = (lines["load"] <= 1 + ROUNDING) & (
            lines["run_days"] <= lines["max_cycle_days"] * (1 + ROUNDING)
        )
        needs = least_spaces(sites_of(network, self.years, ALL_RULES))
        fits = (needs < math.inf) & (needs <= network.capacity * (1 + ROUNDING))
        possible: Flags = np.logical_and.reduceat(is_valid, network.starts[:-1]) & fits
        return possible

    def keeps_limits(self, network: Network, policies: Records) -> Flags:
        keeps: Flags = _broken_limit(network, policies, self.days[0]) == NO_LIMIT
        return keeps

    def differs(self, policies: Records, others: Records) -> Flags:
        names = ("run_days", "delivery_days", "lead_time_days")
        return np.logical_or.reduce([policies[name] != others[name] for name in names])

    def complete(
        self, network: Network, case: int, stated: Mapping[str, Floats]
    ) -> tuple[Records, Flags]:
        policies, owners = np.zeros(len(network.lines), POLICY), consignee_of(network)
        for name in ("run_days", "delivery_days", "lead_time_days"):
            policies[name] = stated[name]
        days = stated["lead_time_days"]
        policies["case"], policies["crash_cost"] = (
            case,
            crash_cost_at(network.lead_times, owners, days),
        )
        _fill_visits(network, policies)
        policies = self.restated(network, policies)
        policies["limited_by"] = _broken_limit(network, policies, self.days[0])
        # Today's practice need not keep to the calendar's days, but it must keep to its contract.
        in_contract = (case > 2) | (policies["delivery_days"] >= policies["run_days"])
        keeps_limits = policies["limited_by"] == NO_LIMIT
        return policies, keeps_limits & in_contract & in_range(network.lead_times, owners, days)


def _fill_visits(network: Network, policies: Records) -> None:
    """Set each policy's `visit_days`, D, to the shortest R among its consignee's lines."""
    shortest = np.minimum.reduceat(policies["delivery_days"], network.starts[:-1])
    policies["visit_days"] = shortest.repeat(np.diff(network.starts))


def _broken_limit(network: Network, policies: Records, shortest: int) -> Integers:
    """Give for each line the code of a limit that its policy breaks.

    A cycle of the `shortest` interval, in days, breaks no shelf life: nothing would be fresher.
    """
    lines, slack = network.lines, 1 + TOLERANCE
    stocks = levels(lines, policies, np.arange(len(lines)))
    peak, life = stocks["peak_stock"], lines["shelf_life_days"]
    used = np.add.reduceat(lines["unit_space"] * peak, network.starts[:-1])
    cycle = np.maximum(policies["run_days"], policies["delivery_days"])
    age = cycle + policies["lead_time_days"]
    age += lines["staggered"] * np.minimum(policies["run_days"], policies["delivery_days"])
    age += stocks["safety_stock"] / lines["demand"] * DAYS_PER_YEAR
    broken = {
        CYCLE_LIMIT: cycle > lines["max_cycle_days"] * slack,
        AGE_LIMIT: (life > 0) & (age > life * slack) & (cycle > shortest),
        STOCK_LIMIT: peak > lines["max_stock"] * slack,
        STORAGE_LIMIT: (used > network.capacity * slack).repeat(np.diff(network.starts)),
    }
    return np.select(list(broken.values()), list(broken), NO_LIMIT)

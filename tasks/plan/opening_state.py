"""The stage opening_state: what is known on the morning of the planning date, each parsed once."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import OPEN_ORDERS
from consignflow.schemas.periods import as_date
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.firm import firm_deliveries
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.policy import Policy, item_numbers
from consignflow.tasks.plan.unordered_runs import unordered_runs
from consignflow.tasks.previous import (
    PreviousRun,
    PreviousRunDays,
    PreviousTurns,
    read_run_days,
    read_turns,
)


class Counts(NamedTuple):
    """The stock of each line or item, at the start of the day on which it was counted."""

    day: Integers
    """The planning date where there is no count."""
    on_hand: Floats
    """Negative for a known backlog, and NaN without a count."""

    @property
    def is_known(self) -> Flags:
        found: Flags = ~np.isnan(self.on_hand)
        return found


@dataclass(frozen=True)
class OpeningState:
    """The stock, the goods that are ordered already, and the days that the previous plan gave."""

    counts: Counts
    """By line."""
    orders: Movements
    """The deliveries that are ordered, and not in their lines' counts."""
    orders_known_from: Integers
    """By line, the first day from which all its dispatches are among the orders or `arrived`."""
    consignor_counts: Counts
    """By item."""
    open_runs: Movements
    """One that is due by now, or overdue, is ready today."""
    previous_turns: PreviousTurns
    previous_run_days: PreviousRunDays
    findings: list[Finding] = field(default_factory=list)
    arrived: Movements = field(default_factory=Movements.none)
    """Recent deliveries that the books show, and that are in their lines' stock."""
    firm: Movements = field(default_factory=Movements.none)
    """The planner's firm deliveries from today on, one for each line and day; also those of 0."""
    unsent: Movements = field(default_factory=Movements.none)
    """Those of the `orders` that have not left, and so still take the consignor's stock."""

    @classmethod
    def unknown(cls, policy: Policy, today: int) -> "OpeningState":
        """Give the state with no counts, orders or previous plan, in which all are on plan."""
        lines, items = (
            Counts(np.full(rows.height, today), np.full(rows.height, np.nan))
            for rows in (policy.labels, policy.production)
        )
        turns = read_turns(
            None, policy.labels, policy.lines.interval, policy.lead_days, today, False
        )
        run_days, none = read_run_days(None, policy.production), Movements.none()
        return cls(lines, none, lines.day, items, none, turns, run_days)


def read_opening_state(
    problem: Problem, policy: Policy, previous: PreviousRun | None, context: PlanningContext
) -> OpeningState:
    """Gather the counts, the open orders and runs, and what is kept of the previous run.

    Only a schedule keeps anything of that run: its days, however old they are.
    """
    today, previous = context.today, previous if context.schedule else None
    counts, known_from = _counts(problem.numbers, today), np.full(policy.labels.height, today)
    if problem.open_orders is not None and OPEN_ORDERS in problem.digests:
        known_from = np.where(counts.is_known, counts.day - policy.lead_days, today).clip(max=today)
    arrived = Movements.none()
    if problem.arrived is not None:
        opened = problem.numbers["booked_from"].cast(pl.Int64) - pl.Series(policy.lead_days)
        known_from = opened.fill_null(pl.Series(known_from)).to_numpy().clip(max=today)
        line, day = problem.arrived.select(pl.col("line", "date").cast(pl.Int64)).to_numpy().T
        start, units = day - policy.lead_days[line], problem.arrived["quantity"]
        arrived = Movements.of(
            line=line, item=policy.lines.item[line], start=start, end=day, units=units
        )
    has_counts = "stock" in problem.digests or problem.arrived is not None
    lines = policy.labels, policy.lines.interval
    orders, unsent = _orders(problem, policy, counts, context)
    return OpeningState(
        counts,
        orders,
        known_from,
        _consignor_counts(problem.consignor_stock, policy, today),
        _open_runs(problem.open_runs, policy, today),
        read_turns(previous, *lines, policy.lead_days, today, has_counts),
        read_run_days(previous, policy.production),
        unordered_runs(problem, policy.production, previous, as_date(today)),
        arrived,
        firm_deliveries(problem.firm_deliveries, orders, policy, context),
        unsent,
    )


def _counts(numbers: pl.DataFrame, today: int) -> Counts:
    if "counted_on" not in numbers.columns:
        return Counts(np.full(numbers.height, today), np.full(numbers.height, np.nan))
    day = numbers["counted_on"].cast(pl.Int64).fill_null(today)
    return Counts(day.to_numpy(), numbers["on_hand"].to_numpy())


def _orders(
    problem: Problem, policy: Policy, counts: Counts, context: PlanningContext
) -> tuple[Movements, Movements]:
    """Give all orders, and those of them that have not left.

    They are the rows of open_orders, or else a line's on_order, which arrives with its count.
    An order that is dated before its line's count is overdue, and arrives today.
    """
    today, none = context.today, Movements.none().rows
    parts = [none.select("line", "start", "end", "units").with_columns(is_unsent=False)]
    if problem.open_orders is not None:
        line, due = problem.open_orders.select(pl.col("line", "date").cast(pl.Int64)).to_numpy().T
        day = np.where(due < counts.day[line], np.maximum(counts.day[line], today), due)
        start, is_unsent = _dispatches(problem.open_orders, due - policy.lead_days[line], context)
        listed = Movements.of(
            line=line, start=start, end=day, units=problem.open_orders["quantity"]
        )
        parts.append(listed.rows.with_columns(is_unsent=is_unsent))
    if "on_order" in problem.numbers.columns:
        undated = Movements.of(
            problem.numbers.select(units="on_order").with_row_index("line"), end=counts.day
        )
        parts.append(undated.rows.join(parts[-1], "line", "anti"))
    rows = pl.concat(parts, how="diagonal").filter(pl.col("units") > 0).sort("line", "end", "units")
    orders = Movements.of(
        rows, kind=pl.lit("ordered"), item=policy.lines.item[rows["line"].to_numpy()]
    )
    return orders, Movements(orders.rows.filter(rows["is_unsent"]))


def _dispatches(
    orders: pl.DataFrame, latest: Integers, context: PlanningContext
) -> tuple[Integers, Flags]:
    """Give the day on which each order leaves, and whether that is still to come.

    Without a dispatch_date, it has left unless `latest`, its arrival less the lead time, is after
    today. One with a delivery note has left.
    """
    today, nothing = context.today, pl.Series([None] * orders.height, dtype=pl.Date)
    given = orders.get_column("dispatch_date", default=nothing).cast(pl.Int64).cast(pl.Float64)
    is_given, day = given.is_not_null().to_numpy(), given.fill_null(0).to_numpy().astype(np.int64)
    is_unsent = np.where(is_given, day >= today, latest > today)
    if "has_note" in orders.columns:
        is_unsent &= ~orders["has_note"].fill_null(False).to_numpy()
    working_day = context.working.on_or_before(latest.clip(min=today)).clip(min=today)
    return np.where(is_given, day, np.where(is_unsent, working_day, latest)), is_unsent


def _consignor_counts(rows: pl.DataFrame | None, policy: Policy, today: int) -> Counts:
    items = policy.production.height
    counts = Counts(np.full(items, today), np.full(items, np.nan))
    if rows is not None:
        item = item_numbers(rows, policy.production)
        counts.day[item] = rows["date"].cast(pl.Int64).fill_null(today)
        counts.on_hand[item] = rows["on_hand"].clip(lower_bound=0.0)
    return counts


def _open_runs(rows: pl.DataFrame | None, policy: Policy, today: int) -> Movements:
    if rows is None:
        return Movements.none()
    runs = rows.select(
        kind=pl.lit("ordered"),
        item=item_numbers(rows, policy.production),
        end=pl.col("date").cast(pl.Int64).fill_null(today).clip(lower_bound=today),
        units="quantity",
    )
    return Movements.of(runs.sort("item", "end", "units"))

"""Break-even analysis: the factors on a parameter at which another contract earns most.

The parameter is multiplied on all of a consignee's lines, and the policies are optimised again. On
a calendar the production intervals are kept. crossings.py chooses the factors to try.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from consignflow.model.profit import CRISP, FIGURES, NEUTRAL
from consignflow.model.records import (
    CASES,
    Flags,
    Floats,
    Integers,
    LeadTimes,
    Network,
    Records,
)
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import Batch, Solved, columns, solve_cases
from consignflow.tasks.sensitivity.crossings import Trial, first_crossings
from consignflow.tasks.sensitivity.scenarios import PAYMENT_TERMS
from consignflow.tasks.sensitivity.variation import Variations

_LADDERS = (np.geomspace(1, 0.01, 601), np.geomspace(1, 10, 301))
"""The factors that may be reported, below 1 and above it. Neighbours differ by under 0.8%."""
_NOT_CONVEX = ("demand", "production_rate")
"""They move the limits on a policy. Profit is convex in every other parameter."""
_TIE = 1e-12
"""A lead of less than this share of revenue and profit is put down to rounding."""


@dataclass(frozen=True)
class BreakEvens:
    """Where the best case changes, for a batch's consignees."""

    case: Integers
    """Each consignee's most profitable case today."""
    values: Floats
    """Today's means, weighted by demand, as consignees × parameters."""
    factors: Floats
    """As (below, above) × consignees × parameters; NaN where there is no break-even."""
    cases: Floats
    """The case that earns most at each of `factors`, or NaN."""


def find_break_evens(batch: Batch, solved: dict[int, Solved], names: list[str]) -> BreakEvens:
    """Find the nearest factors on each parameter at which another case earns more than the best.

    Args:
        batch: The consignees to plan.
        solved: Their baseline plans, by case.
        names: The parameters to multiply.

    Returns:
        Each consignee's break-evens between 0.01 and 10, to within 1%.
    """
    variations, today, firsts = Variations(batch), batch.network(), batch.starts[:-1]
    profits = np.column_stack([solved[case].profit for case in CASES])
    tie = _TIE * (solved[1].totals[FIGURES.index("retail_revenue")] + np.abs(profits).max(axis=1))
    leader = (profits >= (profits.max(axis=1) - tie)[:, None]).argmax(axis=1)
    shape = (len(firsts), len(names))
    found = BreakEvens(leader + 1, np.empty(shape), *np.full((2, 2, *shape), np.nan))
    demand = today.lines["demand"]
    for at, name in enumerate(names):
        weighted = np.add.reduceat(variations.values(name) * demand, firsts)
        found.values[:, at] = weighted / np.add.reduceat(demand, firsts)
        scaling = _Scaling(variations, today, solved, name, leader)
        if not scaling.moves_the_lead:
            continue
        start = Trial(profits, scaling.slope_today)
        for side, ladder in enumerate(_LADDERS):
            cleared, solve = scaling.dominated_until(ladder), partial(scaling.solve, ladder)
            factors, winners = first_crossings(ladder, start, leader, cleared, tie, solve)
            found.factors[side, :, at], found.cases[side, :, at] = factors, winners + 1
    return found


class _Scaling:
    """A batch in which one parameter is multiplied, by a factor for each consignee."""

    def __init__(
        self,
        variations: Variations,
        today: Network,
        solved: dict[int, Solved],
        name: str,
        leader: Integers,
    ) -> None:
        self._today, self._solved, self._leader = today, solved, leader
        self._scaled, self._mathematics = (
            partial(variations.scaled, name),
            variations.batch.mathematics,
        )
        # One variant shows which columns follow the parameter, and how steeply.
        halved = self._scaled(np.full(len(leader), 0.5))
        self._halved = {field: halved.network.lines[field].copy() for field in halved.changed}
        self._values = {field: today.lines[field].copy() for field in halved.changed}
        self._has_half = halved.feasible
        self._is_convex = name not in _NOT_CONVEX
        self._keeps_plans = halved.changed <= self._mathematics.neutral
        # With late_days fixed, β follows α along a curve.
        self._is_linear = not halved.moves_limits and name not in PAYMENT_TERMS
        self.moves_the_lead = bool(halved.changed - NEUTRAL)
        self.slope_today = np.full(len(leader), np.nan)
        """The derivative of each leader's profit by the factor, at 1."""
        if self._is_convex and self.moves_the_lead:
            for column in np.unique(leader):
                best, leads = solved[CASES[column]], (leader == column) & self._has_half
                rise = best.profit - self._profit(halved.network, best.plan.policies)
                self.slope_today[leads] = 2 * rise[leads]

    def dominated_until(self, ladder: Floats) -> Integers:
        """Give, for consignees × cases, the rung up to which a case cannot beat its twin.

        Twins differ in the payment delay alone. If that gains on every line, or loses on every
        line, it does so under any policies, and no solving is needed to tell the better twin.
        """
        lines, firsts = self._today.lines, self._today.starts[:-1]

        def gain(changes: dict[str, Floats]) -> Floats:
            earned = changes.get("retail_price", lines["retail_price"]) * changes.get(
                "consignee_interest_rate", lines["consignee_interest_rate"]
            )
            net = earned - changes.get("financial_holding_cost", lines["financial_holding_cost"])
            return np.where(lines["alpha"] + lines["beta"] > 0, net, 0.0)

        now = gain({})
        change = 2 * (now - gain(self._halved)) * np.sign(ladder[1] - 1)
        until = []
        for sign in (1, -1):
            room = np.full(len(now), np.inf)
            np.divide(now, -change, out=room, where=sign * change < 0)
            room = np.minimum.reduceat(np.where(sign * now < 0, 0.0, room), firsts)
            until.append(np.maximum(np.searchsorted(np.abs(ladder - 1), room) - 1, 0))
        gains, loses = until
        # Where the delay makes no difference at all, one twin must stay: the lower.
        gains[np.minimum(gains, loses) > 0] = 0
        return np.column_stack([gains, loses, gains, loses]) * self._has_half[:, None]

    def solve(self, ladder: Floats, who: Integers, rungs: Integers, wanted: Flags) -> Trial:
        """Optimise some consignees again, each at its factor and in the cases wanted of it."""
        factors, network, feasible = ladder[rungs], self._today, np.ones(len(who), bool)
        if not self._is_linear:
            for_all = np.ones(len(self._leader))
            for_all[who] = factors
            variant = self._scaled(for_all)
            network, feasible = variant.network, variant.feasible[who]
        trial = Trial(np.full(wanted.shape, np.nan), np.full(len(who), np.nan))
        trial.profits[~feasible] = np.inf
        kinds = wanted @ 2 ** np.arange(len(CASES)) * feasible
        for kind in np.unique(kinds[feasible]):
            rows = np.flatnonzero(kinds == kind)
            cases = [case for case in CASES if wanted[rows[0], case - 1]]
            self._solve_alike(network, who[rows], factors[rows], cases, trial, rows)
        return trial

    def _solve_alike(
        self,
        network: Network,
        who: Integers,
        factors: Floats,
        cases: Sequence[int],
        trial: Trial,
        rows: Integers,
    ) -> None:
        """Fill the trial's `rows`, whose consignees all want the same cases."""
        part, lines = _part_of(network, who)
        values = {field: column[lines] for field, column in self._values.items()}
        if self._is_linear:
            steps = np.repeat(2 * (factors - 1), np.diff(part.starts))
            for field, now in values.items():
                part.lines[field] = now + steps * (now - self._halved[field][lines])
        if self._keeps_plans:
            policies = {c: _taken(self._solved[c].plan.policies, lines) for c in cases}
        else:
            plans = solve_cases(part, cases, self._mathematics)
            policies = {case: plan.policies for case, plan in plans.items()}
        for case in cases:
            trial.profits[rows, case - 1] = self._profit(part, policies[case])
        if self._is_convex:
            for field, now in values.items():
                part.lines[field] = now
            for column in np.unique(self._leader[who]):
                rise = trial.profits[rows, column] - self._profit(part, policies[CASES[column]])
                leads = self._leader[who] == column
                trial.slope[rows[leads]] = (rise / (factors - 1))[leads]

    def _profit(self, network: Network, policies: Records) -> Floats:
        profit: Floats = self._mathematics.totals(network, CRISP, policies, ["profit"])[0]
        return profit


def _part_of(network: Network, who: Integers) -> tuple[Network, Integers]:
    """Copy some consignees into a network of their own. Also gives their lines' indices."""
    lead_times = network.lead_times
    starts, lines = _groups(network.starts, who)
    corner_starts, corners = _groups(lead_times.starts, who)
    part = Network(
        _taken(network.lines, lines),
        starts,
        LeadTimes(corner_starts, lead_times.days[corners], lead_times.crash_cost[corners]),
        network.capacity[who],
    )
    if len(network.cover):
        cell_starts = np.append(0, np.cumsum(np.diff(network.starts) * np.diff(lead_times.starts)))
        cells = _groups(cell_starts * (len(network.cover) // cell_starts[-1]), who)[1]
        shortage = network.shortage[cells] if len(network.shortage) else network.shortage
        part = part._replace(cover=network.cover[cells], shortage=shortage)
    return part, lines


def _groups(starts: Integers, chosen: Integers) -> tuple[Integers, Integers]:
    """Choose among groups that are stored end to end. Gives their new starts, and their rows."""
    sizes = starts[chosen + 1] - starts[chosen]
    new = np.append(0, np.cumsum(sizes))
    return new, np.arange(new[-1]) + np.repeat(starts[chosen] - new[:-1], sizes)


def _taken(records: Records, rows: Integers) -> Records:
    """Copy some records as plain bytes, which NumPy would do field by field."""
    table = records.view(np.uint8).reshape(len(records), -1)
    return table.take(rows, axis=0).view(records.dtype).ravel()


def break_even_rows(
    problem: Problem, batch: Batch, names: list[str], found: BreakEvens
) -> pl.DataFrame:
    """Make a batch's rows of the table break_evens.

    Args:
        problem: The whole input, for the consignees' ids and names.
        batch: The consignees that were planned.
        names: The parameters that were multiplied.
        found: What `find_break_evens` returned for them.

    Returns:
        A row for each consignee and parameter, in that order.
    """
    figures = [
        columns.named("parameter", names, np.tile(np.arange(len(names)), len(found.case))),
        pl.Series("case", found.case.repeat(len(names))),
        pl.Series("value", found.values.ravel(), nan_to_null=True),
    ]
    for side, factors, cases in zip(("below", "above"), found.factors, found.cases, strict=True):
        figures += [
            pl.Series(f"factor_{side}", factors.ravel(), nan_to_null=True),
            pl.Series(f"case_{side}", cases.ravel(), nan_to_null=True).cast(pl.Int64),
        ]
    return columns.repeated(problem.consignees[batch.consignees], len(names)).hstack(figures)

"""Break-even analysis: the factors on a parameter at which another contract earns most.

The parameter is multiplied on all of a consignee's lines, and the policies are optimised again. On
a calendar the production intervals are kept. crossings.py chooses the factors to try.
"""

from collections.abc import Iterator, Sequence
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
from consignflow.tasks.sensitivity.crossings import Searches, Trial, first_crossings
from consignflow.tasks.sensitivity.scenarios import PAYMENT_TERMS
from consignflow.tasks.sensitivity.variation import Variations

_RATIOS, _TOPS = 10 ** (np.array([-1, 1]) / 300), np.array([600, 300])
"""The ladders of factors down to 0.01 and up to 10, in steps of under 0.8%."""
_SEARCHES_AT_ONCE = 20_000
"""Bounds the memory that a batch of many small consignees needs."""
_NOT_CONVEX = ("demand", "production_rate", "shortage_cost")
"""They change which policies fit the limits, so best profit can jump, and no bound holds."""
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
    demand, scalings = today.lines["demand"], {}
    for at, name in enumerate(names):
        weighted = np.add.reduceat(variations.values(name) * demand, firsts)
        found.values[:, at] = weighted / np.add.reduceat(demand, firsts)
        if (scaling := _Scaling(variations, today, solved, name, leader)).moves_the_lead:
            scalings[at] = scaling
    if scalings:
        found.factors[..., list(scalings)], found.cases[..., list(scalings)] = _search(
            list(scalings.values()), profits, leader, tie
        )
    return found


def _search(scalings: list["_Scaling"], profits: Floats, leader: Integers, tie: Floats) -> Floats:
    """Search all parameters and directions in step, since a round has a fixed cost.

    Gives (factor, case) × (below, above) × consignees × scalings.
    """
    shape = (2, len(leader), len(scalings))
    slopes = np.column_stack([scaling.slope_today for scaling in scalings])
    cleared = np.stack([scaling.dominated_until() for scaling in scalings], axis=2)

    def solve(places: Integers, going: Integers, factors: Floats, wanted: Flags) -> Trial:
        _, who, which = places[:, going]
        trial = Trial(np.empty(wanted.shape), np.empty(len(going)))
        for at in np.unique(which):
            rows = which == at
            trial.profits[rows], trial.slope[rows] = scalings[at].solve(
                who[rows], factors[rows], wanted[rows]
            )
        return trial

    found, every = np.empty((2, *shape)), np.indices(shape).reshape(3, -1)
    for first in range(0, every.shape[1], _SEARCHES_AT_ONCE):
        side, who, at = places = every[:, first : first + _SEARCHES_AT_ONCE]
        own = Searches(_RATIOS[side], _TOPS[side], leader[who], tie[who], cleared[side, who, at])
        today = Trial(profits[who], slopes[who, at])
        factors, winners = first_crossings(own, today, partial(solve, places))
        found[:, side, who, at] = factors, winners + 1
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
        self._is_linear = self._is_convex and name not in PAYMENT_TERMS and self._has_half.all()
        self._moves_levels = halved.moves_limits
        self.moves_the_lead = bool(halved.changed - NEUTRAL)
        self.slope_today = np.full(len(leader), np.nan)
        """The derivative of each leader's profit by the factor, at 1."""
        if self._is_convex and self.moves_the_lead:
            for column in np.unique(leader):
                best, leads = solved[CASES[column]], (leader == column) & self._has_half
                rise = best.profit - self._profit(halved.network, best.plan.policies)
                self.slope_today[leads] = 2 * rise[leads]

    def dominated_until(self) -> Integers:
        """Give, as (below, above) × consignees × cases, the rung until which a twin is no worse.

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
        slope = 2 * (now - gain(self._halved))
        turn = 1 - np.divide(now, slope, out=np.full(len(now), np.inf), where=slope != 0)
        # The factors next to 1 between which no line's gain changes its sign.
        below = np.maximum.reduceat(np.where(turn <= 1, turn, 0.0), firsts).clip(min=1e-9)
        above = np.minimum.reduceat(np.where(turn >= 1, turn, np.inf), firsts).clip(max=1e9)
        until = (np.log([below, above]) / np.log(_RATIOS[:, None])).astype(np.int64)
        loses = np.maximum.reduceat(now, firsts) <= 0
        gains = ~loses & (np.minimum.reduceat(now, firsts) >= 0)
        is_worse = np.column_stack([gains, loses, gains, loses]) & self._has_half[:, None]
        rungs: Integers = until[..., None] * is_worse
        return rungs

    def solve(self, who: Integers, factors: Floats, wanted: Flags) -> Trial:
        """Optimise some consignees again, each at its factor and in the cases wanted of it."""
        trial = Trial(np.where(wanted, np.inf, np.nan), np.full(len(who), np.nan))
        kinds = wanted @ 2 ** np.arange(len(CASES))
        for network, feasible in self._networks(who, factors):
            for kind in np.unique(kinds[feasible]):
                rows = np.flatnonzero(feasible & (kinds == kind))
                cases = [case for case in CASES if wanted[rows[0], case - 1]]
                self._solve_alike(network, who[rows], factors[rows], cases, trial, rows)
        return trial

    def _networks(self, who: Integers, factors: Floats) -> Iterator[tuple[Network, Flags]]:
        """Give the networks to copy the consignees from, each with the rows that it serves."""
        if self._is_linear:  # scaling the copies alone is much quicker
            yield self._today, np.ones(len(who), bool)
            return
        for side in (factors < 1, factors > 1):
            if side.any():
                for_all = np.ones(len(self._leader))
                for_all[who[side]] = factors[side]
                variant = self._scaled(for_all)
                yield variant.network, side & variant.feasible[who]

    def _solve_alike(
        self,
        network: Network,
        who: Integers,
        factors: Floats,
        cases: Sequence[int],
        trial: Trial,
        rows: Integers,
    ) -> None:
        """Fill the trial's `rows`, whose consignees all want the same cases, where feasible."""
        part, lines = _part_of(network, who)
        values = {field: column[lines] for field, column in self._values.items()}
        if self._is_linear:
            steps = np.repeat(2 * (factors - 1), np.diff(part.starts))
            for field, now in values.items():
                part.lines[field] = now + steps * (now - self._halved[field][lines])
            if self._moves_levels:  # as a holding cost does, against a shortage cost
                part = self._mathematics.with_cover(part)
                if not (fits := self._mathematics.plannable(part)).all():
                    if fits.any():
                        self._solve_alike(
                            network, who[fits], factors[fits], cases, trial, rows[fits]
                        )
                    return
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
        pl.Series("value", found.values.ravel()).replace(np.inf, None),  # no production_rate
    ]
    for side, factors, cases in zip(("below", "above"), found.factors, found.cases, strict=True):
        figures += [
            pl.Series(f"factor_{side}", factors.ravel(), nan_to_null=True),
            pl.Series(f"case_{side}", cases.ravel(), nan_to_null=True).cast(pl.Int64),
        ]
    return columns.repeated(problem.consignees[batch.consignees], len(names)).hstack(figures)

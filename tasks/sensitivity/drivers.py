"""One-at-a-time sensitivity analysis: optimise again with each parameter low and high.

The results make a tornado chart (Eschenbach 1992, "Spiderplots versus tornado diagrams for
sensitivity analysis", Interfaces 22(6)).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import CASES, NO_LIMIT, Flags, Floats, Integers, Optima
from consignflow.schemas.parameters import DRIVERS, ON_CALENDAR, PARAMETERS, PER_UNIT
from consignflow.schemas.settings import Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.inherit import given_count
from consignflow.tasks.optimize import (
    Batch,
    Solved,
    columns,
    find_optima,
    recommended_cases,
)
from consignflow.tasks.sensitivity.baseline import Baseline
from consignflow.tasks.sensitivity.defaults import has_terms_in_days
from consignflow.tasks.sensitivity.workspace import Variant

_BASES = ("step", "mixed", "spread", "absolute")
"""What set the ends: driver_step on all of a consignee's lines, on some, spreads on all, or a rise
from zero."""
_ABSOLUTE = _BASES.index("absolute")
_RISES_FROM_ZERO = {
    "alpha": 0.1,
    "beta": 0.1,
    "free_days": 7.0,
    "late_days": 7.0,
    "consignor_interest_rate": 0.01,
    "consignee_interest_rate": 0.01,
    "shortage_cost": 0.0,  # zero means that the fill rate alone sets the level
}
"""In the parameter's own unit. Other amounts of money rise by 1, unless they are per unit."""
_SHARE_OF_PRICE = 0.01
"""A cost per unit that is zero rises by this share of wholesale_price."""
_IN_DAYS = {"alpha": "free_days", "beta": "late_days"}


@dataclass(frozen=True)
class Swings:
    """What each driver does to the profit of a batch's consignees."""

    profit: Floats
    """Money a year, as (low, high) × consignees × parameters × cases; NaN where infeasible."""
    status: Integers
    """Indices into `columns.STATUSES`, in the shape of `profit`."""
    basis: Integers
    """Indices into _BASES, as consignees × parameters."""


def drivers_to_run(numbers: pl.DataFrame, settings: Settings) -> list[str]:
    """Name the DRIVERS that the model has, with the payment delays as the lines state them."""
    names = [name for name in DRIVERS if name not in _IN_DAYS.values()]
    if not settings.calendar:
        return [name for name in names if name not in ON_CALENDAR]
    in_days = has_terms_in_days(numbers, settings)
    return [_IN_DAYS.get(name, name) if in_days else name for name in names]


def run_drivers(batch: Batch, solved: dict[int, Solved], names: list[str], step: float) -> Swings:
    """Optimise a batch again with each named parameter at its lowest and at its highest.

    Args:
        batch: The consignees to plan.
        solved: Their baseline plans, by case.
        names: The parameters to vary, from DRIVERS.
        step: The fraction by which a parameter moves down and up on lines where it has no spread.

    Returns:
        Each consignee's best profit at both ends, for every parameter and case.
    """
    baseline, firsts = Baseline(batch, solved), batch.starts[:-1]
    shape = (2, len(firsts), len(names), len(CASES))
    swings = Swings(np.empty(shape), np.empty(shape, np.int64), np.empty(shape[1:3], np.int64))
    for at, name in enumerate(names):
        with_spread = np.add.reduceat(baseline.has_spread(name), firsts, dtype=np.int64)
        swings.basis[:, at] = np.sign(with_spread) + (with_spread == np.diff(batch.starts))
        rise = _rise_from_zero(baseline, name, is_crisp=with_spread == 0)
        swings.basis[np.logical_or.reduceat(rise > 0, firsts), at] = _ABSOLUTE
        for end in range(2):
            variant = baseline.at_end(name, high=bool(end), step=step, rise=rise * end)
            for column, best in enumerate(_optima(baseline, variant)):
                cell = (end, slice(None), at, column)
                swings.profit[cell] = np.where(variant.feasible, best.profit, np.nan)
                swings.status[cell] = columns.status_codes(
                    best.is_limited.astype(np.int64), best.outcomes["gap"], variant.feasible
                )
    return swings


def _rise_from_zero(baseline: Baseline, name: str, is_crisp: Flags) -> Floats:
    """Give each line the amount by which a parameter rises, where a fraction of it would be nil.

    That is where it is zero, with no spread, on all lines of a consignee.
    """
    starts = baseline.batch.starts
    is_zero = is_crisp & ~np.logical_or.reduceat(baseline.values(name) != 0, starts[:-1])
    rise: Floats | float = _RISES_FROM_ZERO.get(name, 1.0)
    is_per_unit = PARAMETERS[name].unit.startswith(PER_UNIT)
    if is_per_unit and name not in (*_RISES_FROM_ZERO, "wholesale_price"):
        rise = _SHARE_OF_PRICE * baseline.values("wholesale_price")
    return np.where(is_zero.repeat(np.diff(starts)), rise, 0.0)


def _optima(baseline: Baseline, variant: Variant) -> Iterator[Optima]:
    """Give the variant's best profits in each case, with no more work than its changes call for.

    The search's own figure and a priced plan differ in their last digits. So that batches cannot
    change a result, a consignee whose policies cannot move is always priced.
    """
    may_move = {case: baseline.consignees_changed(variant, case) for case in CASES}
    moving = [case for case in CASES if may_move[case].any()]
    found = find_optima(variant.network, moving, baseline.batch.mathematics)
    plans = baseline.best_plans(variant, [case for case in CASES if case not in found])
    for case in CASES:
        if case in found and may_move[case].all():
            yield found[case]
            continue
        plan = plans.get(case, baseline.solved[case].plan)
        best = baseline.totals(variant, case, plan, ["profit"])
        if optima := found.get(case):
            yield optima._replace(profit=np.where(may_move[case], optima.profit, best.profit))
        else:
            yield Optima(best.profit, best.limited_by != NO_LIMIT, best.plan.outcomes)


def driver_rows(
    problem: Problem, batch: Batch, solved: dict[int, Solved], names: list[str], swings: Swings
) -> pl.DataFrame:
    """Make a batch's rows of the table drivers.

    Args:
        problem: The whole input, for the consignees' ids and names.
        batch: The consignees that were planned.
        solved: Their baseline plans, by case.
        names: The parameters that were varied.
        swings: What `run_drivers` returned for them.

    Returns:
        A row for each consignee, parameter and case, in that order. shortage_cost has rows only if
            some line of the input has one.
    """
    low, high = swings.profit

    def for_every_row(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, low.shape).ravel()

    profit = np.column_stack([solved[case].profit for case in CASES])
    figures = {"profit_at_low": low, "profit_at_high": high, "swing": np.abs(high - low)}
    rows = columns.repeated(problem.consignees[batch.consignees], len(names) * len(CASES)).hstack(
        [
            columns.named("parameter", names, for_every_row(np.arange(len(names))[:, None])),
            *columns.case_columns(for_every_row(np.array(CASES))),
            columns.named("basis", _BASES, for_every_row(swings.basis[:, :, None])),
            pl.Series("recommended", for_every_row(recommended_cases(batch, solved)[:, None])),
            pl.Series("profit", for_every_row(profit[:, None])),
            *(pl.Series(name, v.ravel(), nan_to_null=True) for name, v in figures.items()),
            columns.named("status_at_low", columns.STATUSES, swings.status[0]),
            columns.named("status_at_high", columns.STATUSES, swings.status[1]),
        ]
    )
    if "shortage_cost" in names and not given_count(problem.numbers, "shortage_cost"):
        return rows.filter(pl.col("parameter") != "shortage_cost")
    return rows

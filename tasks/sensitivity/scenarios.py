"""The scenarios of the grids, with ids that last from night to night."""

import hashlib
import itertools
import json
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.grids import BASELINE, SPREAD_AXES, Axis, Grid
from consignflow.schemas.outputs import OUTPUT_TABLES

PAYMENT_TERMS = ("alpha", "beta", "free_days", "late_days")

_ByParameter = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Change:
    """What a scenario does to the input; None leaves a parameter alone.

    The fields are those of `schemas.grids.Grid`. `scale` and `shift` pair parameters with their
    factors and amounts.
    """

    alpha: float | None = None
    beta: float | None = None
    free_days: float | None = None
    late_days: float | None = None
    fill_rate: float | None = None
    lead_time_days: float | None = None
    lower_spread: float | None = None
    upper_spread: float | None = None
    phi1: float | None = None
    phi2: float | None = None
    phi3: float | None = None
    phi4: float | None = None
    spread_parameter: str | None = None
    scale: _ByParameter = ()
    shift: _ByParameter = ()
    consignees: tuple[str, ...] = ()
    items: tuple[str, ...] = ()

    def without_payment_terms(self) -> "Change":
        """Leave out the payment delays, which do not bear on cases 1 and 3."""
        scale, shift = (
            tuple(pair for pair in pairs if pair[0] not in PAYMENT_TERMS)
            for pairs in (self.scale, self.shift)
        )
        return replace(
            self, alpha=None, beta=None, free_days=None, late_days=None, scale=scale, shift=shift
        )

    def mirrored(self) -> "Change | None":
        """Give the change with α and β swapped, if that has the same best policies.

        They reach the joint profit only through (1 + α)(1 + β).
        """
        moved = {name for name, _ in (*self.scale, *self.shift)}
        if self.alpha is None or self.beta is None or not moved.isdisjoint(PAYMENT_TERMS):
            return None
        return replace(self, alpha=self.beta, beta=self.alpha)

    @property
    def spread_factors(self) -> tuple[float, ...]:
        """The factors on φ₁ to φ₄."""
        singly = (self.phi1, self.phi2, self.phi3, self.phi4)
        by_side = (self.lower_spread, self.lower_spread, self.upper_spread, self.upper_spread)
        return tuple(
            next(factor for factor in (*given, 1.0) if factor is not None)
            for given in zip(singly, by_side, strict=True)
        )

    @property
    def chooses_runs(self) -> bool:
        """Whether, on a calendar, the production intervals are chosen anew."""
        return bool(self.scale or self.shift or self.lead_time_days is not None)


class ItemRuns(NamedTuple):
    """What a scenario on a calendar makes of each item, over all of its consignees."""

    item_of: Integers
    """Each line's index into the other arrays."""
    demand: Floats
    """Units a year."""
    load: Floats
    """The share of the time that making the item takes."""
    run_days: Floats


@dataclass(frozen=True)
class Scenario:
    """One point of a grid."""

    id: int
    """Stable from night to night; 0 for the baseline."""
    grid: str
    change: Change
    reach: Flags | None = None
    """Whether each line is changed; None for all lines."""
    runs: ItemRuns | None = None
    """Its own production intervals; None to keep the baseline's."""

    def for_lines(self, lines: slice) -> "Scenario":
        """Cut it down to what a worker needs for one batch."""
        reach = None if self.reach is None else self.reach[lines]
        runs = self.runs and self.runs._replace(item_of=self.runs.item_of[lines])
        return replace(self, reach=reach, runs=runs)


def is_reached(grid: Grid) -> pl.Expr:
    """Make an expression that is true on the lines that a grid changes."""
    named = {"consignee_id": grid.consignees, "item_id": grid.items}
    return pl.all_horizontal(
        pl.col(key).is_in(ids) if ids else pl.col(key).is_not_null() for key, ids in named.items()
    )


def expand(grids: list[Grid], labels: pl.DataFrame) -> list[Scenario]:
    """List every combination of each grid's axes (a full factorial design).

    Args:
        grids: The grids to run.
        labels: The ids of all lines.

    Returns:
        The baseline, then each grid's scenarios. Those that differ only in payment terms are
            neighbours, so that `run_scenarios` can reuse the cases without a payment delay.
    """
    scenarios = {0: Scenario(0, BASELINE, Change())}
    for grid in grids:
        axes, reach = grid.axes(), None
        if grid.consignees or grid.items:
            reach = labels.select(is_reached(grid)).to_series().to_numpy()
        names = sorted(axes, key=lambda name: name.rpartition(".")[2] in PAYMENT_TERMS)
        points = (a.points() if isinstance(a := axes[name], Axis) else a for name in names)
        for values in itertools.product(*points):
            change = _change(grid, dict(zip(names, values, strict=True)))
            scenario_id = _id(change)
            if scenario_id in scenarios:
                # An earlier grid has the same values, and each grid needs its own row.
                scenario_id = _id(change, grid.name)
            scenarios[scenario_id] = Scenario(scenario_id, grid.name, change, reach)
    return list(scenarios.values())


def scenario_rows(
    scenarios: list[Scenario], corners_raised: list[int], shares_runs: bool
) -> pl.DataFrame:
    """Make the table scenarios.

    Args:
        scenarios: All scenarios, from `expand`.
        corners_raised: For each, how many fuzzy corners were clipped to zero, over all batches.
        shares_runs: Whether an item's lines share its production runs, as on a calendar.

    Returns:
        A row for each scenario, in the same order.
    """
    rows = []
    for scenario, corners in zip(scenarios, corners_raised, strict=True):
        change = scenario.change
        row: dict[str, Any] = asdict(change) | {
            "scenario_id": scenario.id,
            "grid": scenario.grid,
            "corners_raised": corners,
            "runs_kept": not change.chooses_runs if shares_runs else None,
        }
        for axis, number in (("scale", "scale_factor"), ("shift", "shift_amount")):
            pairs = row[axis]
            row[axis] = json.dumps(dict(pairs)) if pairs else None
            row[f"{axis}_parameter"], row[number] = pairs[0] if len(pairs) == 1 else (None, None)
        for ids in ("consignees", "items"):
            row[ids] = json.dumps(row[ids], ensure_ascii=False) if row[ids] else None
        rows.append(row)
    return pl.DataFrame(rows, schema=OUTPUT_TABLES["scenarios"].dtypes)


def _change(grid: Grid, values: dict[str, Any]) -> Change:
    for axis in ("scale", "shift"):
        names = sorted(getattr(grid, axis))
        values[axis] = tuple((name, values.pop(f"{axis}.{name}")) for name in names)
    if values.keys() & SPREAD_AXES:
        values.setdefault("spread_parameter", "all")
    return Change(**values, consignees=tuple(grid.consignees or ()), items=tuple(grid.items or ()))


def _id(change: Change, *salt: str) -> int:
    """Make a scenario's id from its values. Dashboards rely on this never changing.

    It has at most 15 digits, which spreadsheets hold exactly.
    """
    given = {name: value for name, value in asdict(change).items() if value not in (None, ())}
    text = json.dumps([given, *salt], sort_keys=True)
    return int(hashlib.sha256(text.encode()).hexdigest()[:12], 16) + 1

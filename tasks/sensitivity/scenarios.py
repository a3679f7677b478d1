"""The scenarios of the grids, with ids that last from night to night."""

import hashlib
import itertools
import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import polars as pl

from consignflow.schemas.grids import BASELINE, Axis, Grid
from consignflow.schemas.outputs import OUTPUT_TABLES

PAYMENT_TERMS = ("alpha", "beta", "free_days", "late_days")


@dataclass(frozen=True)
class Change:
    """What a scenario does to the input; None leaves a parameter alone.

    The fields are the axes of `schemas.grids.Grid`; `scale` holds (parameter, factor) pairs.
    """

    alpha: float | None = None
    beta: float | None = None
    free_days: float | None = None
    late_days: float | None = None
    fill_rate: float | None = None
    lower_spread: float | None = None
    upper_spread: float | None = None
    spread_parameter: str | None = None
    scale: tuple[tuple[str, float], ...] = ()

    def without_payment_terms(self) -> "Change":
        """Leave out the payment delays, which do not bear on cases 1 and 3."""
        scale = tuple(factor for factor in self.scale if factor[0] not in PAYMENT_TERMS)
        return replace(self, alpha=None, beta=None, free_days=None, late_days=None, scale=scale)


@dataclass(frozen=True)
class Scenario:
    """One point of a grid: its stable id (0 for the baseline), its grid's name and its change."""

    id: int
    grid: str
    change: Change


def expand(grids: list[Grid]) -> list[Scenario]:
    """List every combination of each grid's axes (a full factorial design).

    Args:
        grids: The `[[grids]]` of the settings.

    Returns:
        The baseline, then each grid's scenarios. Those that differ only in payment terms are
            neighbours, so that `run_scenarios` can reuse the cases without a payment delay.
    """
    scenarios = {0: Scenario(0, BASELINE, Change())}
    for grid in grids:
        axes = grid.axes()
        names = sorted(axes, key=lambda name: name.removeprefix("scale.") in PAYMENT_TERMS)
        points = (a.points() if isinstance(a := axes[name], Axis) else a for name in names)
        for values in itertools.product(*points):
            change = _change(dict(zip(names, values, strict=True)))
            scenario_id = _id(change)
            if scenario_id in scenarios:
                # An earlier grid has the same values, and each grid needs its own row.
                scenario_id = _id(change, grid.name)
            scenarios[scenario_id] = Scenario(scenario_id, grid.name, change)
    return list(scenarios.values())


def scenario_rows(scenarios: list[Scenario], corners_raised: list[int]) -> pl.DataFrame:
    """Make the table scenarios.

    Args:
        scenarios: All scenarios, from `expand`.
        corners_raised: For each, how many fuzzy corners were clipped to zero, over all batches.

    Returns:
        A row for each scenario, in the same order.
    """
    rows = []
    for scenario, corners in zip(scenarios, corners_raised, strict=True):
        scale = scenario.change.scale
        parameter, factor = scale[0] if len(scale) == 1 else (None, None)
        rows.append(
            asdict(scenario.change)
            | {
                "scenario_id": scenario.id,
                "grid": scenario.grid,
                "scale": json.dumps(dict(scale)) if scale else None,
                "scale_parameter": parameter,
                "scale_factor": factor,
                "corners_raised": corners,
            }
        )
    return pl.DataFrame(rows, schema=OUTPUT_TABLES["scenarios"].dtypes)


def _change(values: dict[str, Any]) -> Change:
    scaled = sorted(name for name in values if name.startswith("scale."))
    scale = tuple((name.removeprefix("scale."), values.pop(name)) for name in scaled)
    if "lower_spread" in values or "upper_spread" in values:
        values.setdefault("spread_parameter", "all")
    return Change(**values, scale=scale)


def _id(change: Change, *salt: str) -> int:
    """Make a scenario's id from its values. Dashboards rely on this never changing.

    It has at most 15 digits, which spreadsheets hold exactly.
    """
    given = {name: value for name, value in asdict(change).items() if value not in (None, ())}
    text = json.dumps([given, *salt], sort_keys=True)
    return int(hashlib.sha256(text.encode()).hexdigest()[:12], 16) + 1

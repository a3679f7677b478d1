"""The `[[grids]]` settings: the scenarios of the sensitivity analysis.

A grid has one scenario for each combination of its axes' values (a full factorial design). α and β
are the payment delays, and φ₁ to φ₄ a fuzzy parameter's spread; see parameters.py.
"""

import math
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from consignflow.schemas.errors import did_you_mean
from consignflow.schemas.parameters import FUZZY, OTHER_WAYS, PARAMETERS
from consignflow.schemas.section import Count, Number, Section

BASELINE = "baseline"
SCALABLE = (*(name for name, p in PARAMETERS.items() if p.scalable), "storage_capacity")
_SMALLEST_FACTOR = 1e-6
_NEVER_ZERO = (
    "demand",
    "production_rate",
    "max_stock",
    "pack_size",
    "storage_capacity",
    "max_cycle_days",
)

_Value = Annotated[Number, Field(ge=0, le=1e6)]


class Axis(Section):
    """A list of values, one value, or `steps` evenly spaced values from `start` to `stop`."""

    values: Annotated[list[_Value], Field(min_length=1)] | None = None
    start: _Value | None = None
    stop: _Value | None = None
    steps: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_values(cls, given: Any) -> Any:
        if isinstance(given, dict | Axis):
            return given
        is_many = hasattr(given, "__len__") and not isinstance(given, str)
        return {"values": list(given) if is_many else [given]}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        given = sum(part is not None for part in (self.start, self.stop, self.steps))
        if given != (3 if self.values is None else 0):
            raise ValueError("give a list of numbers, or all of start, stop and steps")
        if self.steps == 1 and self.start != self.stop:
            raise ValueError("steps counts the values, both ends included; give 2 or more")
        return self

    def __len__(self) -> int:
        return self.steps or len(self.points())

    def points(self) -> list[float]:
        """The axis's values, rounded so that 0.3 from a range and from a list are one scenario."""
        values = self.values
        if values is None:
            start, stop, steps = self.start or 0.0, self.stop or 0.0, self.steps or 1
            shares = (step / max(steps - 1, 1) for step in range(steps))
            values = [start * (1 - share) + stop * share for share in shares]
        return list(dict.fromkeys(float(f"{value:.12g}") + 0.0 for value in values))


class Grid(Section):
    name: str = Field(min_length=1, description="Names the grid in `scenarios` and in the report")
    alpha: Axis | None = Field(None, description="Replaces α on every line")
    beta: Axis | None = Field(None, description="Replaces β on every line")
    free_days: Axis | None = Field(None, description="Replaces free_days on every line")
    late_days: Axis | None = Field(None, description="Replaces late_days on every line")
    fill_rate: Axis | None = Field(None, description="Replaces fill_rate on every line")
    lower_spread: Axis | None = Field(None, description="Multiplies φ₁ and φ₂")
    upper_spread: Axis | None = Field(None, description="Multiplies φ₃ and φ₄")
    spread_parameter: Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description='Whose spreads are multiplied: "all", or fuzzy parameters, one at a time'
    )
    scale: dict[str, Axis] = Field(
        {}, description="Multiplies parameters, with their spreads, or storage_capacity"
    )

    @field_validator("spread_parameter", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @field_validator("spread_parameter")
    @classmethod
    def _are_fuzzy(cls, names: list[str] | None) -> list[str] | None:
        for name in names or ():
            if name not in ("all", *FUZZY):
                raise ValueError(f"{name!r} is no fuzzy parameter. {did_you_mean(name, FUZZY)}")
        return names and list(dict.fromkeys(names))

    @field_validator("scale")
    @classmethod
    def _are_scalable(cls, scale: dict[str, Axis]) -> dict[str, Axis]:
        for name, axis in scale.items():
            if name in PARAMETERS and name not in SCALABLE:
                raise ValueError(f"{name} cannot be scaled; plan again with another value")
            if name not in SCALABLE:
                raise ValueError(f"{name!r} is no parameter. {did_you_mean(name, SCALABLE)}")
            least = min(axis.values or (axis.start or 0.0, axis.stop or 0.0))
            if name in _NEVER_ZERO and least < _SMALLEST_FACTOR:
                raise ValueError(f"the factors for {name} must be at least {_SMALLEST_FACTOR:f}")
        return scale

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.name == BASELINE:
            raise ValueError(f"the name {BASELINE!r} is scenario 0's; choose another")
        if self.spread_parameter and self.lower_spread is None and self.upper_spread is None:
            raise ValueError("spread_parameter needs lower_spread or upper_spread beside it")
        for name, other in OTHER_WAYS.items():
            if {name, other} <= self.axes().keys():
                raise ValueError(f"{name} and {other} say the same; keep one of the two")
        if (
            self.fill_rate
            and max(self.fill_rate.values or [self.fill_rate.start or 0, self.fill_rate.stop or 0])
            >= 1
        ):
            raise ValueError("no stock can serve all demand; give fill rates below 1, such as 0.98")
        if not self.axes():
            raise ValueError("a grid needs an axis, such as alpha = [0.0, 0.2]")
        return self

    def axes(self) -> dict[str, Axis | list[str]]:
        """The axes that are given; a scaled parameter's is named `scale.NAME`."""
        named = (
            "alpha",
            "beta",
            "free_days",
            "late_days",
            "fill_rate",
            "lower_spread",
            "upper_spread",
            "spread_parameter",
        )
        given = {name: getattr(self, name) for name in named if getattr(self, name) is not None}
        return given | {f"scale.{name}": self.scale[name] for name in sorted(self.scale)}

    @property
    def size(self) -> int:
        """The number of scenarios in the grid."""
        return math.prod(len(axis) for axis in self.axes().values())


DEFAULT_GRIDS = [
    Grid.model_validate(grid)
    for grid in (
        {"name": "payment_terms", "alpha": [0, 0.1, 0.2, 0.3, 0.5], "beta": [0, 0.1, 0.2, 0.3]},
        {"name": "spreads", "lower_spread": [0.5, 1, 1.5], "upper_spread": [0.5, 1, 1.5]},
    )
]
SERVICE_GRID = Grid.model_validate({"name": "service", "fill_rate": [0.9, 0.95, 0.97, 0.98, 0.99]})
"""A grid of fill rates, added to the default grids if any line has a fill_rate."""

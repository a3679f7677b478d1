"""The `[[grids]]` settings: the scenarios of the sensitivity analysis.

A grid has one scenario for each combination of its axes' values (a full factorial design). α and β
are the payment delays, and φ₁ to φ₄ a fuzzy parameter's spread; see parameters.py.
"""

import math
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from consignflow.schemas.errors import did_you_mean
from consignflow.schemas.parameters import FUZZY, OTHER_WAYS, PARAMETERS, PHIS
from consignflow.schemas.section import Count, Number, Section

BASELINE = "baseline"
SCALABLE = (*(name for name, p in PARAMETERS.items() if p.scalable), "storage_capacity")
SHIFTABLE = (*SCALABLE, "free_days", "late_days", "fill_rate")
_SIDES = dict(zip(PHIS, ["lower_spread"] * 2 + ["upper_spread"] * 2, strict=True))
SPREAD_AXES = ("lower_spread", "upper_spread", *PHIS)
LARGEST_VALUE, _SMALLEST_FACTOR = 1e6, 1e-6
_REPLACED = ("alpha", "beta", "free_days", "late_days", "fill_rate", "lead_time_days")
_OF_CONSIGNEE = ("storage_capacity", *(name for name, p in PARAMETERS.items() if p.of_consignee))
NEVER_ZERO = (
    "demand",
    "production_rate",
    "max_stock",
    "pack_size",
    "storage_capacity",
    "max_cycle_days",
)

_Value = Annotated[Number, Field(ge=0, le=LARGEST_VALUE)]
_Amount = Annotated[Number, Field(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
_Ids = Annotated[list[str], Field(min_length=1)]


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

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value."""
        values = self.values or (self.start or 0.0, self.stop or 0.0)
        return min(values), max(values)

    def points(self) -> list[float]:
        """The axis's values, rounded so that 0.3 from a range and from a list are one scenario."""
        values = self.values
        if values is None:
            start, stop, steps = self.start or 0.0, self.stop or 0.0, self.steps or 1
            shares = (step / max(steps - 1, 1) for step in range(steps))
            values = [start * (1 - share) + stop * share for share in shares]
        return list(dict.fromkeys(float(f"{value:.12g}") + 0.0 for value in values))


class Shifts(Axis):
    """An axis of amounts to add, which may be negative."""

    values: Annotated[list[_Amount], Field(min_length=1)] | None = None
    start: _Amount | None = None
    stop: _Amount | None = None


class Grid(Section):
    name: str = Field(min_length=1, description="Names the grid in `scenarios` and in the report")
    alpha: Axis | None = Field(None, description="Replaces α on every line")
    beta: Axis | None = Field(None, description="Replaces β on every line")
    free_days: Axis | None = Field(None, description="Replaces free_days on every line")
    late_days: Axis | None = Field(None, description="Replaces late_days on every line")
    fill_rate: Axis | None = Field(None, description="Replaces fill_rate on every line")
    lower_spread: Axis | None = Field(None, description="Multiplies φ₁ and φ₂")
    upper_spread: Axis | None = Field(None, description="Multiplies φ₃ and φ₄")
    phi1: Axis | None = Field(None, description="Multiplies φ₁ alone")
    phi2: Axis | None = Field(None, description="Multiplies φ₂ alone")
    phi3: Axis | None = Field(None, description="Multiplies φ₃ alone")
    phi4: Axis | None = Field(None, description="Multiplies φ₄ alone")
    spread_parameter: Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description='Whose spreads are multiplied: "all", or fuzzy parameters, one at a time'
    )
    scale: dict[str, Axis] = Field(
        {}, description="Multiplies parameters, with their spreads, or storage_capacity"
    )
    shift: dict[str, Shifts] = Field(
        {}, description="Adds to parameters, in their own units; their spreads move along"
    )
    lead_time_days: Axis | None = Field(
        None, description="Fixes the lead time, at no crashing cost"
    )
    consignees: _Ids | None = Field(None, description="Changes only these consignees; else all")
    items: _Ids | None = Field(None, description="Changes only these items; else all")

    @field_validator("consignees", "items", mode="before")
    @classmethod
    def _ids_are_text(cls, given: Any) -> Any:
        ids = [given] if isinstance(given, str | int) else given
        if isinstance(ids, list | tuple) and all(type(each) in (str, int) for each in ids):
            return sorted({str(each) for each in ids})
        return ids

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
            _check_name(name, SCALABLE, "scaled")
            if name in NEVER_ZERO and axis.ends[0] < _SMALLEST_FACTOR:
                raise ValueError(f"the factors for {name} must be at least {_SMALLEST_FACTOR:f}")
        return scale

    @field_validator("shift")
    @classmethod
    def _are_shiftable(cls, shift: dict[str, Shifts]) -> dict[str, Shifts]:
        for name in shift:
            _check_name(name, SHIFTABLE, "shifted")
        return shift

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.name == BASELINE:
            raise ValueError(f"the name {BASELINE!r} is scenario 0's; choose another")
        if self.spread_parameter and not self.axes().keys() & SPREAD_AXES:
            raise ValueError(
                "spread_parameter needs lower_spread or upper_spread beside it, or phi1 to phi4"
            )
        if self.fill_rate and self.fill_rate.ends[1] >= 1:
            raise ValueError("no stock can serve all demand; give fill rates below 1, such as 0.98")
        if not self.axes():
            raise ValueError("a grid needs an axis, such as alpha = [0.0, 0.2]")
        return self

    @model_validator(mode="after")
    def _does_not_contradict_itself(self) -> Self:
        axes = self.axes()
        for name, other in OTHER_WAYS.items():
            if {name, other} <= axes.keys():
                raise ValueError(f"{name} and {other} say the same; keep one of the two")
        for phi, side in _SIDES.items():
            if {phi, side} <= axes.keys():
                raise ValueError(f"{phi} and {side} both multiply {phi}; keep one of the two")
        same = OTHER_WAYS | {other: name for name, other in OTHER_WAYS.items()}
        for name in self.shift:
            for axis in axes.keys() - {f"shift.{name}"}:
                if axis.rpartition(".")[2] in (name, same.get(name)):
                    raise ValueError(f"shift.{name} and {axis} change the same; keep one of them")
        for axis in axes if self.items else ():
            if (name := axis.rpartition(".")[2]) in _OF_CONSIGNEE:
                raise ValueError(
                    f"{name} is shared by all of a consignee's items; remove items, or give it a "
                    "grid of its own"
                )
        return self

    def axes(self) -> dict[str, Axis | list[str]]:
        """The axes that are given; a parameter's own are named `scale.NAME` and `shift.NAME`."""
        named = (*_REPLACED, *SPREAD_AXES, "spread_parameter")
        given = {name: getattr(self, name) for name in named if getattr(self, name) is not None}
        given |= {f"scale.{name}": self.scale[name] for name in sorted(self.scale)}
        return given | {f"shift.{name}": self.shift[name] for name in sorted(self.shift)}

    @property
    def size(self) -> int:
        """The number of scenarios in the grid."""
        return math.prod(len(axis) for axis in self.axes().values())


def _check_name(name: str, allowed: tuple[str, ...], changed: str) -> None:
    if name in PARAMETERS and name not in allowed:
        own_axis = f"give its values instead, as {name} = [...]"
        remedy = own_axis if name in _REPLACED else "plan again with another value"
        raise ValueError(f"{name} cannot be {changed}; {remedy}")
    if name not in allowed:
        raise ValueError(f"{name!r} is no parameter. {did_you_mean(name, allowed)}")


DEFAULT_GRIDS = [
    Grid.model_validate(grid)
    for grid in (
        {"name": "payment_terms", "alpha": [0, 0.1, 0.2, 0.3, 0.5], "beta": [0, 0.1, 0.2, 0.3]},
        {"name": "spreads", "lower_spread": [0.5, 1, 1.5], "upper_spread": [0.5, 1, 1.5]},
    )
]

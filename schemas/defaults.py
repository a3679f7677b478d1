"""The `[defaults]` settings: a value for any parameter, where no table has one."""

from datetime import date
from typing import Any, Self

from pydantic import Field, create_model, model_validator

from consignflow.schemas.parameters import OTHER_WAYS, PARAMETERS, Parameter
from consignflow.schemas.section import Count, Number, Section


class DefaultsBase(Section):
    """The behaviour of `[defaults]`. `Defaults`, below, adds a field for each parameter."""

    @model_validator(mode="after")
    def _says_each_thing_once(self) -> Self:
        for name, other in OTHER_WAYS.items():
            if {name, other} <= self.given().keys():
                raise ValueError(f"{name} and {other} say the same; keep one of the two")
        return self

    def given(self) -> dict[str, Any]:
        """Return the defaults that the user set, by parameter."""
        return self.model_dump(exclude_none=True)


def _key(parameter: Parameter) -> Any:
    label = parameter.column().label
    if parameter.kind == "date":
        return date | None, Field(None, description=label)
    kind = Count if parameter.kind == "integer" else Number
    return kind | None, Field(None, ge=parameter.minimum, le=parameter.maximum, description=label)


Defaults: Any = create_model(
    "Defaults", __base__=DefaultsBase, **{name: _key(p) for name, p in PARAMETERS.items()}
)

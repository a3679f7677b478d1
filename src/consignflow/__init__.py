"""Provably optimal consignment stock plans. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from consignflow.api import Result, optimize
    from consignflow.schemas.errors import SettingsError
    from consignflow.schemas.findings import InputError
    from consignflow.schemas.validators import input_schema, result_schema

__all__ = ["InputError", "Result", "SettingsError", "input_schema", "optimize", "result_schema"]

_HOMES = {
    "InputError": "schemas.findings",
    "Result": "api",
    "SettingsError": "schemas.errors",
    "input_schema": "schemas.validators",
    "optimize": "api",
    "result_schema": "schemas.validators",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `consignflow --help` waits for none of it.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

"""Overrides: settings from options or a flow's parameters, which win over the settings file."""

from collections.abc import Mapping
from typing import Any

from consignflow.schemas.errors import SettingsError

_FORMS = '{"output.keep_runs": 90} or {"output": {"keep_runs": 90}}'


def with_overrides(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `overrides` over the settings `given`, without changing either or checking any value.

    A dotted key, such as "sources.stock.path", replaces just what it names. A mapping under a
    section's name is merged into that section, at every depth. A list is replaced whole.

    Raises:
        SettingsError: A key is no path of names, or leads into a list or a single value.
    """
    merged = dict(given)
    for key, value in overrides.items():
        if not isinstance(key, str) or not all(key.split(".")):
            raise SettingsError(f"overrides: {key!r} names no setting; write {_FORMS}")
        section, *path = key.split(".")
        if not path:
            merged[section] = _merged(merged.get(section), value)
        elif section == "grids":
            raise SettingsError(
                f'overrides: {key} leads into a list; give all grids, as in {{"grids": [{{...}}]}}'
            )
        # A section that is no table is left as it is, for the check of the settings to report.
        elif isinstance(table := merged.get(section, {}), Mapping | None):
            merged[section] = _replaced(table or {}, path, value, key)
    return merged


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old, **{name: _merged(old.get(name), value) for name, value in new.items()}}


def _replaced(table: Mapping[str, Any], path: list[str], value: Any, key: str) -> dict[str, Any]:
    """Copy `table` with `value` at `path`. `key` is the whole dotted key, for the error."""
    name, *deeper = path
    if not deeper:
        return {**table, name: value}
    if not isinstance(inner := table.get(name, {}), Mapping):
        raise SettingsError(f"overrides: {key} leads into {name}, which is no table; set it whole")
    return {**table, name: _replaced(inner, deeper, value, key)}

"""The settings that a run records: those that bear on its results."""

from typing import Any

from pydantic import ValidationError

from consignflow.schemas.settings import Settings

_NOT_RECORDED = {"execution", "output", "sources", "guards", "alerts", "warehouse"}
"""The sources do bear on the results, but a query may hold a secret."""


def recorded_settings(settings: Settings) -> dict[str, Any]:
    """Give the settings as the column run.settings holds them."""
    return settings.model_dump(mode="json", exclude=_NOT_RECORDED, exclude_none=True)


def are_same_settings(stored: str, recorded: dict[str, Any]) -> bool:
    """Tell whether an earlier run's run.settings equal these, but for the planning date.

    A key that the earlier run's release did not have counts as being at its default.
    """
    try:
        earlier = recorded_settings(Settings.model_validate_json(stored))
    except ValidationError:
        return False
    before, now = (s | {"planning": s["planning"] | {"as_of": None}} for s in (earlier, recorded))
    return before == now

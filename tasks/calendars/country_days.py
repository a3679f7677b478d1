"""What the `holidays` package knows of a country's days, sorted by whether work stops on them."""

import warnings
from collections.abc import Collection, Iterable
from datetime import date
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from holidays import HolidayBase

# Elsewhere the category "bank" holds half days, or days on which only the banks close.
_BUSINESS_CLOSES_WITH_BANKS = ("JP", "LI")


def days_off(place: str, years: Iterable[int]) -> "HolidayBase":
    """Give the days on which a place such as "DE-BY" does not work, with their English names."""
    categories = ["public", "de_facto"]
    if place.partition("-")[0] in _BUSINESS_CLOSES_WITH_BANKS:
        categories.append("bank")
    return _look_up(place, years, categories)


def days_off_for_some(place: str, years: Iterable[int]) -> dict[date, str]:
    """Give the days on which some of a place's businesses close, and others work."""
    known = _look_up(place, (), ["public"])
    if known.country in _BUSINESS_CLOSES_WITH_BANKS or "de_facto" in known.supported_categories:
        return {}  # all that really close there are among `days_off`
    return dict(_look_up(place, years, ["public", "bank", "optional"]))


def _look_up(place: str, years: Iterable[int], categories: Collection[str]) -> "HolidayBase":
    from holidays import country_holidays  # slow, and most runs do without it

    country, _, part = place.partition("-")
    known = tuple(c for c in country_holidays(country).supported_categories if c in categories)
    with warnings.catch_warnings():
        # A year without data is reported as a finding, and only if the plan reaches it.
        warnings.filterwarnings("ignore", "Requested Holidays are available only")
        return country_holidays(
            country, part or None, years, expand=False, language="en_US", categories=known
        )

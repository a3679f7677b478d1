"""The `[schedule]` settings: how far to plan ahead, and on which days work is done."""

from contextlib import suppress
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from consignflow.schemas.errors import did_you_mean
from consignflow.schemas.section import Count, Number, Section, Switch

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Schedule(Section):
    weeks: Count = Field(13, le=104, description="How many weeks of deliveries and runs to date")
    working_days: list[Weekday] = Field(
        list(WEEKDAYS[:5]),
        description="The weekdays on which goods leave, arrive and are ordered. The default "
        "follows `holidays` where that country rests on Fridays",
    )
    holidays: str | None = Field(
        None, description='A country or subdivision whose holidays are closed, such as "DE-BY"'
    )
    closed: list[date] = Field([], description="Further days that are closed")
    open: list[date] = Field([], description="Holidays and days of a weekend that are worked")
    level: Switch = Field(True, description="Choose delivery days so as to even out the load")
    extra_deliveries: Switch = Field(
        True, description="Plan a further delivery where the shortage that it avoids costs more"
    )
    min_gain: Number = Field(
        0.02,
        ge=0,
        le=1,
        description="Share of its costs that a change to last night's policy must save",
    )

    @field_validator("working_days", mode="before")
    @classmethod
    def _has_a_day(cls, days: Any) -> Any:
        if days in ([], ()):
            raise ValueError('no day is a working day; name at least one, such as ["mon"]')
        if not isinstance(days, list | tuple):
            raise ValueError('write a list, such as ["mon", "wed"]')
        return [day.strip().lower() if isinstance(day, str) else day for day in days]

    @field_validator("closed", "open", mode="before")
    @classmethod
    def _are_dates(cls, days: Any) -> Any:
        if not isinstance(days, list | tuple):
            raise ValueError("write a list, such as [2026-12-24]")
        with suppress(ValueError):
            days = [date.fromisoformat(day) if isinstance(day, str) else day for day in days]
        if not all(isinstance(day, date) for day in days):
            raise ValueError("write each day as year-month-day, such as 2026-12-24")
        return days

    @field_validator("min_gain", mode="before")
    @classmethod
    def _is_a_fraction(cls, share: Any) -> Any:
        if isinstance(share, int | float) and share > 1:
            raise ValueError("this is a fraction; write 0.02 for 2%")
        return share

    @field_validator("holidays")
    @classmethod
    def _is_a_known_place(cls, place: str | None) -> str | None:
        return None if place is None else _known_place(place)

    @model_validator(mode="before")
    @classmethod
    def _works_the_week_of_its_country(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("holidays"), str):
            with suppress(ValueError):  # an unknown place is reported under its own key
                week = _working_week(_known_place(given["holidays"]))
                # Where Saturday is a working day by law, many businesses still close on it.
                if not set(WEEKDAYS[:5]) <= set(week):
                    return {"working_days": week} | given
        return given

    @model_validator(mode="after")
    def _no_day_is_open_and_closed(self) -> Self:
        if both := sorted(set(self.open) & set(self.closed)):
            days = ", ".join(map(str, both))
            raise ValueError(f"both open and closed list {days}; keep each day in only one of them")
        return self


def _known_place(place: str) -> str:
    """Spell a country or subdivision as the package `holidays` does, or raise ValueError."""
    from holidays import list_supported_countries  # slow, and most runs do without it

    country, _, part = place.strip().partition("-")
    known = list_supported_countries()
    if (country := country.upper()) not in known:
        raise ValueError(
            f'{place!r} is no known country; give its ISO code, such as "DE" or "DE-BY"'
        )
    parts = {name.lower(): name for name in known[country]}
    if part and part.lower() not in parts:
        raise ValueError(f"{country} has no subdivision {part!r}. {did_you_mean(part, parts)}")
    return f"{country}-{parts[part.lower()]}" if part else country


def _working_week(place: str) -> list[Weekday]:
    """Give the weekdays outside a place's weekend, by its latest rule."""
    from holidays import country_holidays

    country, _, part = place.partition("-")
    known = country_holidays(country, part or None, expand=False)
    far_week = (date.fromisocalendar(2099, 1, weekday) for weekday in range(1, 8))
    return [WEEKDAYS[day.weekday()] for day in far_week if not known.is_weekend(day)]

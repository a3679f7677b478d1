"""Warn of the days in a plan's weeks that may be closed although they count as open, or vice versa.

A day that the settings list in `open` or `closed` is decided, and is not mentioned again.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta

from consignflow.schemas.findings import Finding, Findings
from consignflow.schemas.schedule import WEEKDAYS, Schedule
from consignflow.tasks.calendars.country_days import days_off, days_off_for_some

_WEEKS_BEYOND = 2
"""The plan's last dispatches arrive after its weeks, and must last until the next ones do."""
_DAYS_SHOWN = 5
_WELL_KNOWN_YEARS = range(2015, 2025)
_LEAST_SHARE = 0.7
"""A year with a smaller share of the usual holidays has only those with fixed dates."""


def check_holidays(schedule: Schedule, today: date, findings: Findings) -> None:
    """Say what is uncertain about the holidays from `today` to just after the schedule's weeks."""
    if (place := schedule.holidays) is None:
        return
    span = [today + timedelta(n) for n in range(7 * (schedule.weeks + _WEEKS_BEYOND))]
    years = range(today.year, span[-1].year + 1)
    off = days_off(place, years)
    undecided = sorted(set(span) - {*schedule.open, *schedule.closed})
    on_weekdays = [day for day in undecided if WEEKDAYS[day.weekday()] in schedule.working_days]
    worked = [day for day in on_weekdays if day not in off]

    def warn(code: str, message: str) -> None:
        findings.append(Finding("warning", code, "schedule", message, "holidays", value=place))

    for year in years:
        is_listed = any(day.year == year for day in schedule.closed)
        if not is_listed and (lack := _lack_of_data(place, year)):
            warn(
                "holidays_unknown",
                f"{lack}, so goods may be planned for days on which nobody works. List your days "
                f"off of {year} in closed under [schedule], or update the package holidays",
            )
    if "-" not in place and (regional := _regional_days(place, years, worked)):
        parts = off.subdivisions
        warn(
            "regional_holidays",
            f"{place} has only the holidays common to all its parts, so these count as working "
            f"days: {_listed(regional)}. Name your subdivision under [schedule], such as "
            f'holidays = "{place}-{parts[0]}", or put each day in closed or open. '
            f"The subdivisions are {', '.join(parts)}",
        )
    for_some = days_off_for_some(place, years)
    if optional := {day: for_some[day] for day in worked if day in for_some}:
        warn(
            "optional_holidays",
            f"some businesses in {place} close on these days, which count as working days: "
            f"{_listed(optional)}. Put each in closed or open under [schedule]",
        )
    if estimated := {day: off[day] for day in undecided if "estimated" in off.get(day, "")}:
        warn(
            "estimated_holidays",
            f"these holidays of {place} are closed, but their dates may still move by a day or "
            f"two: {_listed(estimated)}. Once they are announced, put the right days in closed "
            "under [schedule], and any of these that is worked in open",
        )
    if make_up := sorted(off.weekend_workdays.intersection(undecided).difference(on_weekdays)):
        warn(
            "make_up_days",
            f"{place} works on {', '.join(map(str, make_up))} to make up for days off, but the "
            "plan does not. Put each in open under [schedule] if you work then, or else in closed",
        )


def _lack_of_data(place: str, year: int) -> str | None:
    """Say what is missing from a year's holidays, if anything is."""
    known = len(days_off(place, [year]))
    if not known:
        return f"no holidays of {place} are known for {year}"
    if known < _LEAST_SHARE * min(len(days_off(place, [past])) for past in _WELL_KNOWN_YEARS):
        return f"only some holidays of {place} are known for {year}"
    # Bridge days are decreed year by year, each with a day of the weekend that is worked for it.
    make_up = days_off(place, range(year - 2, year + 2)).weekend_workdays
    if make_up and year - 2 <= max(make_up).year < year:
        return f"{place} had bridge days in {max(make_up).year}, but none are known for {year}"
    return None


def _regional_days(country: str, years: range, worked: list[date]) -> dict[date, str]:
    """Give the worked days that are holidays in parts of a country, the most widely kept first."""
    parts: dict[date, list[str]] = defaultdict(list)
    names = {}
    for part in days_off(country, ()).subdivisions:
        off = days_off(f"{country}-{part}", years)
        for day in off.keys() & worked:
            parts[day].append(part)
            names[day] = off[day]
    where = {day: ", ".join(p) if len(p) <= 4 else f"{len(p)} parts" for day, p in parts.items()}
    ordered = sorted(parts, key=lambda day: (-len(parts[day]), day))
    return {day: f"{names[day]} in {where[day]}" for day in ordered}


def _listed(names: Mapping[date, str]) -> str:
    shown = sorted(list(names)[:_DAYS_SHOWN])
    more = f"; and {len(names) - len(shown)} more" if len(names) > len(shown) else ""
    return "; ".join(f"{day} {names[day]}" for day in shown) + more

"""Check the lines against the days that a schedule works."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.schedule import WEEKDAYS, Schedule
from consignflow.tasks.inherit import HOMES, comes_from


def never_worked(
    lines: pl.DataFrame, tables: dict[str, InputTable], schedule: Schedule
) -> list[Finding]:
    """Find each first_delivery on a weekday that is never worked, where it was given."""
    weekday = pl.col("first_delivery").dt.weekday()
    idle = [n + 1 for n, name in enumerate(WEEKDAYS) if name not in schedule.working_days]
    rows = lines.filter(weekday.is_in(idle))
    message = (
        "this weekday is never worked, so no goods can arrive on it; give a date on one of "
        f"{', '.join(schedule.working_days)}, or add the weekday to working_days in [schedule]"
    )
    found = []
    if (stated := rows.filter(comes_from("first_delivery", "defaults"))).height:
        value = f"{stated['first_delivery'][0]:%Y-%m-%d}"
        message_with_day = f"{message} (it is a {stated['first_delivery'][0]:%A})"
        found.append(
            Finding(
                "error", "closed_day", "defaults", message_with_day, "first_delivery", value=value
            )
        )
    if "consignees" in tables:
        rows = rows.filter(comes_from("first_delivery", "consignees"))
        found += tables["consignees"].flag(
            pl.col("position").is_first_distinct(),
            "closed_day",
            message,
            column="first_delivery",
            detail=pl.col("first_delivery").dt.to_string("it is a %A"),
            rows=rows.select("first_delivery", position=HOMES["consignees"]),
        )
    return found

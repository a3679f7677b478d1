"""Check that every event that is not over has a factor, or a way to measure one."""

from dataclasses import replace
from datetime import date

import polars as pl

from consignflow.schemas.findings import Finding, Findings, InputTable, positions
from consignflow.schemas.settings import Settings

_GIVE_FACTOR = "give its factor, such as 2.5 for a promotion or 0 for a closure"


def check_events(
    table: InputTable, settings: Settings, as_of: date, has_history: bool, findings: Findings
) -> InputTable:
    value, found = _check_events(table, findings, as_of, has_history)
    findings += found
    return value


def _check_events(
    table: InputTable, earlier: list[Finding], as_of: date, has_history: bool
) -> tuple[InputTable, list[Finding]]:
    """Find the events whose factor nothing can give.

    Returns:
        The table, with no first_date in any row that has an error, so that no estimate rests on
            such a row; and the new findings.
    """
    table = _without_dates_of_errors(table, earlier)
    name, has_begun = (
        pl.col("name").str.strip_chars().str.to_lowercase(),
        pl.col("first_date") < as_of,
    )
    lacks_factor = pl.col("factor").is_null() & (pl.col("last_date").fill_null(as_of) >= as_of)
    if has_history:
        has_precedent = name.is_not_null() & has_begun.any().over(name)
        message = (
            "the event is still to come, and no past event has its name to measure a factor in; "
            f"{_GIVE_FACTOR}, or add such an event"
        )
        found = table.flag(
            lacks_factor & ~has_begun & ~has_precedent, "no_factor", message, column="factor"
        )
    else:
        message = f"there is no demand_history to measure the event's factor in; {_GIVE_FACTOR}"
        found = table.flag(lacks_factor & ~has_begun, "no_factor", message, column="factor")
        found += table.flag(
            lacks_factor & has_begun,
            "no_factor",
            f"{message}. Until then it has no effect",
            column="factor",
            severity="warning",
        )
    return _without_dates_of_errors(table, found), found


def _without_dates_of_errors(table: InputTable, findings: list[Finding]) -> InputTable:
    bad = positions(f for f in findings if f.table == table.name and f.severity == "error")
    is_sound = ~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(bad.implode())
    return replace(table, frame=table.frame.with_columns(pl.when(is_sound).then("first_date")))

"""Checks that hold under any model, on lines that have inherited their parameters."""

import polars as pl

from consignflow.model.records import ROUNDING
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.rules import name_and_value
from consignflow.schemas.schedule import WEEKDAYS, Schedule
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import HOMES, comes_from, spread_of
from consignflow.tasks.validate.lines.steering import minimums_too_large
from consignflow.tasks.validate.tables.model_input import ModelChecks
from consignflow.tasks.validate.tables.rows import flag_rule, usable


def check_lines(
    lines: pl.DataFrame,
    tables: dict[str, InputTable],
    settings: Settings,
    model_checks: ModelChecks,
) -> list[Finding]:
    """Find what is wrong with the lines that have demand, as `inherit` gives them."""
    table, findings = tables["lines"], []
    # These rules read cells of several tables, which no schema of one table sees together.
    for rule in (rule for rule in INPUT_TABLES["lines"].rules if rule.after_inheriting):
        where = lines.select(map(usable, rule.columns)).select(rule.broken).to_series()
        findings += flag_rule(table, rule, where, lines)
    findings += table.flag(
        usable("pack_size") > usable("max_stock") * (1 + ROUNDING),
        "pack_too_large",
        "one pack does not fit max_stock; use a smaller pack, or raise max_stock",
        column="pack_size",
        detail=name_and_value("max_stock"),
        rows=lines,
    )
    if "min_delivery" not in model_checks.unused_parameters:
        findings += minimums_too_large(table, lines)
    findings += model_checks.of_lines(lines, tables, settings)
    return findings + _spreads_below_zero(lines, tables)


def _spreads_below_zero(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    """Find fuzzy parameters whose lowest corner, the value less phi1, is negative."""
    if "spreads" not in tables:
        return []
    spreads, findings = tables["spreads"], []
    reach = spreads.frame.select(phi1=pl.when(~pl.col("relative")).then(usable("phi1"))).to_series()
    for name in spreads.frame.filter(reach.is_not_null())["parameter"].unique().sort():
        if spread_of(name) not in lines.columns:
            continue
        rows = lines.with_columns(phi1=reach.gather(lines[spread_of(name)]))
        findings += tables["lines"].flag(
            pl.col("phi1") > usable(name) * (1 + ROUNDING),
            "spread_below_zero",
            "its spread's phi1 is above this value, so the range reaches below zero; lower phi1 in "
            "spreads, or make that spread relative",
            column=name,
            detail=name_and_value("phi1")
            + pl.lit(f" in {spreads.origin}, row ")
            + pl.lit(spreads.frame["row"].cast(pl.String)).gather(pl.col(spread_of(name))),
            rows=rows,
        )
    return findings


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
        day = stated["first_delivery"][0]
        text, iso = f"{message} (it is a {day:%A})", f"{day:%Y-%m-%d}"
        found.append(Finding("error", "closed_day", "defaults", text, "first_delivery", value=iso))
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

"""Checks that hold under any model, on lines that have inherited their parameters."""

from collections.abc import Callable

import polars as pl

from consignflow.model.records import ROUNDING
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.parameters import PARAMETERS
from consignflow.schemas.rules import name_and_value
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import HOMES, spread_of
from consignflow.tasks.validate.rows import flag_rule, usable

ModelChecks = Callable[[pl.DataFrame, dict[str, InputTable], Settings], list[Finding]]
"""Finds what one model cannot plan, given the lines, the input tables and the settings."""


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
    return [
        *findings,
        *table.flag(
            usable("pack_size") > usable("max_stock") * (1 + ROUNDING),
            "pack_too_large",
            "one pack does not fit max_stock; use a smaller pack, or raise max_stock",
            column="pack_size",
            detail=name_and_value("max_stock"),
            rows=lines,
        ),
        *model_checks(lines, tables, settings),
        *_spreads_below_zero(lines, tables),
    ]


def missing_values(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    """Find required parameters that a line has from no table."""
    findings = []
    for name in (name for name, parameter in PARAMETERS.items() if parameter.required):
        homes = [home for home in HOMES if home in tables and name in tables[home].frame.columns]
        if not homes:
            message = "the column is missing; add it to lines, items or consignees"
            origin = tables["lines"].origin
            findings.append(Finding("error", "missing_column", "lines", message, name, file=origin))
        elif lines[name].has_nulls():
            # The line of an unknown item has been reported already.
            lacking = lines.filter(pl.col(name).is_null() & pl.col(HOMES["items"]).is_not_null())
            home = homes[0] if len(homes) == 1 else "lines"
            if lacking[HOMES[home]].has_nulls():
                home = "lines"
            findings += tables[home].flag(
                pl.col("position").is_not_null(),
                "missing_value",
                "there is no value; give one in lines, items or consignees",
                column=name,
                rows=lacking.select(position=pl.col(HOMES[home]).unique(maintain_order=True)),
            )
    return findings


def _spreads_below_zero(lines: pl.DataFrame, tables: dict[str, InputTable]) -> list[Finding]:
    """Find values that are smaller than their spread's distance down, phi1."""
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

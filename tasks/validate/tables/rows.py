"""Findings on the rows of one table: repeated keys, broken rules, or no rows at all."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import CONSIGNOR_STOCK, COUNTS, DEMAND_FORECAST, INPUT_TABLES, LISTS
from consignflow.schemas.rules import Rule, number_text


def usable(name: str) -> pl.Expr:
    """Select a numeric column with null in place of NaN, which marks cells already reported.

    Polars ranks NaN above any number, so a comparison would report such a cell again.
    """
    return pl.col(name).fill_nan(None)


def check_rows(table: InputTable, broken_rules: dict[Rule, pl.Series]) -> list[Finding]:
    """Report repeated keys, the rules that the schema found broken, and an empty table."""
    # lines/counts.py settles the rows of stock that share a key, history/forecast.py a forecast's.
    findings = [] if table.name in (*COUNTS, DEMAND_FORECAST, *LISTS) else _duplicates(table)
    for rule, where in broken_rules.items():
        findings += flag_rule(table, rule, where)
    if table.frame.is_empty() and table.name in ("items", "lines", "lead_times"):
        message = "the table has no rows; export it again"
        findings.append(Finding("error", "empty", table.name, message, file=table.origin))
    if table.frame.is_empty() and table.name == "stock":
        message = "the table has no rows, so no line gets a top-up; export it again"
        findings.append(Finding("warning", "empty", table.name, message, file=table.origin))
    if table.frame.is_empty() and table.name == CONSIGNOR_STOCK:
        message = "the table has no rows, so each item is taken to have enough; export it again"
        findings.append(Finding("warning", "empty", table.name, message, file=table.origin))
    if table.frame.is_empty() and table.name == DEMAND_FORECAST:
        message = "the table has no rows, so it replaces no forecast; export it again"
        findings.append(Finding("warning", "empty", table.name, message, file=table.origin))
    return findings


def flag_rule(
    table: InputTable, rule: Rule, where: pl.Series, rows: pl.DataFrame | None = None
) -> list[Finding]:
    """The finding for the rows that break a rule. `where` and `rows` are as in `table.flag`."""
    return table.flag(
        where,
        rule.code,
        rule.message,
        column=rule.columns[0],
        detail=rule.detail,
        severity=rule.severity,
        rows=rows,
    )


def _duplicates(table: InputTable) -> list[Finding]:
    """Find rows with the same key. The table is sorted by it, so they are neighbours."""
    # Not the schema's `unique`, which hashes: 500 ms on a million lines, against 11 ms.
    declared = INPUT_TABLES[table.name]
    key = [declared.by_name[name] for name in declared.key]
    repeats = table.frame.select(
        pl.all_horizontal(
            pl.col(c.name).eq_missing(pl.col(c.name).shift())
            if c.nullable
            else pl.col(c.name) == pl.col(c.name).shift()
            for c in key
        ).fill_null(False)
    ).to_series()
    return table.flag(
        repeats | repeats.shift(-1, fill_value=False),
        "duplicate",
        "several rows have this key; keep one of them",
        column=", ".join(declared.key),
        value=pl.concat_str(
            [number_text(pl.col(c.name)) if c.is_numeric else pl.col(c.name) for c in key],
            separator=", ",
            ignore_nulls=True,
        ) if repeats.any() else None,
    )  # fmt: skip

"""Findings on the rows of one table: repeated keys, broken rules, or no rows at all."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.rules import Rule, number_text


def usable(name: str) -> pl.Expr:
    """Select a numeric column with null in place of NaN, which marks cells already reported.

    Polars ranks NaN above any number, so a comparison would report such a cell again.
    """
    return pl.col(name).fill_nan(None)


def check_rows(table: InputTable) -> list[Finding]:
    """Report repeated keys in a table of settings, and a table that lacks rows."""
    rows_are = INPUT_TABLES[table.name].rows_are
    if not table.frame.is_empty():
        return _duplicates(table) if rows_are == "settings" else []
    if table.name in ("items", "lines", "lead_times"):
        message = "the table has no rows; export it again"
        return [Finding("error", "empty", table.name, message, file=table.origin)]
    if rows_are in ("counts", "totals"):
        message = "the table has no rows, so the plan is made without it; export it again"
        return [Finding("warning", "empty", table.name, message, file=table.origin)]
    return []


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

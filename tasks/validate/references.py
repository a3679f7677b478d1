"""Check that the ids in one table exist in the tables that they refer to."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.rules import Severity


def check_references(tables: dict[str, InputTable]) -> list[Finding]:
    """Find ids that refer to nothing, and rows that no line uses."""
    lines = tables["lines"]
    supplied = lines.frame["consignee_id"].unique()
    findings = []

    def check(name: str, known: pl.Series, code: str, message: str, severity: Severity) -> None:
        if name in tables:
            findings.extend(_unknown(tables[name], known, code, message, severity))

    if "items" in tables:
        message = "this item is not in items; add it there, or correct the id"
        check("lines", tables["items"].frame["item_id"], "unknown_id", message, "error")
    if "lead_times" in tables:
        message = "this consignee has no lead times; add its rows to lead_times, or correct the id"
        timed = tables["lead_times"].frame["consignee_id"]
        check("lines", timed, "no_lead_times", message, "error")
    unused = "this consignee has no lines, so the row is not used; check the id"
    check("consignees", supplied, "unused_row", unused, "warning")
    if "consignees" in tables:
        listed = tables["consignees"].frame["consignee_id"]
        message = "this consignee is not in consignees, so it gets no terms from there; add it"
        check("lines", listed, "unlisted_consignee", message, "warning")
        message = "this consignee is in neither lines nor consignees; correct the id"
        check("lead_times", pl.concat([supplied, listed]), "unknown_id", message, "error")
    else:
        check("lead_times", supplied, "unused_row", unused, "warning")
    if "current_policies" in tables:
        policies = tables["current_policies"]
        findings += policies.flag(
            _unmatched(policies, lines, LINE_KEY),
            "unknown_id",
            "there is no such line; add it to lines, correct the ids, or remove the row",
            column="item_id",
        )
    if "spreads" in tables:
        findings += _unused_spreads(tables["spreads"], lines)
    return findings


def _unknown(
    table: InputTable, known: pl.Series, code: str, message: str, severity: Severity
) -> list[Finding]:
    """Find ids that are not in `known`. One that is off only in zeros or case is an error."""
    name = known.name
    ids = table.frame[name]
    absent = ~ids.is_in(known.implode())
    if not absent.any():
        return []
    twin = _twins(ids, known)
    return [
        *_flag_twins(table, absent & twin.is_not_null(), twin),
        *table.flag(
            absent & twin.is_null(),
            code,
            message,
            column=name,
            severity=severity,
            unskippable=table.name == "lead_times",
        ),
    ]


def _twins(ids: pl.Series, known: pl.Series) -> pl.Series:
    """For each id, the known id that differs from it only in zeros or case, or null."""

    def loose(exact: pl.Series) -> pl.Series:
        return exact.str.to_lowercase().str.strip_suffix(".0").str.strip_chars_start("0")

    known = known.drop_nulls().unique().sort()
    distinct = loose(known).is_first_distinct()
    return loose(ids).replace_strict(
        loose(known).filter(distinct), known.filter(distinct), default=None, return_dtype=pl.String
    )


def _flag_twins(table: InputTable, where: pl.Series, twin: pl.Series) -> list[Finding]:
    return table.flag(
        where,
        "unknown_id",
        "this id differs from another table's only in zeros or case; export ids as text, "
        "the same in every table",
        column=twin.name,
        detail=pl.lit("the other is ") + pl.col("twin"),
        rows=table.frame.with_row_index("position").with_columns(twin=twin),
        # Skipping the row would plan the lines that it was meant for without it.
        unskippable=table.name != "lines",
    )


def _unmatched(table: InputTable, lines: InputTable, key: tuple[str, ...]) -> pl.Series:
    """A mask of the rows whose `key` is filled in and matches no line."""
    rows = table.frame.select(key).with_row_index("position").drop_nulls()
    mask = pl.repeat(False, table.frame.height, eager=True)
    if rows.is_empty():
        return mask
    return mask.scatter(rows.join(lines.frame.select(key), on=key, how="anti")["position"], True)


def _unused_spreads(spreads: InputTable, lines: InputTable) -> list[Finding]:
    """Find spreads that apply to no line."""
    unused, findings = _unmatched(spreads, lines, LINE_KEY), []
    misspelt = pl.repeat(False, spreads.frame.height, eager=True)
    for name in LINE_KEY:
        absent = _unmatched(spreads, lines, (name,))
        if absent.any():
            twin = _twins(spreads.frame[name], lines.frame[name])
            findings += _flag_twins(spreads, absent & twin.is_not_null(), twin)
            misspelt |= absent & twin.is_not_null()
            unused |= absent
    message = "the spread matches no line; check its ids, or remove it"
    return findings + spreads.flag(
        unused & ~misspelt, "unused_spread", message, column="parameter", severity="warning"
    )

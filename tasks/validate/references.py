"""Check that the ids in one table exist in the tables that they refer to."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.rules import Severity
from consignflow.tasks.validate.near_misses import slips, twins


def check_references(tables: dict[str, InputTable]) -> list[Finding]:
    """Find ids that refer to nothing, and rows that no line uses."""
    findings = []

    def check(
        name: str,
        known: pl.Series,
        code: str,
        message: str,
        severity: Severity,
        slipped: pl.Series | None = None,
    ) -> None:
        if name in tables:
            findings.extend(_unknown(tables[name], known, code, message, severity, slipped))

    lines = tables["lines"]
    supplied = lines.frame["consignee_id"].unique()
    if "items" in tables:
        message = "this item is not in items; add it there, or correct the id"
        check("lines", tables["items"].frame["item_id"], "unknown_id", message, "error")
    if "lead_times" in tables:
        message = "this consignee has no lead times; add its rows to lead_times, or correct the id"
        timed = tables["lead_times"].frame["consignee_id"]
        check("lines", timed, "no_lead_times", message, "error")
    unused = "this consignee has no lines, so the row is not used; check the id"
    if "consignees" in tables:
        listed = tables["consignees"].frame["consignee_id"]
        slipped = _slipped_consignees(listed, supplied)
        check("consignees", supplied, "unused_row", unused, "warning", slipped)
        message = "this consignee is not in consignees, so it gets no terms from there; add it"
        check("lines", listed, "unlisted_consignee", message, "warning")
        message = "this consignee is in neither lines nor consignees; correct the id"
        check("lead_times", pl.concat([supplied, listed]), "unknown_id", message, "error")
    elif "lead_times" in tables:
        slipped = _slipped_lead_times(tables["lead_times"], supplied)
        check("lead_times", supplied, "unused_row", unused, "warning", slipped)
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
    table: InputTable,
    known: pl.Series,
    code: str,
    message: str,
    severity: Severity,
    slipped: pl.Series | None,
) -> list[Finding]:
    """Find ids that are not in `known`. One that is a near miss of one of them is an error."""
    name = known.name
    ids = table.frame[name]
    absent = ~ids.is_in(known.implode())
    if not absent.any():
        return []
    twin = twins(ids, known)
    twin = twin if slipped is None else twin.fill_null(slipped)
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


def _slipped_lead_times(lead_times: InputTable, supplied: pl.Series) -> pl.Series:
    """Give for each row the consignee that its id is probably a slip for, or null.

    Numbered ids are all near each other. So a row counts as a slip only where the consignee lacks
    all the parts that stand under the stray id, and has others or shares its number.
    """
    rows = lead_times.frame.select(id="consignee_id", component="component")
    strays = rows.filter(~pl.col("id").is_in(supplied.implode()))
    if strays.is_empty():
        return pl.repeat(None, rows.height, dtype=pl.String, eager=True)
    parts = rows.group_by("id").agg("component")
    pairs = (
        slips(strays["id"], supplied)
        .join(parts, on="id", maintain_order="left")
        .join(parts, left_on="twin", right_on="id", how="left", maintain_order="left")
    )
    own, theirs = pl.col("component"), pl.col("component_right")
    shares_no_part = own.list.set_intersection(theirs).list.len() == 0
    is_slip = pl.when(theirs.is_null()).then("same_number").otherwise(shares_no_part)
    return _meant(rows["id"], pairs.filter(is_slip))


def _slipped_consignees(listed: pl.Series, supplied: pl.Series) -> pl.Series:
    """Give for each unused row of consignees the unlisted consignee that it is a slip for."""
    unused = listed.filter(~listed.is_in(supplied.implode()))
    unlisted = supplied.filter(~supplied.is_in(listed.implode()))
    if unused.is_empty() or unlisted.is_empty():
        return pl.repeat(None, len(listed), dtype=pl.String, eager=True)
    return _meant(listed, slips(unused, unlisted).filter("same_number"))


def _meant(ids: pl.Series, pairs: pl.DataFrame) -> pl.Series:
    pairs = pairs.unique("id", keep="first", maintain_order=True)
    return ids.replace_strict(pairs["id"], pairs["twin"], default=None, return_dtype=pl.String)


def _flag_twins(table: InputTable, where: pl.Series, twin: pl.Series) -> list[Finding]:
    return table.flag(
        where,
        "unknown_id",
        "this id is nearly that of another table, but not quite; correct it, and export ids as "
        "text, the same in every table",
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
            twin = twins(spreads.frame[name], lines.frame[name])
            findings += _flag_twins(spreads, absent & twin.is_not_null(), twin)
            misspelt |= absent & twin.is_not_null()
            unused |= absent
    message = "the spread matches no line; check its ids, or remove it"
    return findings + spreads.flag(
        unused & ~misspelt, "unused_spread", message, column="parameter", severity="warning"
    )

"""Check referential integrity: the ids in one table must exist in the tables they refer to.

An unknown id that nearly matches a known one is an error even where an unknown id is only a
warning, since its row was meant to be used. near_misses.py finds such matches: a twin differs in
formatting, and a slip is a typing error.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.schemas.findings import Finding, InputTable, counted, positions
from consignflow.schemas.inputs import HISTORY, INPUT_TABLES, LINE_KEY
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.lines.from_history import at_first_sales
from consignflow.tasks.validate.near_misses import slips, twins
from consignflow.tasks.validate.tables.rows import NO_ROW

_HARMLESS = ("unused_row", "unlisted_consignee")
_Slips = Callable[[InputTable, pl.Series, pl.Series], pl.DataFrame]
"""Given a table, its unknown ids and the known ones, gives the `slips` that are typing errors."""


def check_references(
    tables: dict[str, InputTable], inherited: pl.DataFrame, sales: Sales | None
) -> list[Finding]:
    """Find ids that refer to nothing, and rows that no line uses.

    `inherited` has the lines with their parameters, and `sales` the history's rows, if any.
    """
    # The lines that the table itself states have a row.
    stated = replace(tables["lines"], frame=tables["lines"].frame.drop_nulls("row"))
    lines, findings = at_first_sales(tables["lines"]), []
    supplied, lead_times = lines.frame["consignee_id"].unique(), tables.get("lead_times")
    if items := tables.get("items"):
        message = "this item is not in items; add it there, or correct the id"
        findings += _unknown(lines, items.frame["item_id"], "unknown_id", message)
        findings += _unused_items(items, lines)
    findings += _lead_time_gaps(lead_times, lines, inherited)
    if sales and stated.frame.height:
        findings += _misspelt_ids(tables[HISTORY], stated)
        findings += _unplanned_sales(tables[HISTORY], lines, sales)
    unused = "this consignee has no lines, so the row is not used; check the id"
    if consignees := tables.get("consignees"):
        listed = consignees.frame["consignee_id"]
        findings += _unknown(consignees, supplied, "unused_row", unused, _slipped_consignees)
        message = "this consignee is not in consignees, so it gets no terms from there; add it"
        findings += _unknown(lines, listed, "unlisted_consignee", message)
        if lead_times:
            message = "this consignee is in neither lines nor consignees; correct the id"
            findings += _unknown(lead_times, pl.concat([supplied, listed]), "unknown_id", message)
    elif lead_times:
        findings += _unknown(lead_times, supplied, "unused_row", unused, _slipped_lead_times)
    if policies := tables.get("current_policies"):
        findings += policies.flag(
            _unmatched(policies, lines, LINE_KEY),
            "unknown_id",
            "there is no such line; add it to lines, correct the ids, or remove the row",
            column="item_id",
        )
    if "spreads" in tables:
        message = "the spread matches no line; check its ids, or remove it"
        findings += _unused_rows(tables["spreads"], lines, "unused_spread", message, "parameter")
    for name, table in tables.items():
        declared = INPUT_TABLES[name]
        if declared.rows_are == "spans":
            message = "the row matches no line; check its ids, and leave an id empty to mean all"
            findings += _unused_rows(table, lines, "unused_row", message, declared.key[0])
        # A count that matches no line only withholds a top-up, which is warned of.
        elif declared.rows_are != "settings" and name not in (HISTORY, "stock"):
            findings += _misspelt_ids(table, lines)
    return findings


def _lead_time_gaps(
    table: InputTable | None, lines: InputTable, inherited: pl.DataFrame
) -> list[Finding]:
    """Find lines with no lead time, and rows for all consignees that serve none of them."""
    timed = table.frame["consignee_id"] if table else pl.Series("consignee_id", dtype=pl.String)
    if table and timed.has_nulls():
        if not lines.frame["consignee_id"].is_in(timed.implode()).all():
            return []
        return table.flag(
            pl.col("consignee_id").is_null(),
            "empty_cell",
            "a row without a consignee serves those that have no rows, but all have some; fill "
            "it in, or remove the row",
            column="consignee_id",
            # It would go missing from one consignee's lead time unnoticed.
            severity="error" if _some_consignee_lacks_component(table) else "warning",
            unskippable=True,
        )
    fixed = inherited.filter(pl.col("lead_time_days").is_not_null())["consignee_id"].unique()
    if table is None and fixed.is_empty():
        return []  # that is reported once, not for every line
    message = (
        "this consignee has no lead times; add its rows to lead_times, give it lead_time_days, or "
        "correct the id"
    )
    return _unknown(lines, pl.concat([timed, fixed]), "no_lead_times", message)


def _some_consignee_lacks_component(lead_times: InputTable) -> bool:
    """Whether a row with no consignee has a component that only some consignees have."""
    rows = lead_times.frame
    named = rows.drop_nulls("consignee_id")
    loose = rows.filter(pl.col("consignee_id").is_null())["component"]
    having = named.filter(pl.col("component").is_in(loose.implode())).group_by("component").len()
    return (having["len"] < named["consignee_id"].n_unique()).any()


def _unused_items(items: InputTable, lines: InputTable) -> list[Finding]:
    """Warn of items that no line has, but for those whose line has an error for misspelling it."""
    listed, used = items.frame["item_id"], lines.frame["item_id"].unique()
    unused = ~listed.is_in(used.implode())
    if not unused.any():
        return []
    meant = twins(used.filter(~used.is_in(listed.implode())), listed)
    return items.warn(
        unused & ~listed.is_in(meant.implode()),
        "unused_row",
        "this item has no lines, so it is not planned; check the id, or ignore this if no "
        "consignee stocks it",
        column="item_id",
    )


def _unplanned_sales(history: InputTable, lines: InputTable, sales: Sales) -> list[Finding]:
    """Find the history's lines that the table lines lacks, and say how much they sell."""
    unplanned = _unmatched(history, lines, LINE_KEY)
    if not unplanned.any():
        return []
    units = np.zeros(len(unplanned))
    for chunk in sales.chunks:
        units += np.bincount(chunk["line"].to_numpy(), chunk["quantity"].to_numpy(), len(units))
    units = units.clip(min=0)
    share = units[unplanned.to_numpy()].sum() / (units.sum() or 1)
    message = (
        f"lines leaves out {unplanned.sum():,} of the history's {counted(len(units), 'line')}, "
        f"with {share:.1%} of its units, so their sales are not planned for; to plan them too, "
        "set all_lines = true in [history]"
    )
    whole_lines = replace(history, frame=history.frame.select(*LINE_KEY, NO_ROW))
    return whole_lines.warn(unplanned, "unused_row", message)


def _unknown(
    table: InputTable, known: pl.Series, code: str, message: str, slipped: _Slips | None = None
) -> list[Finding]:
    """Find ids that are not in `known`. One that is a near miss of one of them is an error."""
    ids = table.frame[known.name]
    absent = ~ids.is_in(known.implode())
    if not absent.any():
        return []
    twin = twins(ids, known)
    if slipped:
        pairs = slipped(table, ids.filter(absent), known).unique("id", keep="first")
        meant = ids.replace_strict(pairs["id"], pairs["twin"], default=None, return_dtype=pl.String)
        twin = twin.fill_null(meant)
    return _flag_twins(table, absent & twin.is_not_null(), twin) + table.flag(
        absent & twin.is_null(),
        code,
        message,
        column=known.name,
        severity="warning" if code in _HARMLESS else "error",
        unskippable=table.name == "lead_times",
    )


def _slipped_lead_times(table: InputTable, unknown: pl.Series, supplied: pl.Series) -> pl.DataFrame:
    """Pair each unknown id of lead_times with the consignees that it is probably a slip for.

    Numbered ids are all one character apart, so more evidence is needed. Either the consignee has
    rows, but none of the components listed under the unknown id; or it has no rows, and the two ids
    have the same number.
    """
    parts = table.frame.group_by(id="consignee_id").agg("component")
    pairs = (
        slips(unknown, supplied)
        .join(parts, on="id", maintain_order="left")
        .join(parts, left_on="twin", right_on="id", how="left", maintain_order="left")
    )
    own, theirs = pl.col("component"), pl.col("component_right")
    shares_no_part = own.list.set_intersection(theirs).list.len() == 0
    is_slip = pl.when(theirs.is_null()).then("same_number").otherwise(shares_no_part)
    return pairs.filter(is_slip)


def _slipped_consignees(table: InputTable, unused: pl.Series, supplied: pl.Series) -> pl.DataFrame:
    """Match each unused row of consignees to the unlisted consignee that it misspells."""
    unlisted = supplied.filter(~supplied.is_in(table.frame["consignee_id"].implode()))
    return slips(unused, unlisted).filter("same_number")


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
    mask = pl.repeat(False, table.frame.height, eager=True)
    if not set(key) <= set(table.frame.columns):
        return mask
    ids, known = table.frame.select(key), lines.frame.select(key)
    if ids.equals(known):
        return mask
    absent = ids.with_row_index("position").drop_nulls().join(known, on=key, how="anti")
    return mask.scatter(absent["position"], True)


def _misspelt_ids(table: InputTable, lines: InputTable) -> list[Finding]:
    """Find the ids that no line has, and that some line spells another way."""
    findings = []
    for name in LINE_KEY:
        if (absent := _unmatched(table, lines, (name,))).any():
            twin = twins(table.frame[name], lines.frame[name])
            if table.name == HISTORY:  # a near miss can only be meant for a line without any sales
                absent &= ~twin.is_in(table.frame[name].unique().implode())
            findings += _flag_twins(table, absent & twin.is_not_null(), twin)
    return findings


def _unused_rows(
    table: InputTable, lines: InputTable, code: str, message: str, column: str
) -> list[Finding]:
    """Find the rows that apply to no line, in a table where an empty id means all."""
    findings = _misspelt_ids(table, lines)
    unused = _unmatched(table, lines, LINE_KEY)
    for name in LINE_KEY:
        unused |= _unmatched(table, lines, (name,))
    unused = unused.scatter(positions(findings), False)
    return findings + table.warn(unused, code, message, column=column)

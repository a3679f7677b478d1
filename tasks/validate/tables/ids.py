"""Make ids mean what they say: one spelling for each, and no stand-in for an empty cell."""

import polars as pl

from consignflow.schemas.findings import Finding, Inputs, InputTable
from consignflow.schemas.inputs import EVENTS, HISTORY, LINE_KEY
from consignflow.schemas.rules import Severity
from consignflow.schemas.spellings import one_spelling
from consignflow.tasks.validate.near_misses import twins_within
from consignflow.tasks.validate.tables.rows import set_rows

_STAND_INS = ["na", "nan", "<na>", "nat", "none", "null", "(null)", "nil", "(blank)", "n.a.", "-"]
"""What other programs write for an empty cell. Each can be an id too, as NA for North America."""
_MAY_LACK_IDS = ("spreads", "lead_times", EVENTS)
_NEVER_MEANT = r"^(NaN|<NA>|\(null\)|\(blank\))$"

_MONTHS = "jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DAMAGED: tuple[tuple[str, Severity, str, str], ...] = (
    (
        # Most error values end in ! or ?, in every language. Those for #N/A often do not.
        r"^#(¡|¿)?\p{L}[\p{L}\d/._ ]*[!?]$|^#\p{L}/\p{L}$|^#{3,}$|^Err:\d{3}$"
        r"|^#(NV|BRAK|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|NEDOSTUPNÝ|GETTING_DATA|Error)$",
        "error",
        "not_an_id",
        "this is a spreadsheet error, not an id; mend the formula",
    ),
    (
        r"^\d([.,]\d+)?[eE]\+\d+$",
        "warning",
        "rounded_id",
        "a spreadsheet has rounded this id, so several may have become one; export the ids as "
        "text, and do not open the file in a spreadsheet on the way",
    ),
    (
        rf"(?i)^(\d\d?(-|\. ?)({_MONTHS})(-\d\d)?|({_MONTHS})[- ]\d\d"
        r"|(19|20)\d\d-[01]\d-[0-3]\d([ T][\d:.]+)?|\d\d?[/.]\d\d?[/.](19|20)\d\d)$",
        "warning",
        "id_like_date",
        "this looks like an id that a spreadsheet turned into a date; if so, format the column "
        "as text and enter the ids again",
    ),
    (
        _NEVER_MEANT,
        "warning",
        "id_like_gap",
        "this stands for an empty cell, but is taken as an id; fill in the real one",
    ),
)


def settle_ids(inputs: Inputs) -> None:
    """Spell each id one way, in the tables and the history's lines alike, and name damaged ids."""
    if sales := inputs.sales:
        lines = sales.lines.with_row_index("line")
        inputs.tables[HISTORY] = InputTable(HISTORY, sales.origin, lines)
    for column in LINE_KEY:
        distinct = {
            name: table.frame[column].unique().drop_nulls()
            for name, table in inputs.tables.items()
            if column in table.frame.columns
        }
        if not distinct:
            continue
        spellings = one_spelling(pl.concat(distinct.values()).unique())
        supplied = distinct.get("lines", distinct.get(HISTORY))
        for name, ids in distinct.items():
            changes: dict[str, str | None] = dict(spellings)
            if name in _MAY_LACK_IDS and supplied is not None:
                is_gap = ids.str.to_lowercase().is_in(_STAND_INS) & ~ids.is_in(supplied.implode())
                changes |= dict.fromkeys(ids.filter(is_gap))
            if changes and ids.is_in(list(changes)).any():
                rows = inputs.tables[name].frame.with_row_index("position")
                set_rows(inputs, name, rows.with_columns(pl.col(column).replace(changes)))
            inputs.findings += _damaged(inputs.tables[name], column, ids)
            if name != HISTORY:  # whose dates tell more about its twins
                inputs.findings += _twins(inputs.tables[name], column)
    if sales:
        inputs.sales = sales.with_lines(inputs.tables.pop(HISTORY).frame)


def _twins(table: InputTable, column: str) -> list[Finding]:
    """Warn of ids in one column that differ only in leading zeros or letter case."""
    if (twins := twins_within(table.frame[column])).is_empty():
        return []
    return table.warn(
        pl.col(column).is_in(twins["id"].implode()) & pl.col(column).is_first_distinct(),
        "twin_ids",
        "this id differs from another in the table only in leading zeros or letter case, and the "
        "two are kept apart; if they are the same, write it one way",
        column=column,
    )


def _damaged(table: InputTable, column: str, ids: pl.Series) -> list[Finding]:
    """Find the ids in one column that a spreadsheet or another program has spoiled."""
    findings = []
    for pattern, severity, code, message in _DAMAGED:
        if len(suspects := ids.filter(ids.str.contains(pattern))):
            findings += table.flag(
                pl.col(column).is_in(suspects.implode()),
                code,
                message,
                column=column,
                severity=severity,
                # Nobody knows which lines such a row was meant for.
                unskippable=table.name in ("spreads", "lead_times", "consignees", HISTORY),
            )
    return findings

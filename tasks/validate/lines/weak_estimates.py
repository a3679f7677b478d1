"""Warn of lines whose demand is estimated from too few sales, or from sales that have ended."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.rules import number_text
from consignflow.schemas.settings import History
from consignflow.tasks.inherit import HOMES, comes_from


def weak_estimates(
    lines: pl.DataFrame, tables: dict[str, InputTable], settings: History
) -> tuple[pl.DataFrame, list[Finding]]:
    """Warn of lines whose demand rests on little, or on sales that have ended.

    Returns the lines without those that the settings leave out.
    """
    if HISTORY not in tables:
        return lines, []
    evidence = tables[HISTORY].frame.select("weeks", "sales", "stopped", "short")[
        lines[HOMES[HISTORY]]
    ]
    rows = lines.select(HOMES["lines"], is_estimated=comes_from("demand", HISTORY)).hstack(evidence)
    weaknesses = {
        "stopped": (
            pl.col("stopped"),
            "stopped_selling",
            "the line seems to have stopped selling",
            None,
        ),
        "short": (
            pl.col("short"),
            "short_history",
            "the line has too little history for a sound estimate",
            pl.format("sales in {} of {} weeks", "sales", number_text(pl.col("weeks").round())),
        ),
    }
    findings, left_out = [], pl.repeat(False, lines.height, eager=True)
    for kind, (is_weak, code, fault, detail) in weaknesses.items():
        where = rows.select((is_weak & pl.col("is_estimated")).fill_null(False)).to_series()
        remedy = f'give its demand in lines, or add "{kind}" to leave_out in [history]'
        message = f"{fault}, and is planned all the same; {remedy}"
        if kind in settings.leave_out:
            message, left_out = f"{fault}, and is left out, as [history] asks", left_out | where
        findings += tables["lines"].flag(
            where, code, message, detail=detail, severity="warning", rows=rows
        )
    return lines.filter(~left_out), findings

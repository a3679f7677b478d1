"""Take lines from the sales history, and warn where their sales are too few or have gaps."""

from dataclasses import replace

import polars as pl

from consignflow.schemas.findings import Findings, Inputs, InputTable
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.schemas.periods import WEEK
from consignflow.schemas.rules import number_text
from consignflow.schemas.sales import Sales
from consignflow.schemas.settings import HistorySettings
from consignflow.tasks.inherit import HOMES, comes_from
from consignflow.tasks.validate.tables.rows import NO_ROW, file_of, set_rows

_EVIDENCE = ("weeks", "sales", "stopped", "short", "^(gap|silence)_(from|days)$")
_STOPPED = "the line seems to have stopped selling (on a calendar it gets no more top-ups)"
_WEAKNESSES = (
    ("stopped", "stopped_selling", _STOPPED),
    ("short", "short_history", "the line has too little history for a sound estimate"),
)
"""Each one's column of evidence, which is its name in leave_out, with its code and its fault."""
_OVERRIDE = "give its demand in a table lines, with all_lines = true in [history]"


def with_lines_of(sales: Sales, stated: InputTable | None, findings: Findings) -> InputTable:
    """Add the history's lines to the table lines, or make that table of them.

    An added line has the history as its `file` and no `row`, since no one row of sales speaks for
    a line. Where its ids first appear is kept for `at_first_sales`. The findings on `stated`
    follow their rows.
    """
    added = sales.lines.select(
        *LINE_KEY,
        NO_ROW,
        file=pl.lit(sales.origin),
        first_row="row",
        first_file=file_of(sales.origin),
    )
    if stated is None:
        return InputTable("lines", sales.origin, added)
    own = stated.frame.with_columns(file=file_of(stated.origin))
    rows = pl.concat([own, added.join(own, on=LINE_KEY, how="anti")], how="diagonal_relaxed")
    table = replace(stated, frame=rows)
    findings[:] = [
        replace(f, source=table) if f.source and f.table == "lines" else f for f in findings
    ]
    merged = Inputs({"lines": table}, findings)
    set_rows(merged, "lines", rows.with_row_index("position"))
    return merged.tables["lines"]


def at_first_sales(lines: InputTable) -> InputTable:
    """Place each line of the history at its first row there, for findings about an id itself."""
    if "first_row" not in lines.frame.columns:
        return lines
    places = {name: pl.coalesce(f"first_{name}", name) for name in ("file", "row")}
    return replace(lines, frame=lines.frame.with_columns(**places))


def weak_estimates(
    lines: pl.DataFrame,
    tables: dict[str, InputTable],
    settings: HistorySettings,
    findings: Findings,
) -> pl.DataFrame:
    """Warn of lines whose demand rests on little, or on sales that have ended or have gaps.

    Returns the lines without those that the settings leave out.
    """
    if HISTORY not in tables:
        return lines
    evidence = tables[HISTORY].frame.select(_EVIDENCE)[lines[HOMES[HISTORY]]]
    rows = lines.select(
        HOMES["lines"], "consignee_id", is_estimated=comes_from("demand", HISTORY)
    ).hstack(evidence)
    sales = pl.format("sales in {} of {} weeks", "sales", number_text(pl.col("weeks").round()))
    left_out = pl.repeat(False, lines.height, eager=True)
    for kind, code, fault in _WEAKNESSES:
        where = rows.select((pl.col(kind) & pl.col("is_estimated")).fill_null(False)).to_series()
        remedy = f'{_OVERRIDE}, or add "{kind}" to leave_out there'
        message = f"{fault}, and still gets a policy; {remedy}"
        if kind in settings.leave_out:
            message, left_out = f"{fault}, and is left out, as [history] asks", left_out | where
        detail = sales if kind == "short" else None
        findings += tables["lines"].warn(where, code, message, detail=detail, rows=rows)
    rows = rows.filter("is_estimated", ~left_out)
    gaps = rows.filter(pl.col("gap_days") > 0).unique("consignee_id", maintain_order=True)
    findings += replace(tables[HISTORY], frame=gaps.drop("position").with_columns(NO_ROW)).warn(
        pl.col("gap_days") > 0,
        "reporting_gap",
        "the consignee has no sale at all for a while, which is taken as a gap in its reports and "
        "not counted; export the missing sales, or if it shuts every year, list its id in "
        "closes_yearly in [history]",
        detail=_how_long("gap"),
    )
    findings += tables["lines"].warn(
        pl.col("silence_days") > 0,
        "silent_line",
        "the line sells nearly always, but had no sale for a while, which counts as no demand; if "
        "it was out of stock, add rows for that time with a column in_stock that is false, or list "
        "it in events with the factor 0",
        detail=_how_long("silence"),
        rows=rows,
    )
    return lines.filter(~left_out)


def _how_long(what: str) -> pl.Expr:
    weeks = (pl.col(f"{what}_days") / WEEK).round().cast(pl.Int64)
    noun = pl.when(weeks == 1).then(pl.lit("week")).otherwise(pl.lit("weeks"))
    return pl.format("{} {} in all, first from {}", weeks, noun, f"{what}_from")

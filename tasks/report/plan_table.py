"""The recommended plan, as the data of the report's searchable table."""

from pathlib import Path

import polars as pl
from jinja2.utils import htmlsafe_json_dumps

from consignflow.model.records import CASES
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.report.overview import Overview, Row, scan

MOST_LINES, MOST_BYTES = 50_000, 3_500_000
"""The page stays under 10 MB, of which Plotly takes 5."""
_LONGEST_LABEL = 200


def _label(what: str) -> pl.Expr:
    key = pl.col(f"{what}_id")
    return pl.coalesce(pl.col(f"{what}_name") + " (" + key + ")", key).str.head(_LONGEST_LABEL)


def _rounded(figure: pl.Expr) -> pl.Expr:
    return pl.when(figure.abs() < 100).then(figure.round_sig_figs(3)).otherwise(figure.round())


_LINE = {"Consignee": _label("consignee"), "Item": _label("item"), "Contract": pl.col("contract")}
_PAPER = {
    "Shipment (units)": pl.col("shipment_size"),
    "Every (days)": pl.col("delivery_days"),
    "Shipments a cycle": pl.col("shipments").cast(pl.Float64),
    "Payments a cycle": pl.col("payments").cast(pl.Float64),
    "Lead time (days)": pl.col("lead_time_days"),
}
_CALENDAR = {
    "Every (days)": pl.col("delivery_days"),
    "Top up to (units)": pl.col("order_up_to"),
    "Safety stock": pl.col("safety_stock"),
    "Fill rate (%)": 100 * pl.col("expected_fill_rate"),
}


def plan_table(folder: Path, overview: Overview) -> Row:
    """Encode as much of the plan as fits the page, cut after a whole consignee.

    The result has `lines`, how many fit, and `columns`, the JSON that page/plan.js reads.
    """
    plan = scan(folder, "policies").head(MOST_LINES * len(CASES)).filter("recommended")
    figures = _CALENDAR if overview.shares_runs else _PAPER
    shown = _LINE | {title: _rounded(figure) for title, figure in figures.items()}
    if overview.top_ups["lines"]:
        top_ups = scan(folder, "top_ups").head(MOST_LINES)
        top_ups = top_ups.select(*LINE_KEY, "date", "quantity", "^kind$")
        plan = plan.join(top_ups, on=LINE_KEY, how="left", maintain_order="left")
        shown["Next top-up"] = pl.col("date").cast(pl.String)
        shown["Send (units)"] = _rounded(pl.col("quantity"))
        if "kind" in top_ups.collect_schema():
            shown["Regular or early"] = pl.col("kind")
    rows = plan.select("consignee_id", **shown, Profit=_rounded(pl.col("profit"))).collect()
    while True:
        if rows.height < overview.run["lines"] and rows["consignee_id"].n_unique() > 1:
            rows = rows.filter(pl.col("consignee_id") != pl.last("consignee_id"))
        columns = [_column(cells) for cells in rows.drop("consignee_id") if cells.count()]
        text = htmlsafe_json_dumps(columns, separators=(",", ":"))
        if len(text) <= MOST_BYTES:
            return {"lines": rows.height, "columns": text}
        rows = rows.head(int(0.9 * rows.height * MOST_BYTES / len(text)))


def _column(cells: pl.Series) -> Row:
    """Encode a column. Text is dictionary-encoded: its `cells` are indices into `words`."""
    if cells.dtype != pl.String:
        # Whole numbers are written without ".0", and far more quickly.
        is_whole = ((cells == cells.floor()) & (cells.abs() < 1e15)).all()
        return {"title": cells.name, "cells": (cells.cast(int) if is_whole else cells).to_list()}
    words = cells.drop_nulls().unique().sort()
    positions = cells.rank("dense") - 1
    return {"title": cells.name, "words": words.to_list(), "cells": positions.to_list()}

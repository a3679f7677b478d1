"""The recommended plan, line by line, as the report lists it."""

from pathlib import Path

import polars as pl

from consignflow.model.records import CASES
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.report.listing import label, listing, rounded
from consignflow.tasks.report.overview import Overview, Row, scan

MOST_LINES, MOST_BYTES = 50_000, 2_400_000
"""The page stays under 10 MB, of which Plotly takes 5 and a calendar's other lists 1.7."""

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
    """Make a `listing` of as much of the plan as fits the page, cut after a whole consignee."""
    first_rows = scan(folder, "policies").head(MOST_LINES * len(CASES))
    plan = first_rows.filter("recommended").head(MOST_LINES)
    shown = {"Consignee": label("consignee"), "Item": label("item")}
    # The top-up comes next, since a phone shows only four columns.
    if overview.top_ups["lines"]:
        top_ups = scan(folder, "top_ups").head(MOST_LINES)
        top_ups = top_ups.select(*LINE_KEY, "date", "quantity", "^kind$")
        plan = plan.join(top_ups, on=LINE_KEY, how="left", maintain_order="left")
        shown |= {"Next top-up arrives": pl.col("date"), "Send (units)": pl.col("quantity")}
        if "kind" in top_ups.collect_schema():
            shown["Kind"] = pl.col("kind")
    figures = _CALENDAR if overview.shares_runs else _PAPER
    shown |= {title: rounded(figure) for title, figure in figures.items()}
    shown["Contract"] = pl.col("contract")
    rows = plan.select("consignee_id", **shown, Profit=rounded(pl.col("profit")))
    rows = rows.with_columns(pl.col(pl.Float64).round(4))
    return listing(rows.collect(), MOST_BYTES, "consignee_id", overview.run["lines"])

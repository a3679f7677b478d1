"""The report's charts of the schedule's weeks: the load, and sales with the forecast."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl
from jinja2.utils import htmlsafe_json_dumps

from consignflow.schemas.periods import WEEK
from consignflow.tasks.report.figures import CHAIN, CONSIGNEE, CONSIGNOR, Figure, figure, line
from consignflow.tasks.report.listing import label, rounded
from consignflow.tasks.report.overview import Row, scan

_SALES_BYTES = 900_000
_DAY = "%a %-d %b %Y"


def load_charts(folder: Path, as_of: date) -> Row | None:
    """Chart the units `dispatched` by day, and those `made` by the week in which their run starts.

    Gives None if nothing is dispatched.
    """
    days = (
        scan(folder, "deliveries")
        .group_by(day="dispatch_date")
        .agg(pl.sum("quantity"))
        .sort("day")
        .collect(engine="streaming")
    )
    if days.is_empty():
        return None
    week = (pl.col("start_date") - as_of).dt.total_days() // WEEK
    weeks = (
        scan(folder, "production_runs")
        .group_by(day=pl.lit(as_of) + pl.duration(days=WEEK * week))
        .agg(pl.sum("quantity"))
        .sort("day")
        .collect()
    )
    last = max(days["day"][-1], as_of + timedelta(WEEK - 1))
    span = [str(as_of - timedelta(1)), str(last + timedelta(WEEK))]
    return {
        "dispatched": _columns(days, 1, CONSIGNEE, span),
        "made": _columns(weeks, WEEK, CONSIGNOR, span) if weeks.height else None,
        "busiest": days.sort("quantity", descending=True, maintain_order=True).row(0, named=True),
        "mean": days["quantity"].mean(),
    }


def _columns(rows: pl.DataFrame, days: int, colour: str, span: list[str]) -> Figure:
    """Draw each row's quantity as a column that begins on its `day`, and is `days` wide."""
    columns = {
        "type": "bar",
        "x": rows["day"].cast(pl.String).to_list(),
        "y": rows["quantity"].to_list(),
        "offset": 0,
        "width": 0.85 * days * timedelta(1) / timedelta(milliseconds=1),
        "marker": {"color": colour},
        "hovertemplate": f"%{{x|{_DAY}}}: %{{y:,.0f}}<extra></extra>",
    }
    dates = {"type": "date", "range": span, "tickformat": "%-d %b"}
    return figure([columns], "", "Units", 240, xaxis=dates)


def sales_series(folder: Path) -> Row | None:
    """Encode the table sales for page/sales.js, with as many of its items and lines as fit.

    The result has the numbers of `items` and `lines`, whether there is a past (`has_past`), the
    `chart` of all lines, and the JSON `series`. It is None for a run without that table.
    """
    if not (folder / "sales.parquet").exists():
        return None
    rows = scan(folder, "sales").collect()
    figures = ("sold", "low", "high", "forecast")
    series = rows.group_by("scope", "item_id", "consignee_id", maintain_order=True).agg(
        *(rounded(pl.col(name)).drop_nulls().alias(name) for name in figures),
        item=label("item").first(),
        consignee=label("consignee").first(),
    )
    series = series.select(
        "scope",
        "item",
        "consignee",
        # As text, whole numbers can go without their ".0".
        ys=pl.concat_str(
            (pl.col(name).cast(pl.List(pl.String)).list.join(" ") for name in figures),
            separator=",",
        ).str.replace_all(r"\.0\b", ""),
    )
    while len(text := htmlsafe_json_dumps(series.drop("scope").rows())) > _SALES_BYTES:
        place, count = pl.int_range(pl.len()).over("scope"), pl.len().over("scope")
        series = series.filter(place < (0.8 * count).ceil())
    total = rows.filter(scope="all").with_columns(pl.col("date").cast(pl.String))
    return {
        "items": series.filter(scope="item").height,
        "lines": series.filter(scope="line").height,
        "has_past": total["sold"].count() > 0,
        "chart": _sales_chart(total),
        "series": text,
    }


def _sales_chart(weeks: pl.DataFrame) -> Figure:
    """Draw the traces sold, low, high and forecast, in the order that page/sales.js fills them."""

    def trace(column: str, name: str, colour: str, **more: object) -> Figure:
        known = weeks.drop_nulls(column)
        hover = f"{column.capitalize()}: %{{y:,.1~f}}<extra></extra>"
        xs, ys = known["date"].to_list(), known[column].to_list()
        return line(name, colour, xs, ys, hovertemplate=hover, **more)

    edge = {"width": 0}
    data = [
        trace("sold", "Sold", CHAIN),
        trace("low", "", CONSIGNOR, line=edge, showlegend=False),
        trace("high", "Likely range", CONSIGNOR, line=edge, fill="tonexty", fillcolor="#c9def0"),
        trace("forecast", "Forecast", CONSIGNOR, mode="lines+markers", marker={"size": 4}),
    ]
    dates = {"type": "date", "hoverformat": f"Week from {_DAY}"}
    units = {"rangemode": "tozero"}
    return figure(data, "", "Units a week", xaxis=dates, yaxis=units, hovermode="x unified")

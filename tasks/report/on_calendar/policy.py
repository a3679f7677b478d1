"""The report's sections on a calendar's policy: how runs and deliveries repeat; the backtest."""

from pathlib import Path

import polars as pl

from consignflow.tasks.report.figures import CONSIGNEE, CONSIGNOR, TRANSIT, Figure, bars, ranked
from consignflow.tasks.report.overview import Row, named, scan

LISTED = 10
_SHOWN_DAYS, _MOST_DOTS = 112, 60


def policy_sections(folder: Path) -> Row:
    """Make the sections on production runs, deliveries and the backtest.

    Args:
        folder: A local folder with the nightly run's Parquet tables.

    Returns:
        Template variables: `production` (the items with the costliest setups), the charts
            `timetable` and `backtest`, and `worst` (the lines with most unmet demand in the
            backtest).
    """
    items = scan(folder, "production").sort(
        "annual_setup_cost", descending=True, maintain_order=True
    )
    production = items.head(LISTED).collect().to_dicts()
    backtest = scan(folder, "backtest")
    short = backtest.filter(pl.col("short") > 0).sort("short", descending=True, maintain_order=True)
    return {
        "production": production,
        "timetable": _timetable(folder, production),
        "backtest": _backtest_charts(backtest),
        "worst": short.head(LISTED).collect().to_dicts(),
    }


def _timetable(folder: Path, production: list[Row]) -> Row:
    """Chart the days of the items' production runs, and of the largest consignees' deliveries."""
    largest = (
        scan(folder, "consignee_summary")
        .filter("recommended")
        .sort("lines", "retail_revenue", descending=True, maintain_order=True)
        .head(LISTED)
        .collect()
    )
    intervals = (
        scan(folder, "policies")
        .filter("recommended", pl.col("consignee_id").is_in(largest["consignee_id"].to_list()))
        .group_by("consignee_id", "delivery_days")
        .len()
        .collect()
    )
    runs = [(named(row, "item"), {row["run_days"]: row["lines"]}) for row in production]
    deliveries = [
        (
            named(row, "consignee"),
            dict(intervals.filter(consignee_id=row["consignee_id"]).drop("consignee_id").rows()),
        )
        for row in largest.to_dicts()
    ]
    days = max(_SHOWN_DAYS, *(min(lines) for _, lines in (*runs, *deliveries)))
    return {
        "runs": _dots(runs, days, CONSIGNOR, "square"),
        "deliveries": _dots(deliveries, days, CONSIGNEE, "circle"),
        "consignees": len(deliveries),
    }


def _dots(rows: list[tuple[str, dict[float, int]]], days: float, colour: str, shape: str) -> Figure:
    """Draw a dot on each day on which lines are due, larger for more lines.

    Each of `rows` is a label and {interval in days: number of lines}. The chart spans `days`.
    """
    xs, ys, due, sizes = [], [], [], []
    for y, (_, lines) in enumerate(rows):
        step = min(lines)
        for count in range(min(int(days / step), _MOST_DOTS) + 1):
            xs.append(count * step)
            ys.append(y)
            due.append(sum(n for every, n in lines.items() if count % round(every / step) == 0))
            sizes.append(4 + 8 * (due[-1] / sum(lines.values())) ** 0.5)
    dots = {
        "type": "scatter",
        "mode": "markers",
        "x": xs,
        "y": ys,
        "customdata": due,
        "marker": {"color": colour, "size": sizes, "symbol": shape, "opacity": 1},
        "hovertemplate": "Day %{x}: %{customdata} lines<extra></extra>",
    }
    chart = ranked([dots], [label for label, _ in rows], "Days from the start")
    chart["layout"]["xaxis"] |= {"range": [-0.04 * days, 1.04 * days], "dtick": days / 4}
    return chart


def _backtest_charts(backtest: pl.LazyFrame) -> Row | None:
    """Chart fill rates by consignee, and mean stock against a days-of-cover rule's."""
    consignees = (
        backtest.group_by("consignee_id", "consignee_name")
        .agg(
            pl.sum("demand", "short", "average_stock", "cover_stock"),
            asked=100 * pl.mean("target_fill_rate"),
        )
        .with_columns(served=100 * (1 - pl.col("short") / pl.col("demand")))
        .sort("served", "consignee_id")
        .collect()
    )
    lowest = consignees.filter(pl.col("demand") > 0).head(LISTED)
    if lowest.is_empty():
        return None
    served = lowest["served"].to_list()
    asked = lowest.with_row_index().drop_nulls("asked")
    marks = {
        "type": "scatter",
        "mode": "markers",
        "name": "Asked",
        "x": asked["asked"].to_list(),
        "y": asked["index"].to_list(),
        "marker": {"symbol": "line-ns-open", "size": 18, "color": "#24303c"},
    }
    labels = [f"{share:.1f}" for share in served]
    achieved = bars(
        "Served", CONSIGNEE, served, text=labels, textposition="auto", insidetextanchor="start"
    )
    stocks = [float(consignees[name].sum()) for name in ("average_stock", "cover_stock")]
    held = bars("Stock", CONSIGNOR, stocks, marker={"color": [CONSIGNOR, TRANSIT]})
    names = [named(row, "consignee") for row in lowest.to_dicts()]
    return {
        "served": ranked([achieved, marks], names, "Share of demand (%)"),
        "stock": ranked([held], ["This plan", "Days of cover"], "Mean stock (units)", row=40),
    }

"""The report's section on past weeks: the forecast's error, and how much of the plan arrived."""

from pathlib import Path

import polars as pl

from consignflow.tasks.report.overview import Row, scan_as_declared


def scorecard_weeks(folder: Path) -> Row | None:
    """Sum up the finished `weeks` of the scorecard, the latest first, and give their `total`.

    Errors are taken line by line, as shares of sales: `error` is the weighted absolute percentage
    error. `carried_out` is the share of the planned units that arrived in their line and week.
    Gives None if no week has its sales or deliveries yet.
    """
    forecast, sold, planned, delivered = map(pl.col, ("forecast", "sold", "planned", "delivered"))
    forecasts, plans = (forecast + sold).is_not_null(), (planned + delivered).is_not_null()
    weeks = (
        scan_as_declared(folder, "scorecard")
        .filter(forecasts | plans)
        .select(
            "date",
            pl.when(forecasts).then(pl.col("forecast", "sold")),
            pl.when(plans).then(pl.col("planned", "delivered")),
            missed=(forecast - sold).abs(),
            kept=pl.when(plans).then(pl.min_horizontal(planned, delivered)),
            has_sales=forecasts,
            has_deliveries=plans,
        )
        .group_by("date")
        .sum()
        .sort("date", descending=True)
        .collect(engine="streaming")
    )
    if weeks.is_empty():
        return None
    shares = {
        "error": pl.when(sold > 0).then(pl.col("missed") / sold),
        "bias": pl.when(sold > 0).then(forecast / sold - 1),
        "carried_out": pl.when(planned > 0).then(pl.col("kept") / planned),
    }
    return {
        "weeks": weeks.with_columns(**shares).to_dicts(),
        "total": weeks.drop("date").sum().with_columns(**shares).row(0, named=True),
    }

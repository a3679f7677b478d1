"""The report's sections on a calendar: runs, deliveries and the backtest."""

from pathlib import Path

import polars as pl

from consignflow.tasks.report.overview import Row, scan

LISTED = 10


def calendar_sections(folder: Path) -> Row:
    costliest = scan(folder, "production").sort(
        "annual_setup_cost", descending=True, maintain_order=True
    )
    short = scan(folder, "backtest").filter(pl.col("short") > 0)
    return {
        "production": costliest.head(2 * LISTED).collect().to_dicts(),
        "worst": short.sort("short", descending=True, maintain_order=True)
        .head(LISTED)
        .collect()
        .to_dicts(),
    }

"""The report's sections on a calendar."""

from pathlib import Path

from consignflow.tasks.report.overview import Row, scan

LISTED_ITEMS = 20


def calendar_sections(folder: Path) -> Row:
    production = scan(folder, "production").sort(
        "annual_setup_cost", descending=True, maintain_order=True
    )
    return {"production": production.head(LISTED_ITEMS).collect().to_dicts()}

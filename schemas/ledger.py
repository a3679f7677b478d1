"""The `[ledger]` settings: when the consignment books open, and how they are cut into periods."""

from datetime import date
from typing import Literal

from pydantic import Field

from consignflow.schemas.section import Count, Section, Switch


class LedgerSettings(Section):
    start: date | None = Field(
        None, description="The day on which the books open; else that of the earliest movement"
    )
    period: Literal["month", "week", "quarter"] = Field(
        "month", description="What a statement covers; a week begins on Monday"
    )
    periods: Count = Field(13, description="How many of the latest periods to write")
    sales_from_counts: list[str] | Switch = Field(
        [], description="Consignees that report no sales, only counts; or true for all"
    )
    max_age_days: Count = Field(365, description="Stock that has lain longer is too_old")

"""One history, written in random layouts and periods, gives back the demand that was drawn."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.settings import Settings
from consignflow.tasks.ingest import ingest

FIRST, STOP = date(2024, 1, 1), date(2024, 7, 1)  # both a Monday and the first of a month
IDS, DATE = ["item_id", "consignee_id"], pl.col("date")
LAST_DAY = DATE.dt.month_end()
LABELS = {
    "1d": [DATE, DATE.dt.strftime("%d.%m.%Y"), DATE.dt.strftime("%m/%d/%Y 14:05")],
    "1w": [
        DATE,
        DATE + timedelta(6),
        DATE.dt.strftime("%G%V"),
        DATE.dt.strftime("KW %V/%G"),
        pl.format("{} - {}", DATE, DATE + timedelta(6)),
    ],
    "1mo": [
        DATE,
        LAST_DAY,
        LAST_DAY.dt.add_business_days(0, roll="backward"),
        DATE.dt.strftime("%b-%y"),
        DATE.cast(pl.Datetime).dt.replace_time_zone("Europe/Berlin").dt.convert_time_zone("UTC"),
    ],
}


def in_some_layout(days, rng):
    period = rng.choice(list(LABELS))
    rows = days.group_by(DATE.dt.truncate(period), *IDS).sum().sort("date", *IDS)
    layout = rng.choice(["long", "shuffled", "totals", "wide", "two columns"])
    if layout == "two columns" and period != "1d":
        part = DATE.dt.week().alias("week") if period == "1w" else DATE.dt.month().alias("month")
        return rows.with_columns(part, year=2024).drop("date")
    if layout == "totals":
        sums = rows.group_by("date", "item_id").agg(
            pl.sum("quantity"), consignee_id=pl.lit("All stores")
        )
        rows = pl.concat([rows, sums], how="diagonal").sort("date", *IDS)
    if layout == "wide" and period != "1d":
        header = rng.choice(["%Y-%m-%d", "%G-W%V" if period == "1w" else "%B %Y"])
        return rows.with_columns(DATE.dt.strftime(header)).pivot("date", index=IDS)
    rows = rows.with_columns(date=LABELS[period][rng.integers(len(LABELS[period]))])
    return rows.sample(fraction=1, shuffle=True, seed=0) if layout == "shuffled" else rows


@pytest.mark.parametrize("seed", range(40))
def test_the_demand_is_the_same_in_any_layout(tmp_path, seed):
    rng = np.random.default_rng(seed)
    days = pl.date_range(FIRST, STOP, closed="left", eager=True).to_frame("date")
    lines = pl.DataFrame({"item_id": ["01", "02"] * 3, "consignee_id": list("AABBCC")})
    days = days.join(lines, how="cross", maintain_order="left_right")
    days = days.with_columns(quantity=rng.poisson(np.tile(rng.uniform(2, 40, 6), 182)))
    form = rng.choice(["csv", "parquet"])
    getattr(in_some_layout(days, rng), f"write_{form}")(tmp_path / f"demand_history.{form}")

    settings = Settings(defaults=DEFAULTS)
    with plain_runner(settings.execution) as runner:
        found = check_and_estimate(ingest(str(tmp_path), {}), settings, read_clock(STOP), runner)[0]
    sold = days.group_by(IDS).agg(pl.sum("quantity")).sort("consignee_id", "item_id")["quantity"]
    assert found.lines["demand"].to_list() == pytest.approx((sold * 365 / 182).to_list(), rel=1e-6)
    assert {finding.code for finding in found.findings} <= {"total_row"}

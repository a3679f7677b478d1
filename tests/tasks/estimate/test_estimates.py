"""Estimates against hand calculations, and against the parameters of simulated demand."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import optimize
from consignflow.flows.models import choose_model
from consignflow.schemas.clock import read_clock
from consignflow.schemas.settings import Settings
from consignflow.tasks.estimate import estimate
from consignflow.tasks.ingest import ingest_frames
from consignflow.tasks.validate import validate

WEEKS_A_YEAR = 365 / 7


def estimated(rows, **settings):
    settings, inputs = Settings(history=settings), ingest_frames({"demand_history": rows}, {})
    checked = validate(inputs, settings, choose_model(settings).checks, read_clock(None))
    return estimate(checked.history, checked, settings, read_clock(None)).table.frame, checked


def weekly_means(sold, **options):
    return (estimated(history(sold, **options))[0]["demand"] / WEEKS_A_YEAR).to_list()


def test_weekly_totals_with_a_gap_and_a_return():
    lines, inputs = estimated(history([10, 14, 0, 12, -2, 14]))
    # The mean is 8; the squared distances are 4, 36, 64, 16, 100 and 36.
    assert lines["demand"].item() == pytest.approx(8 * WEEKS_A_YEAR)
    assert lines["weekly_demand_sd"].item() == pytest.approx((256 / 5) ** 0.5)
    assert "weekly totals" in inputs.history.note


def test_days_and_invoice_lines_lose_only_their_cut_off_week():
    days = history([100] * 3 + [1] * 21, step=1)
    for rows, grain, week in ((days, "daily totals", 7), (pl.concat([days] * 2), "invoice", 14)):
        lines, inputs = estimated(rows)
        assert lines["demand"].item() == pytest.approx(week * WEEKS_A_YEAR)
        assert grain in inputs.history.note


def test_monthly_totals():
    rows = history([1]).drop("date", "quantity")
    months = pl.DataFrame({"date": [date(2025, month, 1) for month in range(1, 13)]})
    rows = rows.join(months.with_columns(quantity=pl.col("date").dt.days_in_month()), how="cross")
    lines, inputs = estimated(rows)
    assert lines.select("demand", "weekly_demand_sd").row(0) == pytest.approx((365, 0), abs=1e-9)
    assert "monthly totals" in inputs.history.note
    assert [finding.code for finding in inputs.findings] == ["stale_history"]


def test_cut_off_totals_and_older_weeks_are_not_counted():
    assert weekly_means([20] + [100] * 10 + [30]) == pytest.approx([100])
    lines, _ = estimated(history([50] * 10 + [100] * 4), weeks=4)
    assert lines["demand"].item() == pytest.approx(100 * WEEKS_A_YEAR)


def test_silence_counts_only_where_it_can_be_real():
    steady, opened, outage = np.full((3, 4, 30), 10.0)
    opened[:, :12] = outage[:, 8:11] = 0
    now_and_then = np.tile([30.0, 0, 0], (4, 10))
    slow = np.vstack([steady[:3], np.eye(30)[25] * 30])
    sold = np.vstack([steady, opened, outage, now_and_then, slow])
    assert weekly_means(sold, per_consignee=4) == pytest.approx([10] * 19 + [1])


def test_recent_prices_are_weighted_by_quantity():
    rows = history([5] + [0] * 20 + [1, 3, -1]).with_columns(retail_price=pl.Series([9.0, 2, 4, 7]))
    assert estimated(rows)[0]["retail_price"].item() == 3.5


def test_dates_in_the_future_or_far_off_are_left_out():
    rows = history([10] * 40)
    strays = rows.head(2).with_columns(
        date=pl.Series([date(1999, 1, 1), date.today() + timedelta(days=40)])
    )
    lines, inputs = estimated(pl.concat([rows, strays]))
    assert lines["demand"].item() == pytest.approx(10 * WEEKS_A_YEAR)
    assert {finding.code for finding in inputs.findings} == {"future_date", "stray_date"}


def test_simulated_demand_is_recovered():
    sold = np.random.default_rng(0).gamma(4, 25, (400, 52))  # mean 100, deviation 50
    lines, _ = estimated(history(sold, per_consignee=20))
    assert lines["demand"].mean() == pytest.approx(100 * WEEKS_A_YEAR, rel=0.01)
    assert lines["weekly_demand_sd"].mean() == pytest.approx(50, rel=0.02)


def test_sparse_sales_add_up_to_the_years():
    rng = np.random.default_rng(1)
    sold = rng.poisson(rng.lognormal(-5, 1.2, (3000, 1)), (3000, 364))
    lines, _ = estimated(history(sold, step=1, per_consignee=100))
    assert lines["demand"].sum() == pytest.approx(sold.sum(), rel=0.02)
    assert lines["stopped"].mean() < 0.01


@pytest.mark.parametrize(("leave_out", "planned"), [([], 4), (["stopped", "short"], 2)])
def test_weak_lines_are_named_and_planned_unless_left_out(leave_out, planned):
    sold = np.full((4, 30), 100.0)
    sold[0] = 1000
    sold[2, 20:] = sold[3, :26] = 0
    settings = {"defaults": DEFAULTS, "history": {"leave_out": leave_out}}
    result = optimize(demand_history=history(sold, per_consignee=4), settings=settings)
    assert result.parameters.height == planned
    assert result.data_issues.filter(table="lines").select("code", "key").rows() == [
        ("stopped_selling", "consignee_id=C00000, item_id=00002"),
        ("short_history", "consignee_id=C00000, item_id=00003"),
    ]


def test_lines_decides_what_is_planned_and_its_values_win():
    rows = history(np.full((3, 20), 7.0), per_consignee=3).with_columns(retail_price=12.0)
    lines = {"item_id": ["00000", "00001"], "consignee_id": "C00000", "demand": [500, None]}
    result = optimize(demand_history=rows, lines=lines, settings={"defaults": DEFAULTS})
    assert result.parameters["demand"].to_list() == pytest.approx([500, 365])
    assert result.parameters["from_history"].to_list() == [
        "retail_price, weekly_demand_sd",
        "demand, retail_price, weekly_demand_sd",
    ]
    assert result.parameter_sources.filter(parameter="demand").select("source", "lines").rows() == [
        ("lines", 1),
        ("demand_history", 1),
    ]
    assert result.data_issues["code"].to_list() == ["unused_row"]

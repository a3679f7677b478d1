"""The scorecard over successive runs, against hand calculations.

The forecast is stated, and differs from run to run, so each row shows which run it is from.
"""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow import optimize
from consignflow.tasks.report.on_calendar.scorecard import scorecard_weeks
from consignflow.tasks.scorecard import rows

pytestmark = pytest.mark.slow
MONDAY = date(2026, 3, 2)


def on(day):
    return MONDAY + timedelta(day)


def night(day, rate, previous, *, late=0, **tables):
    """Two consignees sell 12 a day and are forecast `rate`. The second reports `late` days late.

    They hold so much that only an order of 10 × `rate` arrives, on Wednesday 11 March.
    """
    sales = history(np.full((2, 140), 12), 1, last=on(day - 1))
    sales = sales.filter((pl.col("consignee_id") == "C00000") | (pl.col("date") < on(day - late)))
    lines = pl.DataFrame({"item_id": "00000", "consignee_id": ["C00000", "C00001"]})
    settings = {"calendar": {"days": [7]}, "schedule": {"weeks": 4}, "defaults": DEFAULTS}
    return optimize(
        lines=lines.with_columns(demand=365.0 * rate),
        demand_history=sales,
        stock=lines.with_columns(date=on(day), on_hand=5000.0),
        open_orders=lines.with_columns(date=on(9), quantity=10.0 * rate) if day <= 9 else None,
        settings=settings | {"planning": {"as_of": on(day)}},
        previous=previous,
        **tables,
    )


def weeks(result, consignee="C00000"):
    card = result.scorecard.filter(consignee_id=consignee)
    figures = card.select("date", pl.col("forecast", "sold", "planned").round(6))
    return {(monday - MONDAY).days: tuple(rest) for monday, *rest in figures.rows()}


def test_each_week_keeps_the_last_plan_before_it(monkeypatch):
    monkeypatch.setattr(rows, "_LINES_AT_ONCE", 1)
    friday = night(-3, 10, None)
    assert list(weeks(friday)) == [0, 7, 14, 21, 28]
    assert weeks(friday)[7] == (70, None, 100)
    assert weeks(friday)[21] == (70, None, None)  # the schedule ends in this week

    monday = night(0, 12, night(0, 11, friday))
    tuesday = night(1, 13, monday)
    assert [weeks(tuesday)[day] for day in (0, 7)] == [(84, None, 0), (91, None, 130)]

    after_a_gap = night(22, 14, tuesday, late=2)
    assert [weeks(after_a_gap)[day] for day in (0, 7, 14, 21, 28)] == [
        (84, 84, 0),
        (91, 84, 130),
        (91, 84, 0),
        (91, None, 0),
        (98, None, 0),
    ]
    assert weeks(after_a_gap, "C00001")[14] == (91, None, 0)  # its Sunday is missing
    assert after_a_gap.scorecard["delivered"].count() == 0

    months_on = night(99, 15, after_a_gap)
    assert list(weeks(months_on)) == [*range(7, 57, 7), *range(105, 134, 7)]
    assert weeks(months_on, "C00001")[14] == (91, 84, 0)

    afresh = night(1, 13, replace(monday, scorecard=pl.DataFrame()))
    assert min(weeks(afresh)) == 7


def test_delivered_is_the_deliveries_of_finished_weeks():
    moves = {
        "date": [on(day) for day in (8, 13, 9, 21)],
        "kind": ["delivery", "delivery", "return", "delivery"],
        "quantity": [60, 24, 5, 12],
    }
    moves = pl.DataFrame(moves).with_columns(item_id=pl.lit("00000"), consignee_id=pl.lit("C00000"))
    card = night(22, 10, night(0, 10, None), goods_movements=moves).scorecard
    begun = card.filter(pl.col("date") <= on(21))
    # The first week lies before the records, and the fourth is not over.
    assert begun["delivered"].to_list() == [None, 84, 0, None, None, 0, 0, None]


def test_planned_is_what_the_deliveries_bring_and_weekly_totals_are_spread():
    sales = history([[70] * 19 + [140, 210]], last=on(3))  # weeks from Thursday
    settings = {"calendar": {"days": [7]}, "schedule": {"weeks": 6}, "defaults": DEFAULTS}
    first = second = None
    for day in (0, 14):
        first, second = (
            second,
            optimize(
                demand_history=sales.filter(pl.col("date") <= on(day - 7)),
                settings=settings | {"planning": {"as_of": on(day)}},
                previous=second,
            ),
        )
    arriving = first.deliveries.filter(pl.col("date").is_between(on(7), on(13)))["quantity"].sum()
    assert weeks(second)[7][2] == pytest.approx(arriving) and arriving > 0
    assert weeks(second)[0][1] == pytest.approx(140 * 3 / 7 + 210 * 4 / 7)
    assert weeks(second)[7][1] is None


def test_the_report_sums_up_the_finished_weeks(tmp_path):
    assert scorecard_weeks(tmp_path) is None
    card = {
        "date": [on(0), on(7), on(14)],
        "forecast": [70.0, 70.0, 70.0],
        "sold": [84.0, 63.0, None],
        "planned": [120.0, 0.0, 50.0],
        "delivered": [96.0, 24.0, None],
    }
    pl.DataFrame(card).write_parquet(tmp_path / "scorecard.parquet")
    found = scorecard_weeks(tmp_path)
    assert [week["date"] for week in found["weeks"]] == [on(7), on(0)]
    shares = [found["total"][name] for name in ("error", "bias", "carried_out")]
    assert shares == pytest.approx([21 / 147, -7 / 147, 0.8])

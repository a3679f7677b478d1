"""A stock count keeps its time of day. The expected seconds are worked out by hand."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from consignflow.tasks.ingest.in_memory import ingest_frames


def stock_counted(when):
    stock = {"date": [when], "item_id": "a", "consignee_id": "s", "on_hand": 1}
    return ingest_frames({"stock": stock}, {}).tables["stock"].frame


@pytest.mark.parametrize(
    ("when", "seconds"),
    [
        ("2026-12-20 06:00", 21_600),
        ("2026-12-20T22:00:30.5+01:00", 79_230.5),
        ("20261220T0615", 22_500),
        ("12/20/2026 6:30 PM", 66_600),
        ("Dec 20, 2026 12:05:00 a.m.", 300),
        (46376.75, 64_800),
        (datetime(2026, 12, 20, 13, tzinfo=ZoneInfo("Asia/Tokyo")), 46_800),
    ],
)
def test_a_count_keeps_the_time_as_written(when, seconds):
    assert stock_counted(when).select("date", "time_of_day").row(0) == (date(2026, 12, 20), seconds)


@pytest.mark.parametrize("when", ["20 Dec 2026", 46376, date(2026, 12, 20), datetime(2026, 12, 20)])
def test_a_plain_date_has_no_time(when):
    assert "time_of_day" not in stock_counted(when).columns

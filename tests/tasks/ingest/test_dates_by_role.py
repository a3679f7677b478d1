"""Every dated table reads labels and stamps in UTC. Expected days are read off a calendar."""

from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from consignflow.tasks.ingest import ingest_frames

IDS = {"item_id": "a", "consignee_id": "x"}


def read(name, **columns):
    """Give the table's frame in the order given, and the codes of the findings."""
    inputs = ingest_frames({name: columns}, {})
    return inputs.tables[name].frame.sort("row"), [finding.code for finding in inputs.findings]


def span(first, last):
    frame, codes = read("events", first_date=[first], **({"last_date": [last]} if last else {}))
    return " ".join(str(day) for day in frame.select("first_date", "last_date").row(0)), codes


def in_utc(day, zone, clock=time()):
    return datetime.combine(day, clock, ZoneInfo(zone)).astimezone(UTC)


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        ("2026-04", "2026-04", "2026-04-01 2026-04-30"),
        ("2026-04", "NULL", "2026-04-01 2026-04-30"),
        ("Februar 2028", None, "2028-02-01 2028-02-29"),
        ("KW 3/2027", "2027-W04", "2027-01-18 2027-01-31"),
        ("Q4 2026", None, "2026-10-01 2026-12-31"),
        (date(2026, 4, 15), "May 2026", "2026-04-15 2026-05-31"),
        ("2026-04", "15/04/2026", "2026-04-01 2026-04-15"),
        ("18.01.2027 - 25.01.2027", None, "2027-01-18 2027-01-25"),
        ("01/02/2027", "01/13/2027", "2027-01-02 2027-01-13"),
        ("2026-04-01", "NULL", "2026-04-01 None"),
    ],
)
def test_a_label_covers_its_whole_period(first, last, expected):
    assert span(first, last) == (expected, [])


def test_labels_that_may_mean_something_else_are_named():
    assert span("202604", None) == ("2026-04-01 2026-04-30", ["weeks_or_months"])
    assert span("Apr-26", None) == ("2026-04-01 2026-04-30", ["weeks_or_months"])
    assert span("25-Dec", "2026-12-26") == ("None 2026-12-26", ["not_a_date"])


@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo", "America/Denver", "UTC"])
@pytest.mark.parametrize("last", [date(2027, 1, 24), date(2027, 6, 6)])
def test_one_event_in_utc(zone, last, typed):
    stamps = in_utc(date(2027, 1, 18), zone), in_utc(last, zone, time(23, 59, 59))
    cells = stamps if typed else [f"{stamp:%Y-%m-%dT%H:%M:%S}.000Z" for stamp in stamps]
    assert span(*cells) == (f"2027-01-18 {last}", [])


@pytest.mark.parametrize(
    ("stamps", "days", "codes"),
    [
        ("04T23:00:00Z", [5], []),
        ("04T23:00:00Z 08", [5, 8], []),
        ("04T15:00:00Z 05T15:00:00Z 07T15:00:00Z", [5, 6, 8], []),
        ("04T15:00:00Z", [4], ["maybe_midnight"]),
        ("04T23:00:00Z 06T05:00:00Z", [4, 6], ["maybe_midnight"]),
        ("04T09:00:00Z 05T14:30:00Z 06T16:00:00Z", [4, 5, 6], []),
        ("04T23:00:00", [4], []),
    ],
)
@pytest.mark.parametrize("name", ["open_orders", "open_runs"])
def test_movements_in_utc(name, stamps, days, codes):
    ids = IDS if name == "open_orders" else {"item_id": "a"}
    frame, found = read(name, date=[f"2027-01-{s}" for s in stamps.split()], quantity=1, **ids)
    assert (frame["date"].dt.day().to_list(), found) == (days, codes)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_an_apostrophe_guards_a_number_or_groups_its_digits(dtype):
    cells = pl.Series(["'123", "'-5", "1'234", "'1'234.5", "’7"], dtype=dtype)
    frame, codes = read("stock", on_hand=cells, **IDS)
    assert (frame["on_hand"].to_list(), codes) == ([123, -5, 1234, 1234.5, 7], [])

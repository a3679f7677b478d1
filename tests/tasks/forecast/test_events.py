"""Events that overlap, lack an end or are too large. Expected factors are worked out by hand."""

from datetime import date, timedelta

import polars as pl
import pytest
from histories import DEFAULTS, history

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.findings import InputError
from consignflow.schemas.periods import as_day
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.calendars.events import event_factors
from consignflow.tasks.ingest import ingest_frames

TODAY = date(2026, 1, 5)
SALES = history([[50] * 20] * 4, per_consignee=2, last=TODAY - timedelta(7))
TEA, JAM, NORTH, SOUTH = "00000", "00001", "C00000", "C00001"
LINES = pl.DataFrame({"consignee_id": [NORTH, NORTH, SOUTH, SOUTH], "item_id": [TEA, JAM] * 2})
SCHEMA = {"first_date": pl.Date, "last_date": pl.Date, "factor": pl.Float64} | dict.fromkeys(
    ("name", "item_id", "consignee_id"), pl.String
)


def event(first, last, factor, name=None, item=None, store=None):
    end = None if last is None else TODAY + timedelta(last)
    return TODAY + timedelta(first), end, factor, name, item, store


def findings(rows, accept=()):
    given = {"calendar": {}, "defaults": DEFAULTS, "sources": {"events": {"accept": list(accept)}}}
    settings = parse_settings(given, "settings", {})
    frames = {"demand_history": SALES, "events": pl.DataFrame(rows, SCHEMA, orient="row")}
    inputs = ingest_frames(frames, settings.sources)
    try:
        with plain_runner(settings.execution) as runner:
            found = check_and_estimate(inputs, settings, read_clock(TODAY), runner)[0].findings
    except InputError as error:
        found = error.findings
    return [(f.severity, f.code, f.count) for f in found if f.table == "events"]


def test_rows_of_one_name_count_once_and_the_most_specific_holds():
    rows = [
        event(0, 2, 2, "Offer", TEA),
        event(1, 3, 2, " offer", TEA),
        event(2, 2, 5, "Offer", TEA),
        event(1, 4, 1.5, "OFFER", TEA, SOUTH),
        event(0, 4, 3, "Offer"),
        event(3, 3, 10, "Fair", store=NORTH),
    ]
    events = pl.DataFrame(rows, SCHEMA, orient="row")
    factors, pattern = event_factors(events, LINES, as_day(TODAY), as_day(TODAY) + 6)
    assert factors[pattern].tolist() == [
        [2, 2, 5, 20, 3, 1], [3, 3, 3, 30, 3, 1], [2, 1.5, 1.5, 1.5, 1.5, 1], [3, 3, 3, 3, 3, 1],
    ]  # fmt: skip


@pytest.mark.parametrize("name", ["Fe\u0302te sale", "Fête\u00a0sale", "Fête  sale\u200b"])
def test_names_that_look_alike_are_one_event(name):
    """By hand: the shared day is doubled once, not twice."""
    rows = [event(0, 1, 2, "Fête sale"), event(1, 2, 2, name)]
    events = pl.DataFrame(rows, SCHEMA, orient="row")
    factors, _ = event_factors(events, LINES, as_day(TODAY), as_day(TODAY) + 4)
    assert factors.tolist() == [[2, 2, 2, 1]]


@pytest.mark.parametrize(
    ("rows", "severity", "code", "count"),
    [
        ([event(9, None, 0)], "error", "open_ended", 1),
        ([event(9, None, 0, store=at) for at in (NORTH, SOUTH)], "error", "open_ended", 2),
        ([event(9, None, 0, "Easter Monday", store=NORTH)], "warning", "open_ended", 1),
        ([event(9, None, 2, "Offer", TEA)], "warning", "open_ended", 1),
        ([event(at, None, 0, store=NORTH) for at in (9, 30)], "warning", "open_ended", 1),
        ([event(-21, None, 0, store=NORTH)], "warning", "open_ended", 1),
        ([event(0, 6, 20)], "warning", "large_factor", 1),
        ([event(0, 6, 2, item=TEA), event(6, 9, 2, store=NORTH)], "warning", "repeated_rows", 2),
    ],
)
def test_doubtful_events_are_named_until_accepted(rows, severity, code, count):
    assert findings(rows) == [(severity, code, count)]
    assert findings(rows, [code]) == []


def test_ordinary_events_are_not_named():
    rows = [
        event(9, None, 0, "Store closes", store=NORTH),
        event(-21, None, 0, "Delisted", JAM),
        event(0, None, 0.9, "Price rise", TEA),
        event(0, 6, 2, item=TEA),
        event(7, 9, 2, item=TEA),
        event(0, 6, 2, item=JAM),
        *(event(at, 30, 9, "Offer") for at in range(20, 26)),
    ]
    assert findings(rows) == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", [-30, 3])
def test_factors_beyond_the_limit_are_refused(first):
    def rises(item, store):
        return [event(first, first + 6, 6, f"{item}{store}{n}", item, store) for n in (1, 2)]

    assert findings([event(first, first, 1e300)]) == [("error", "out_of_range", 1)]
    meeting = [*rises(TEA, None), *rises(None, NORTH), event(20, 21, 2)]  # 6 ** 4 is 1,296
    assert findings(meeting) == [("error", "out_of_range", 4)]
    assert findings([*rises(TEA, SOUTH), *rises(None, NORTH)]) == []

"""Expected days are read off the countries' published calendars."""

from datetime import date, timedelta

import numpy as np
import pytest
from histories import DEFAULTS
from holidays import country_holidays

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.errors import SettingsError
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.calendars.holiday_checks import check_holidays
from consignflow.tasks.ingest import ingest
from consignflow.tasks.plan.context import working_days


def schedule(**given):
    return parse_settings({"calendar": {}, "schedule": given}, "settings").schedule


def numbers(*days):
    return np.array(days, "datetime64[D]").astype(np.int64)


def warned(today, **given):
    findings = []
    check_holidays(schedule(**given), date.fromisoformat(today), findings)
    return {finding.code: finding.message for finding in findings}


@pytest.mark.parametrize(
    ("given", "closed", "worked"),
    [
        ({"holidays": "SE"}, ["2026-06-19", "2026-12-24", "2026-12-31"], ["2026-04-30"]),
        ({"holidays": "JP"}, ["2026-12-31", "2026-01-02"], ["2026-12-25"]),
        ({"holidays": "AT"}, ["2026-04-06"], ["2026-04-03"]),  # only banks close on Good Friday
        ({"holidays": "DE-BY"}, ["2026-01-06"], ["2026-11-18"]),  # only schools close
        ({"holidays": "sa"}, ["2026-10-09", "2026-10-10"], ["2026-10-11"]),
        ({"holidays": "MY-03"}, ["2026-10-09"], ["2026-10-11"]),  # Kelantan rests on Fridays
        ({"holidays": "HK"}, ["2026-10-10"], ["2026-10-09"]),
        ({"holidays": "SA", "working_days": ["fri"]}, ["2026-10-11"], ["2026-10-09"]),
        ({"holidays": "SE", "open": ["2026-12-24"]}, ["2026-12-25"], ["2026-12-24"]),
    ],
)
def test_the_days_that_a_country_works(given, closed, worked):
    working = working_days(schedule(**given), numbers("2026-01-01")[0])
    assert not working.is_open(numbers(*closed)).any()
    assert working.is_open(numbers(*worked)).all()


def test_moves_stop_at_open_days_as_a_walk_from_day_to_day_does():
    opened = [date(2026, 10, 18), date(2026, 10, 10), date(2026, 10, 10), date(2026, 10, 14)]
    closed = [date(2026, 10, 9), date(2026, 10, 19)]
    month = [date(2026, 10, 1) + timedelta(n) for n in range(30)]
    worked = [d for d in month if d in opened or (d.weekday() < 5 and d not in closed)]
    working = working_days(schedule(open=opened, closed=closed), numbers(month[0])[0])
    later = [min(w for w in worked if w >= day) for day in month]
    earlier = [max(w for w in worked if w <= day) for day in month]
    assert working.on_or_after(numbers(*month)).tolist() == numbers(*later).tolist()
    assert working.on_or_before(numbers(*month)).tolist() == numbers(*earlier).tolist()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"open": ["2026-10-10"], "closed": [date(2026, 10, 10)]}, "both open and closed.*10-10"),
        ({"open": ["10.10.2026"]}, "year-month-day"),
        ({"open": date(2026, 10, 10)}, "write a list"),
    ],
)
def test_bad_open_days_are_refused(given, expected):
    with pytest.raises(SettingsError, match=expected):
        schedule(**given)


@pytest.mark.parametrize(
    ("place", "today", "code", "said", "remedy"),
    [
        ("GB", "2027-03-22", "regional_holidays", "ENG, NIR, SCT, WLS", {"holidays": "GB-ENG"}),
        ("GB", "2027-03-22", "regional_holidays", "03-29 Easter Monday", {"open": ["2027-03-29"]}),
        ("DK", "2026-12-07", "optional_holidays", "Christmas Eve", {"closed": ["2026-12-24"]}),
        ("CN", "2026-10-08", "make_up_days", "2026-10-10", {"open": ["2026-10-10"]}),
        ("AL", "2040-12-01", "estimated_holidays", "Eid al-Adha", {"closed": ["2040-12-14"]}),
        ("LK", "2060-03-01", "holidays_unknown", "no holidays", {"closed": ["2060-04-13"]}),
        ("IN-DL", "2060-06-01", "holidays_unknown", "only some", {"closed": ["2060-11-01"]}),
    ],
)
def test_what_is_uncertain_is_said_until_it_is_decided(place, today, code, said, remedy):
    given = {"holidays": place, "weeks": 1}
    assert said in warned(today, **given)[code]
    assert code not in warned(today, **given | remedy)


def test_a_year_whose_bridge_days_are_not_yet_decreed():
    last = max(country_holidays("CN", years=range(2026, 2060)).weekend_workdays).year
    assert "bridge days" in warned(f"{last + 1}-03-01", holidays="CN")["holidays_unknown"]
    assert "holidays_unknown" not in warned(f"{last}-03-01", holidays="CN")


def test_validation_gives_the_warnings(tmp_path):
    (tmp_path / "lines.csv").write_text("item_id,consignee_id,demand\nb,x,3650\n")
    given = {"calendar": {}, "schedule": {"holidays": "GB"}, "defaults": DEFAULTS}
    settings, clock = parse_settings(given, "settings"), read_clock(date(2027, 3, 1))
    with plain_runner(settings.execution) as runner:
        checked = check_and_estimate(ingest(str(tmp_path), {}), settings, clock, runner)[0]
    assert [finding.code for finding in checked.findings] == ["regional_holidays"]


def test_nothing_is_said_of_days_that_do_not_bear_on_the_plan():
    assert not warned("2027-04-05", holidays="GB", weeks=6)  # the parts next differ on 12 July
    assert not warned("2027-03-22", holidays="GB", weeks=1, working_days=["tue"])
    assert not warned("2026-12-21", holidays="SE", weeks=52)
    assert not warned("2026-12-21", holidays="DE-NI", weeks=52)

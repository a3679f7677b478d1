"""A plan that ships nothing, or far too much. The two lines sell 10 units a day each."""

from datetime import date, timedelta

import polars as pl
import pytest
from histories import DEFAULTS, history
from support import run, write_tables

from consignflow import optimize

TODAY = date(2026, 1, 5)
SALES = history([[70] * 20] * 2, per_consignee=2, last=TODAY - timedelta(7))
LINES = SALES.select("item_id", "consignee_id").unique(maintain_order=True)


def alarms(on_hand, factor=1, weeks=None, interval=7, **defaults):
    settings = {
        "planning": {"as_of": TODAY},
        "calendar": {"days": [interval]},
        "defaults": DEFAULTS | defaults,
    } | ({"schedule": {"weeks": weeks}} if weeks else {})
    issues = optimize(
        demand_history=SALES,
        stock=None if on_hand is None else LINES.with_columns(on_hand=on_hand),
        events=[{"first_date": TODAY, "last_date": TODAY + timedelta(99), "factor": factor}],
        settings=settings,
    ).data_issues
    return issues.filter(pl.col("code").str.starts_with("ships_"))["code"].to_list()


@pytest.mark.slow
@pytest.mark.parametrize("weeks", [None, 8])
@pytest.mark.parametrize(
    ("on_hand", "factor", "expected"),
    [
        (100, 1, []),
        (0, 1, []),
        (300, 1, []),
        (100, 0, ["ships_nothing"]),
        (None, 0, ["ships_nothing"]),
        (100_000, 1, ["ships_nothing"]),
        (100, 9, ["ships_too_much"]),
    ],
)
def test_only_an_absurd_plan_is_named(weeks, on_hand, factor, expected):
    assert alarms(on_hand, factor, weeks) == expected


@pytest.mark.slow
def test_a_closure_that_begins_later_is_among_the_causes():
    """The stock lasts until the closure, so today's levels are ordinary and nothing is shipped."""
    issues = optimize(
        demand_history=SALES,
        stock=LINES.with_columns(on_hand=200),
        events=[
            {"first_date": TODAY + timedelta(11), "last_date": date(2026, 12, 31), "factor": 0}
        ],
        settings={
            "planning": {"as_of": TODAY},
            "calendar": {"days": [7]},
            "schedule": {"weeks": 8},
            "defaults": DEFAULTS,
        },
    ).data_issues
    assert "Check events," in issues.filter(code="ships_nothing")["message"].item()


@pytest.mark.parametrize("on_hand", [0, 800])
def test_a_short_schedule_may_hold_a_long_intervals_goods_or_none(on_hand):
    assert alarms(on_hand, weeks=1, interval=56) == []


@pytest.mark.slow
def test_the_summary_the_alert_and_the_report_begin_with_it(inbox, tmp_path, out):
    tables = {"lines": LINES.with_columns(demand=3650), "stock": LINES.with_columns(on_hand=1e5)}
    defaults = "".join(f"{name} = {value}\n" for name, value in DEFAULTS.items())
    settings = f'[calendar]\ndays = [7]\n[defaults]\n{defaults}[alerts]\nurl_env = "ALERT_URLS"\n'
    result = run(write_tables(tmp_path / "in", tables, settings=settings), out)
    (message,) = inbox
    for text in (result.stdout, message["message"]):
        assert text.startswith("CHECK BEFORE USE: the plan ships nothing")
    assert "sell 140 in as many days" in message["message"]
    assert message["title"].endswith("check the plan before use")
    page = (out / "latest" / "report.html").read_text()
    assert page.index("the plan ships nothing") < page.index('class="tiles')

"""The remedies of exceptions, followed as a planner would. All figures are worked out by hand.

Each line sells 10 a day, and is delivered on Thursdays after 2 days on the road. Today is Monday.
"""

from datetime import date

import pytest
from schedule_networks import DEFAULTS, planned


def march(day):
    return date(2026, 3, day)


def night(stocks, firm=(), given=None, **more):
    lines = {name: {"consignee_id": name, "item_id": "tea"} for name in stocks}
    tables = {
        "lines": list(lines.values()),
        "consignees": [{"consignee_id": name, "first_delivery": march(12)} for name in stocks],
        "stock": [lines[name] | {"date": march(2), "on_hand": n} for name, n in stocks.items()],
        "consignor_stock": [{"item_id": "tea", "on_hand": 5000}],
        "firm_deliveries": [lines["a"] | {"date": day, "quantity": n} for day, n in firm],
    }
    defaults = {name: value for name, value in DEFAULTS.items() if name != "fill_rate"}
    defaults |= {"demand": 3650, "wholesale_price": 5, "setup_cost": 20, "lead_time_days": 2}
    settings = {
        "calendar": {"days": [7]},
        "schedule": {"weeks": 3, "extra_deliveries": False},
        "planning": {"as_of": march(2), "unmet_demand": "lost"},
        "defaults": defaults | (given or {}),
    }
    return planned(tables | more, settings)


def messages(result):
    return dict(result.exceptions.select("kind", "message").rows())


def test_less_than_a_unit_short_is_no_exception():
    assert messages(night({"a": 29.5})) == {}


def test_the_firm_delivery_that_is_proposed_ends_the_stock_out():
    assert messages(night({"a": 20}))["runs_out"].endswith(
        "Put 10 units for 2026-03-04 in firm_deliveries: they leave on 2026-03-02."
    )
    assert messages(night({"a": 20}, [(march(4), 10)])) == {}


def test_where_nothing_can_come_in_time_both_consignees_are_told_of_each_other():
    found = messages(night({"a": 0, "b": 2000}, given={"lead_time_days": 3}))
    assert "Nothing can come in time: not before 2026-03-05. b has 1970 units" in found["runs_out"]
    assert "moved to a, which will be 30 units short" in found["excess"]


@pytest.mark.parametrize(
    ("day", "units", "given", "said"),
    [
        (3, 10, {}, "The lead time can no longer be kept: date it 2026-03-04"),
        (7, 10, {}, "the next working day is 2026-03-09"),
        (5, 70, {"pack_size": 12}, "as 72 units would be"),
        (5, 70, {"min_delivery": 80}, "send 80 units, or 0"),
        (5, 250, {"max_stock": 200}, "50 units over max_stock"),
    ],
)
def test_a_firm_delivery_says_which_limit_it_breaks(day, units, given, said):
    message = messages(night({"a": 30}, [(march(day), units)], given))["firm_breaks_limit"]
    assert said in message
    assert message.count(". ") == 1


def test_a_firm_delivery_shares_the_storage():
    shop = {"consignee_id": "a", "first_delivery": march(12), "storage_capacity": 400}
    result = night({"a": 30}, [(march(5), 250)], {"unit_space": 2}, consignees=[shop])
    assert "100 units of space beyond storage_capacity" in messages(result)["firm_breaks_limit"]


def test_a_promise_that_cannot_be_supplied_is_named():
    empty = {"consignor_stock": [{"item_id": "tea", "on_hand": 0}]}
    order = {"consignee_id": "a", "item_id": "tea", "date": march(6), "quantity": 70}
    for kind, more in [
        ("firm delivery", {"firm": [(march(6), 70)]}),
        ("open order", {"open_orders": [order]}),
    ]:
        result = night({"a": 300}, given={"production_notice_days": 7}, **empty, **more)
        message = messages(result)["short_at_consignor"]
        assert f"too little on 2026-03-04 for the {kind} of 2026-03-06" in message
        assert "Order the next run by 2026-03-02" in message


def test_a_closure_for_good_ends_that_consignees_profit():
    closes = {"first_date": march(16), "consignee_id": "a", "factor": 0}
    result = night({"a": 30, "b": 30}, events=[closes])
    ended, by, profit = result.run.select("ending_profit", "ending_by", "profit").row(0)
    assert (ended, by) == (pytest.approx(profit / 2), march(16))

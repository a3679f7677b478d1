"""The next top-ups, by hand."""

from datetime import date, timedelta

from histories import DEFAULTS

from consignflow import optimize

TODAY = date.today()


def day(offset):
    return TODAY + timedelta(days=offset)


def test_quantities_dates_and_findings():
    lines = {"item_id": list("abcde"), "consignee_id": "x", "demand": 3650}
    stock = {
        "date": [day(-9), day(-1), day(0), day(0), day(-10), day(0)],
        "item_id": list("aabcdz"),
        "consignee_id": "x",
        "on_hand": [1, 100, 500, -3, 300, 1],
        "on_order": [None, 20, None, None, None, None],
    }
    terms = {"first_delivery": day(-19), "pack_size": 12, "lead_time_days": 6.5}
    settings = {"calendar": {"days": [14]}, "defaults": DEFAULTS | terms}
    result = optimize(lines=lines, stock=stock, settings=settings)
    # Deliveries fall on days -5 and 9, and the latter leaves on day 2. The level is 205.
    assert result.top_ups.select("date", "dispatch_date").unique().rows() == [(day(9), day(2))]
    assert result.top_ups.select("item_id", "quantity", "runs_out_first").rows() == [
        ("a", 120, False),  # 120 less 30 sold leaves 115 to fill
        ("b", 0, False),
        ("c", 216, True),
        ("d", 36, False),  # 300 less 120 sold leaves 25 to fill
    ]
    assert result.data_issues["code"].to_list() == [
        "old_count",
        "negative_stock",
        "unused_row",
        "no_count",
    ]

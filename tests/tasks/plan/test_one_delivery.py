"""The delivery that docs/schedule-method.md follows. Its figures are worked out by hand there."""

from datetime import date

from schedule_networks import DEFAULTS, planned


def test_one_delivery_from_the_count_to_the_load_list():
    line, today = {"consignee_id": "shop", "item_id": "tea"}, date(2026, 3, 2)
    given = {"demand": 3650, "wholesale_price": 5, "setup_cost": 20, "pack_size": 12}
    given |= {"lead_time_days": 2, "production_notice_days": 5}
    tables = {
        "lines": [line],
        "consignees": [{"consignee_id": "shop", "first_delivery": date(2026, 3, 5)}],
        "stock": [line | {"date": today, "on_hand": 45}],
        "open_orders": [line | {"date": date(2026, 3, 3), "quantity": 20}],
        "consignor_stock": [{"item_id": "tea", "on_hand": 24}],
    }
    defaults = {name: value for name, value in DEFAULTS.items() if name != "fill_rate"} | given
    settings = {"calendar": {"days": [7]}, "schedule": {}, "planning": {"as_of": today}}
    result = planned(tables, settings | {"defaults": defaults})
    first = result.deliveries.select("dispatch_date", "date", "stock_before", "quantity").row(0)
    assert first == (date(2026, 3, 3), date(2026, 3, 5), 35, 24)
    extra = result.deliveries.select("dispatch_date", "date", "kind", "quantity").row(1)
    assert extra == (date(2026, 3, 9), date(2026, 3, 11), "extra", 12)
    assert result.exceptions.select("kind", "date", "units").rows() == [
        ("short_at_consignor", date(2026, 3, 3), 12),
        ("runs_out", date(2026, 3, 10), 1),
    ]

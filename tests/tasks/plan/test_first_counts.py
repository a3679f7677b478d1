"""Days that were placed with no stock counts are not kept once there are some."""

from datetime import date

from histories import DEFAULTS

from consignflow import optimize

LINES = {"item_id": "a", "consignee_id": list("uvwxyz"), "demand": 3650}
SETTINGS = {
    "planning": {"as_of": date(2026, 3, 2)},
    "calendar": {"days": [56]},
    "schedule": {},
    "defaults": DEFAULTS,
}


def test_the_first_counts_place_the_days_as_a_first_run_would():
    stock = {"item_id": "a", "consignee_id": list("uvwxyz"), "on_hand": [900] * 5 + [90]}
    trial = optimize(lines=LINES, settings=SETTINGS)
    fresh, after = (
        optimize(lines=LINES, stock=stock, settings=SETTINGS, previous=run) for run in (None, trial)
    )
    days = [run.next_deliveries["regular_date"].to_list() for run in (trial, fresh, after)]
    assert days[0] != days[1] == days[2]

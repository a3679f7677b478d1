"""Warnings on plans that are optimal and absurd."""

import pytest
from histories import DEFAULTS

from consignflow import optimize


@pytest.mark.parametrize(
    ("demand", "defaults", "expected"),
    [
        (100, {}, {}),
        (2, {"setup_cost": 500}, {"loses_money": "[calendar]", "mostly_limited": "max_cycle_days"}),
        (
            100,
            {"order_cost": 5000},
            {"loses_money": "order_cost", "mostly_limited": "at max_cycle"},
        ),
        (100, {"material_cost": 11}, {"loses_money": "material_cost", "sold_below_cost": "below"}),
        (9000, {}, {"many_setups": "each of its 20 lines"}),
    ],
)
def test_the_cause_is_named(demand, defaults, expected):
    lines = {"item_id": "milk", "consignee_id": list(range(20)), "demand": demand}
    result = optimize(lines=lines, settings={"defaults": DEFAULTS | defaults})
    messages = dict(result.data_issues.select("code", "message").rows())
    assert messages.keys() == expected.keys()
    assert all(words in messages[code] for code, words in expected.items())
    assert result.run["warnings"].item() == len(expected)

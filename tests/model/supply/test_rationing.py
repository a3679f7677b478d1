"""Fair shares by equal run-out times, worked out by hand.

Two lines sell 10 and 30 a day, and are to get a week's sales on days 0 and 7. The first has 20
units left at each delivery, the second none. The consignor has plenty from day 7 on.
"""

import numpy as np
import pytest

from consignflow.model.supply.rationing import ration
from consignflow.model.supply.records import Horizon, Visits
from consignflow.model.working_days import WorkingDays

TODAY = 20_514


def rationed(at_hand, is_lost=False, room=0.0, **changes):
    day = TODAY + np.array([0, 0, 7, 7])
    by_line = {"line": [0, 1], "item": 0, "rate": [10.0, 30.0], "quantity": [70.0, 210.0]}
    by_line |= {"stock_before": [20.0, 0.0], "lowest": [20.0, 0.0], "unmet": 0.0, "pack": 0.0}
    by_line |= {"max_stock": np.inf, "store": -1, "unit_space": 1.0}
    by_line |= {"is_optional": False, "is_tight": False, "is_firm": False}
    by_line |= {"priority": np.inf, "min_delivery": 0.0} | changes
    visits = Visits(dispatch=day, arrival=day, **{k: np.resize(v, 4) for k, v in by_line.items()})
    supply = np.where(np.arange(14) < 7, float(at_hand), 10_000.0)[None]
    horizon = Horizon(TODAY, TODAY + 14, WorkingDays([True] * 7))
    return ration(visits, supply, np.full((1, 14), room), horizon, is_lost)


def test_nothing_is_cut_if_there_is_just_enough():
    found = rationed(280)
    assert found.sent.tolist() == [70, 210, 70, 210]
    assert not found.unmet.any()


def test_both_lines_last_three_days_and_their_backlog_is_made_up():
    found = rationed(100)
    assert found.sent == pytest.approx([10, 90, 70 + 60, 210 + 120])
    assert found.unmet == pytest.approx([4 * 10, 4 * 30, 0, 0])
    assert found.stock_before == pytest.approx([20, 0, -40, -120])


def test_lost_sales_are_not_made_up_but_the_safety_stock_is():
    assert rationed(100, is_lost=True).sent == pytest.approx([10, 90, 70 + 20, 210])


def test_a_line_that_outlasts_the_other_gets_nothing():
    assert rationed(45).sent[:2] == pytest.approx([0, 45])  # a day and a half, against two days


def test_each_pack_goes_to_the_line_that_runs_out_first():
    # The second line runs out after 0, 1/3, ... days, and so takes six packs before day 2.
    # Then they take one for each three, and the 5 units that are left make no pack.
    assert rationed(105, pack=10.0).sent[:2].tolist() == [10, 90]


def test_making_up_keeps_to_max_stock_and_to_the_free_room():
    assert rationed(100, max_stock=[100.0, np.inf]).sent[2:] == pytest.approx([100, 330])
    found = rationed(100, store=[-1, 0], room=50.0)
    assert found.sent[2:] == pytest.approx([130, 210 + 50])
    assert found.room[0, 7] == pytest.approx(0)


def test_a_lower_priority_number_is_served_first():
    assert rationed(100, priority=[1.0, 2.0]).sent[:2] == pytest.approx([70, 30])
    assert rationed(100, priority=[2.0, 1.0]).sent[:2] == pytest.approx([0, 100])


def test_a_firm_delivery_comes_before_any_priority_and_is_never_raised():
    found = rationed(100, priority=[2.0, 1.0], is_firm=[True, False])
    assert found.sent[:2] == pytest.approx([70, 30])
    assert rationed(50, is_firm=[True, False]).sent[::2] == pytest.approx([50, 70])


def test_a_share_is_nothing_or_at_least_min_delivery():
    # The first line's 40 fall due on day 2, when the second has had 60.
    assert rationed(110, min_delivery=[40.0, 0.0]).sent[:2] == pytest.approx([40, 70])
    assert rationed(90, min_delivery=[40.0, 0.0]).sent[:2] == pytest.approx([0, 90])

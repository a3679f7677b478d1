"""Firm and extra deliveries, minimums and reasons, for a shop that sells 10 a day. All by hand.

Its deliveries leave on Tuesdays and arrive on Thursdays: the days 3, 10 and 17 after the planning
date, a Monday. A unit short costs the margin, 12 − 1 − 0.5 = 10.50.
"""

from datetime import date, timedelta

import polars as pl
import pytest
from schedule_networks import DEFAULTS, planned

LINE, MONDAY = {"consignee_id": "shop", "item_id": "tea"}, date(2026, 3, 2)


def day(offset):
    return MONDAY + timedelta(offset)


def night(on_hand=30, firm=(), first=3, schedule=None, lost=True, factor=1.0, orders=(), **given):
    tables = {
        "lines": [LINE],
        "consignees": [{"consignee_id": "shop", "first_delivery": day(first)}],
        "stock": [LINE | {"on_hand": on_hand}],
        "consignor_stock": [{"item_id": "tea", "on_hand": 5000}],
        "events": [{"first_date": MONDAY, "last_date": day(30), "factor": factor}],
        "open_orders": [LINE | {"date": day(on), "quantity": units} for on, units in orders],
        "firm_deliveries": [LINE | {"date": day(on), "quantity": units} for on, units in firm],
    }
    defaults = {name: value for name, value in DEFAULTS.items() if name != "fill_rate"}
    defaults |= {"demand": 3650, "wholesale_price": 5, "setup_cost": 20, "lead_time_days": 2}
    settings = {
        "calendar": {"days": [7]},
        "schedule": {"weeks": 3} | (schedule or {}),
        "planning": {"as_of": MONDAY, "unmet_demand": "lost" if lost else "waits"},
        "defaults": defaults | given,
    }
    result = planned(tables, settings)
    terms = pl.col("demand_until_next") + pl.col("safety_stock") - pl.col("stock_before")
    explained = result.deliveries.select(terms + pl.col("rounding") - pl.col("cut")).to_series()
    assert explained.to_list() == pytest.approx(result.deliveries["quantity"].to_list())
    return result


def sent(result):
    rows = result.deliveries.select("date", "kind", pl.col("quantity").round(6)).rows()
    return [((on - MONDAY).days, kind, units) for on, kind, units in rows]


@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize(
    "firm, expected",
    [
        ([(3, 100)], [(3, "firm", 100), (10, "regular", 40), (17, "regular", 70)]),
        (
            [(8, 15)],
            [(3, "regular", 55), (8, "firm", 15), (10, "regular", 70), (17, "regular", 70)],
        ),
        ([(3, 140), (10, 0)], [(3, "firm", 140), (17, "regular", 70)]),
    ],
)
def test_a_firm_delivery_is_sent_as_given_and_counted_on(firm, expected, lost):
    result = night(firm=firm, lost=lost)
    assert sent(result) == expected
    assert result.top_ups.select("kind", "quantity").row(0) == pytest.approx(expected[0][1:])


@pytest.mark.parametrize(
    "firm, order, first",
    [
        ((1, 60), (1, 50), (3, "regular", 20)),  # it has left, though with fewer units
        ((3, 100), (3, 100), (10, "regular", 40)),  # it has been ordered ahead of time
        ((3, 100), (3, 20), (3, "firm", 100)),  # the order is another one
    ],
)
def test_a_firm_delivery_that_has_become_an_order_is_not_sent_again(firm, order, first):
    assert sent(night(firm=[firm], orders=[order]))[0] == first


def test_a_firm_delivery_of_nothing_sends_nothing():
    result = night(firm=[(3, 0)], schedule={"extra_deliveries": False})
    assert sent(result) == [(10, "regular", 70), (17, "regular", 70)]
    assert result.exceptions.select("kind", "units").rows() == [("runs_out", 70)]


@pytest.mark.parametrize(
    "delivery_cost, schedule, first",
    [
        # The delivery for Tuesday is out of reach. 40 last until Friday, and the four days from
        # then to the next one lose 420. The line's order costs 2.
        (417, {}, (4, "extra", 40)),
        (419, {}, (8, "regular", 70)),
        (15, {"extra_deliveries": False}, (8, "regular", 70)),
    ],
)
def test_an_extra_trip_is_made_only_if_it_pays(delivery_cost, schedule, first):
    assert sent(night(40, first=1, schedule=schedule, delivery_cost=delivery_cost))[0] == first


def test_a_delivery_is_nothing_or_at_least_the_minimum():
    result = night(min_delivery=100, pack_size=12)
    # 108 leave 38 for the second turn; the next 108 leave 76, which last through the third.
    assert sent(result) == [(3, "regular", 108), (10, "regular", 108)]
    assert result.deliveries["rounding"].to_list() == pytest.approx([38, 76])


def test_the_reasons_name_the_limit_that_cuts():
    result = night(50, factor=1.5, pack_size=12, max_stock=84, schedule={"extra_deliveries": False})
    names = ("demand_until_next", "safety_stock", "stock_before", "rounding", "cut", "quantity")
    # It lacks 100, which are nine packs; six fit beside the 5 on the shelf.
    assert result.deliveries.select(names).row(0) == pytest.approx((105, 0, 5, 8, 36, 72))
    assert result.deliveries["limited_by"][0] == "max_stock"

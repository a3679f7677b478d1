"""Lots count only as far as they sell in time. The line sells 10 a day; all is worked by hand."""

from datetime import date, timedelta

import polars as pl
import pytest
from histories import DEFAULTS

from consignflow import optimize

TODAY = date(2026, 3, 2)
IDS = {"item_id": "a", "consignee_id": "x"}


def day(offset):
    return TODAY + timedelta(offset)


def lots(*rows, counted=0, ids=IDS):
    return pl.DataFrame(
        ids
        | {
            "date": day(counted),
            "on_hand": units,
            "lot": str(at),
            "expiry_date": last and day(last),
        }
        for at, (units, last) in enumerate(rows)
    )


def planned(parameters=None, **tables):
    settings = {
        "calendar": {"days": [7]},
        "schedule": {"weeks": 6},
        "planning": {"as_of": TODAY},
        "defaults": DEFAULTS | {"demand": 3650, "lead_time_days": 2} | (parameters or {}),
    }
    return optimize(lines=pl.DataFrame([IDS]), **tables, settings=settings, sensitivity=False)


def expiring(result):
    return result.exceptions.filter(kind="expires").select("consignee_id", "date", "units").rows()


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(300, 9)], [("x", day(9), 200)]),
        ([(100, 9), (500, None)], []),
        ([(150, 14), (80, 4), (40, None)], [("x", day(4), 80)]),
        ([(300, 30_000)], []),
    ],
)
def test_a_lot_counts_as_far_as_it_sells(rows, expected):
    result = planned(stock=lots(*rows))
    assert expiring(result) == expected
    assert "runs_out" not in result.exceptions["kind"]
    usable = sum(units for units, _ in rows) - sum(units for *_, units in expected)
    keeping, sent = planned(stock=lots((usable, None))), ["date", "quantity"]
    assert result.deliveries[sent].equals(keeping.deliveries[sent])


def test_the_consignors_lot_sells_after_the_consignees_stock():
    own = lots((1000, 19), ids={"item_id": "a"})
    result = planned(stock=lots((90, None)), consignor_stock=own)
    assert expiring(result) == [(None, day(19), 1000 - (200 - 90))]
    assert result.production_runs["date"].min() < day(19)


def test_what_the_books_have_lost_since_the_count_was_the_first_to_expire():
    moved = [(-4, "delivery", 500), (-2, "write_off", 120)]
    result = planned(
        stock=lots((300, 9), counted=-5),
        goods_movements=pl.DataFrame(
            IDS | {"date": day(at), "kind": kind, "quantity": units} for at, kind, units in moved
        ),
        demand_history=pl.DataFrame(
            IDS | {"date": day(at), "quantity": 10} for at in range(-28, 0)
        ),
    )
    assert expiring(result) == [("x", day(9), 300 - 50 - 120 - 100)]


@pytest.mark.parametrize("limit", ["max_cycle_days", "shelf_life_days"])
@pytest.mark.parametrize("days", [20, 120])
def test_new_goods_that_sell_too_late_are_warned_of(limit, days):
    """A firm delivery of 700 lasts 70 days."""
    own = lots((150, None), ids={"item_id": "a"})
    firm = pl.DataFrame([IDS | {"date": day(16), "quantity": 700}])
    result = planned(
        {limit: days}, stock=lots((90, None)), consignor_stock=own, firm_deliveries=firm
    )
    late = result.data_issues.filter(code="sold_too_late")["message"]
    assert [("shelf_life_days" in message) for message in late] == [True] * (days == 20)

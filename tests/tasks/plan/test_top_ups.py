"""The next top-ups, by hand."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS
from support import latest

from consignflow import optimize
from consignflow.tasks.plan.blocks import line_blocks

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


MONDAY = date(2026, 3, 2)


def planned(on_hand, demand=3650, days=(7,), lost=False, as_of=MONDAY, tables=None, **terms):
    """Plan lines of one consignee, counted on MONDAY. They sell 10 a day, a week's travel away."""
    ids = {"item_id": [f"i{at}" for at in range(len(on_hand))], "consignee_id": "x"}
    by_line = {name: terms.pop(name) for name in list(terms) if isinstance(terms[name], list)}
    stock = pl.DataFrame(ids | {"date": MONDAY, "on_hand": on_hand}).drop_nulls()
    settings = {
        "planning": {"as_of": as_of, "unmet_demand": "lost" if lost else "waits"},
        "calendar": {"days": list(days)},
        "defaults": DEFAULTS | terms,
    }
    given = {"lines": ids | {"demand": demand} | by_line, "stock": stock} | (tables or {})
    return optimize(**given, settings=settings)


def orders(*rows):
    days, quantities = zip(*rows, strict=True)
    dates = [MONDAY + timedelta(offset) for offset in days]
    columns = {"date": dates, "item_id": "i0", "consignee_id": "x", "quantity": list(quantities)}
    return {"open_orders": columns}


def with_a_weekly_line(on_hand, **more):
    """Line i0 is delivered every four weeks, next on day 21, and line i1 every week."""
    terms = {"order_cost": [1e4, 0.0], "max_cycle_days": [28, 7], "lead_time_days": 0}
    first_delivery = MONDAY + timedelta(21)
    result = planned([on_hand, 70], days=(7, 28), first_delivery=first_delivery, **terms, **more)
    assert result.policies.filter("recommended")["delivery_days"].to_list() == [28, 7]
    return result


def test_delivery_days_are_shared_and_do_not_drift():
    terms = {"order_cost": [0.0, 1e4], "max_cycle_days": [7, 28], "lead_time_days": 3}
    nights = []
    for night in range(0, 56, 9):
        as_of = MONDAY + timedelta(night)
        dates = planned([70, 70], days=(7, 28), as_of=as_of, **terms).next_deliveries[
            "regular_date"
        ]
        nights.append(dates.cast(pl.Int64).to_numpy())
        assert 3 <= (dates[0] - as_of).days < 10
    weekly, monthly = np.array(nights).T
    assert set(weekly % 7) == {4}  # day 4 was a Monday
    assert len(set(monthly % 28)) == 1 and monthly[0] in weekly


@pytest.mark.parametrize(
    "demand, sd, fill_rate, interval, lead_time, level",
    [
        (5200, 30, 0.98, 14, 7, 358.287),
        (5200, 130, 0.95, 7, 4, 540.263),
        (26, 1, 0.95, 56, 7, 9.039),
    ],
)
def test_a_flat_forecast_gives_the_policys_level(demand, sd, fill_rate, interval, lead_time, level):
    """The levels were confirmed by a simulation, day by day."""
    terms = {"weekly_demand_sd": sd, "fill_rate": fill_rate, "lead_time_days": lead_time}
    result = planned([0, None], demand, (interval,), **terms)
    assert result.top_ups["quantity"].to_list() == pytest.approx([level], rel=1e-4)
    assert result.next_deliveries["order_up_to"].to_list() == pytest.approx([level] * 2, rel=1e-4)


@pytest.mark.parametrize(
    "rows, waits, lost, short",
    [
        ([(30, 99)], 120, 70, 50),  # it comes after the next top-up
        ([(0, 60)], 60, 60, 0),
        ([(-3, 60)], 60, 60, 0),  # overdue
        ([(5, 60)], 60, 30, 30),  # it finds the shelf empty for three days
        ([(0, 60), (13, 25)], 35, 35, 0),
    ],
)
def test_dated_orders_by_hand(rows, waits, lost, short):
    for is_lost, quantity in ((False, waits), (True, lost)):
        result = planned([20], lost=is_lost, tables=orders(*rows))
        assert result.top_ups["quantity"].item() == pytest.approx(quantity)
        assert result.exceptions["units"].sum() == pytest.approx(short)


@pytest.mark.parametrize(
    "on_hand, arrives, kind, quantity",
    [
        (210, 21, "regular", 280),
        (209, 14, "early", 1),
        (140, 14, "early", 70),
        (139, 7, "early", 71),
    ],
)
def test_an_early_top_up_takes_the_last_delivery_in_time(on_hand, arrives, kind, quantity):
    result = with_a_weekly_line(on_hand)
    row = result.top_ups.row(0, named=True)
    assert (row["date"], row["kind"]) == (MONDAY + timedelta(arrives), kind)
    assert row["quantity"] == pytest.approx(quantity)
    assert result.next_deliveries["regular_date"][0] == MONDAY + timedelta(21)
    assert result.exceptions.is_empty()


def test_an_order_that_comes_too_late_does_not_hold_back_an_early_top_up():
    row = with_a_weekly_line(100, tables=orders((15, 500))).top_ups.row(0, named=True)
    assert (row["date"], row["kind"]) == (MONDAY + timedelta(7), "early")
    assert row["quantity"] == pytest.approx(50)


def test_max_stock_is_kept_and_exceptions_are_ranked_by_value():
    result = planned([0, 100], max_stock=80, lead_time_days=28, wholesale_price=[6.0, 1.0])
    assert result.top_ups["quantity"].to_list() == pytest.approx([80, 80])
    # The level is 350, and 280 are sold on the way.
    assert result.exceptions.select(
        "kind", "item_id", pl.col("units", "value").round(6)
    ).rows() == [
        ("runs_out", "i0", 280, 1680),
        ("cut_to_fit", "i0", 270, 1620),
        ("runs_out", "i1", 180, 180),
        ("cut_to_fit", "i1", 170, 170),
    ]


@pytest.mark.parametrize("pack, sent", [(None, [0, 55, 45]), (5, [0, 55, 45]), (20, [0, 60, 40])])
def test_storage_is_shared_by_filling_the_emptiest_first(pack, sent):
    consignees = {"consignee_id": ["x"], "storage_capacity": [310]}
    terms = {"pack_size": pack} if pack else {}
    result = planned([270, 70, 80], tables={"consignees": consignees}, **terms)
    # The lorry finds 200, 0 and 10, which leaves room for 100.
    quantities = result.top_ups["quantity"].to_list()
    assert quantities == pytest.approx(sent)
    assert result.exceptions["kind"].to_list() == ["cut_to_fit"] * 2
    assert result.exceptions["message"].str.contains("storage_capacity").all()


def test_a_count_of_decades_ago_is_an_empty_shelf():
    result = planned([500], as_of=MONDAY + timedelta(7 * 2000), lost=True)
    assert result.top_ups["quantity"].item() == pytest.approx(70)


def test_blocks_are_bounded_and_keep_a_shared_storage_whole():
    starts, shares_room = np.array([0, 15_000, 45_000, 300_000, 700_000]), np.arange(4) % 2 == 1
    first_day, stop_day = np.zeros(starts[-1], int), np.full(starts[-1], 100)
    first_day[100_000] = -20_000
    found = list(line_blocks(first_day, stop_day, starts, shares_room))
    assert [b.start for b in found] + [starts[-1]] == [0] + [b.stop for b in found]
    assert slice(15_000, 45_000) in found
    assert max((b.stop - b.start) * (100 - first_day[b].min()) for b in found) <= 20_000_000


@pytest.mark.slow
def test_no_lorry_of_the_stores_leaves_without_the_goods_for_a_foreseen_stock_out(stores_output):
    top_ups = latest(stores_output, "top_ups")
    is_on_first_lorry = pl.col("date") == pl.col("date").min().over("consignee_id")
    assert top_ups.filter(
        "runs_out_first", ~is_on_first_lorry | (pl.col("quantity") == 0)
    ).is_empty()
    assert "early" in top_ups["kind"]

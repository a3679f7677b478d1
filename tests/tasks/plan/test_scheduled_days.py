"""Deliveries under a schedule. Dates are worked out by hand, and stock by a day-by-day count."""

import json
from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from consignflow.model.demand.season import Season
from consignflow.schemas.periods import as_date, as_day
from consignflow.schemas.schedule import Schedule
from consignflow.tasks import plan
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.forecast.recorded import nothing_recorded
from consignflow.tasks.plan.movements import IS_ASKED
from consignflow.tasks.plan.supply.later_demand import later_demand
from consignflow.tasks.previous import PreviousRun, PreviousRunDays

MONDAY = date(2026, 3, 2)
UNSET = ("fill_rate", "shortage_cost", "pack_size", "max_stock", "on_hand", "on_order")
UNSET += ("min_delivery", "min_run", "shelf_life_days", "priority")
COSTS = ("order_cost", "setup_cost", "delivery_cost", "retail_price", "production_cost")
COSTS += ("material_cost", "material_units")


def day(offset):
    return MONDAY + timedelta(int(offset))


def night(lines, on=0, previous=None, lost=False, run_days=None, capacity=None, **schedule):
    """Run the stages on lines that state their own policies. By default they sell 10 a day."""
    given = pl.DataFrame(lines)
    usual = {"consignee_id": "x", "item_id": "a", "demand": 3650.0, "lead_time_days": 0.0}
    usual |= {"delivery_days": 7.0, "run_days": 28.0, "safety_stock": 0.0, "space_used": 1.0}
    usual |= {"unit_space": 1.0, "wholesale_price": 2.0, "counted_on": day(on)}
    usual |= {"consignee_holding_cost": 1.0, "financial_holding_cost": 0.0}
    usual |= {"consignor_holding_cost": 1.0, "production_notice_days": 0.0}
    usual |= dict.fromkeys(COSTS, 1.0)
    columns = {name: pl.lit(value) for name, value in usual.items()}
    columns |= dict.fromkeys(UNSET, pl.lit(None, pl.Float64))
    columns |= {"first_delivery": pl.lit(None, pl.Date), "recommended": pl.lit(True)}
    rows = given.with_columns(**{n: c for n, c in columns.items() if n not in given.columns})
    rows = rows.with_columns(pl.col(UNSET).cast(pl.Float64)).sort("consignee_id", "item_id")
    labels = rows.select("consignee_id", "item_id", consignee_name=None, item_name=None)
    sizes = rows["consignee_id"].rle().struct.field("len").to_numpy().astype(int)
    problem = SimpleNamespace(
        labels=labels,
        numbers=rows,
        starts=np.append(0, np.cumsum(sizes)),
        consignees=pl.select(storage_capacity=pl.repeat(capacity, len(sizes), dtype=pl.Float64)),
        open_orders=None,
        consignor_stock=None,
        open_runs=None,
        arrived=None,
        firm_deliveries=None,
        digests={},
    )
    today, zeros, rate = as_day(day(on)), np.zeros(rows.height), rows["demand"].to_numpy() / 365
    season = (Season(np.ones((1, 52)), today), zeros.astype(int))
    rest = (zeros > 0, zeros > 0, None, None, nothing_recorded(rows.height, today), zeros, zeros)
    forecast = Forecast(labels, rate, zeros + 1, zeros, zeros, zeros, *season, *rest)
    items = rows.group_by("item_id").agg(pl.sum("demand"), pl.first("run_days")).sort("item_id")
    policy = plan.dated_policy(problem, rows, items.with_columns(load=0.0, item_name=None))
    settings, unmet = (
        Schedule(**schedule),
        SimpleNamespace(unmet_demand="lost" if lost else "waits"),
    )
    context = plan.planning_context(SimpleNamespace(schedule=settings, planning=unmet), day(on), 1)
    state = plan.read_opening_state(problem, policy, previous and previous.run, context)
    if run_days is not None:
        known = PreviousRunDays(run_days > 0, run_days, policy.items.interval)
        state = replace(state, previous_run_days=known)
    basis = (policy, forecast, state, context)
    timetable = plan.choose_timetable(*basis)
    unlimited = plan.Plan(
        timetable, plan.plan_requirements(timetable, *basis), plan.Movements.none()
    )
    exceptions = plan.find_exceptions(unlimited, *basis)
    tables = dict(plan.plan_tables(unlimited, policy, state, context))
    tables["exceptions"] = plan.ranked_exceptions(exceptions)
    recorded = json.dumps({"schedule": settings.model_dump(mode="json")})
    stored = tables | {
        "policies": rows,
        "run": pl.DataFrame({"settings": recorded, "as_of": day(on), "input_digests": "{}"}),
    }
    asked = unlimited.deliveries.rows.filter(IS_ASKED, pl.col("start") < context.stop_day)
    asked = asked.rename({"start": "dispatch", "end": "arrival", "units": "quantity"})
    return SimpleNamespace(
        **tables,
        lines=rows,
        rows=asked.with_columns(pl.col("dispatch", "arrival", "next_arrival") - as_day(MONDAY)),
        later=lambda: later_demand(timetable, policy, forecast, context).rows.sort("start"),
        regular=[(d - MONDAY).days for d in tables["next_deliveries"]["regular_date"]],
        run=PreviousRun("then", {name: table.lazy() for name, table in stored.items()}),
    )


def sent(result):
    return result.rows.select("dispatch", "arrival", pl.col("quantity").round(6)).rows()


@pytest.mark.parametrize(
    "first, lead_time, closed, expected",
    [
        (2, 0, [9], [(2, 2, 60), (8, 8, 80), (16, 16, 70)]),  # leaves the day before
        (2, 1, [9], [(1, 2, 80), (8, 10, 60), (15, 16, 70)]),  # arrives the day after
        (2, 3, [], [(4, 9, 70), (11, 16, 70), (18, 23, 70)]),  # Friday for Sunday, on its own day
        (0, 0, [0], [(1, 1, 60), (7, 7, 70), (14, 14, 70)]),  # the day before is past
        (4, 0, range(5, 12), [(4, 4, 140), (18, 18, 70)]),  # two deliveries become one
    ],
)
def test_closed_days_move_one_delivery_and_no_later_one(first, lead_time, closed, expected):
    line = {"first_delivery": [day(first)], "lead_time_days": float(lead_time)}
    assert sent(night(line, weeks=3, closed=list(map(day, closed)))) == expected


@pytest.mark.slow
@pytest.mark.parametrize("interval, lead_time", [(1, 0), (1, 5), (3, 2), (7, 0), (10, 2), (14, 5)])
@pytest.mark.parametrize("level", [True, False])
def test_successive_nights_send_what_the_first_night_planned(interval, lead_time, level):
    lines = {
        "consignee_id": list("wwxxyyzz"),
        "item_id": list("abababab"),
        "delivery_days": [interval, 2.0 * interval] * 4,
        "lead_time_days": float(lead_time),
        "first_delivery": [day(0)] * 2 + [day(3)] * 2 + [None] * 4,
    }
    lines["delivery_days"] = list(map(float, lines["delivery_days"]))
    settings = {"weeks": 3, "closed": list(map(day, [0, 1, 7, 10, 11, 14])), "level": level}
    first, result, left = night(lines, **settings), None, []
    for on in range(21):
        result = night(lines, on, result, **settings)
        left += result.rows.filter(dispatch=on).select("line", "dispatch", "arrival").rows()
    assert sorted(left) == first.rows.select("line", "dispatch", "arrival").rows()


def chain(intervals, lead_time=2, seed=0, items=1):
    rng, count = np.random.default_rng(seed), 100 * items
    return {
        "consignee_id": np.repeat([f"c{at:03}" for at in range(100)], items),
        "item_id": list("abcdef"[:items]) * 100,
        "demand": rng.uniform(3400, 3900, count),
        "delivery_days": np.resize(np.array(intervals, float), count),
        "lead_time_days": float(lead_time),
    }


@pytest.mark.parametrize("lead_time", [0, 3, 6])
@pytest.mark.parametrize(
    "intervals, items",
    [
        *(([days], 1) for days in (7, 14, 28, 56)),
        *((mixed, 1) for mixed in ([7, 56], [14, 28], [28, 56], [7, 14, 28, 56])),
        *((mixed, 4) for mixed in ([7, 56], [7, 14, 28, 56], [14, 28, 56], [7, 28, 28, 28])),
    ],
)
def test_the_busiest_day_is_near_the_mean(intervals, items, lead_time):
    runs = np.full(items, as_day(MONDAY))
    rows = night(chain(intervals, lead_time, items=items), weeks=8, run_days=runs).rows
    load = rows.group_by("dispatch").agg(pl.col("quantity").sum())
    assert (load["dispatch"] % 7 < 5).all()
    assert load["quantity"].max() <= 1.3 * load["quantity"].sum() / 40


@pytest.mark.parametrize("lead_time", range(11))
@pytest.mark.parametrize("covered", [(0, 0.1), (1, 1), (0, 1)], ids=["low", "full", "mixed"])
def test_counted_lines_are_level_once_the_first_top_ups_are_past(covered, lead_time):
    for intervals, items in (([56], 1), ([7, 14, 28, 56], 4)):
        lines = chain(intervals, lead_time, lead_time, items) | {"fill_rate": 0.95}
        share = np.random.default_rng(lead_time).uniform(*covered, 100 * items)
        lines["on_hand"] = 10 * (lines["delivery_days"] + lead_time) * share
        rows = night(lines, weeks=17, lost=lead_time % 2).rows.filter(pl.col("dispatch") >= 63)
        load = rows.group_by("dispatch").agg(pl.col("quantity").sum())["quantity"]
        assert load.max() <= 1.3 * load.sum() / 40


def test_a_new_consignee_gets_the_last_free_day_before_it_needs_its_safety_stock():
    # The stock lasts until the days 5, 12 and 19, and 2 days less without the safety stock.
    lines = {"consignee_id": list("xyz"), "on_hand": [190, 50, 120], "safety_stock": 20.0}
    result = night(lines | {"delivery_days": 28.0, "lead_time_days": 1.0})
    assert result.regular == [17, 3, 10]
    assert "runs_out" not in result.exceptions["kind"]


def test_the_most_money_at_risk_is_served_first():
    lines = {"consignee_id": list("xyz"), "on_hand": 0, "wholesale_price": [1.0, 3.0, 2.0]}
    assert night(lines | {"delivery_days": 28.0}).regular == [2, 0, 1]


def test_a_new_line_gets_a_turn_that_comes_in_time():
    lines = {"item_id": list("ab"), "delivery_days": [7.0, 28.0], "first_delivery": day(0)}
    runs = as_day(MONDAY) + np.array([0, 21])
    assert night(lines | {"on_hand": [70, 280]}, run_days=runs).regular == [0, 21]
    assert night(lines | {"on_hand": [70, 30]}, run_days=runs).regular == [0, 0]


def test_a_small_chain_is_spread_over_the_weekdays():
    result = night({"consignee_id": list("vwxyz"), "delivery_days": 28.0})
    assert {on % 7 for on in result.regular} == set(range(5))


def test_turns_follow_the_runs_where_that_keeps_the_load_level():
    lines = chain([7, 28, 28, 28, 28], items=5)
    runs = as_day(MONDAY) + np.array([0, 0, 7, 14, 21])
    rows = night(lines, weeks=4, run_days=runs).rows.filter(pl.col("line") % 5 > 0)
    assert (rows["dispatch"] // 7 == rows["line"] % 5 - 1).mean() > 0.95


def test_kept_days_stay_when_other_lines_come_go_or_change():
    lines = pl.DataFrame(chain([7, 28, 28], items=3))
    first = night(lines)
    kept = np.array(first.regular)[lines["item_id"] != "a"]
    without_weekly = night(lines.filter(pl.col("item_id") != "a"), 0, first)
    assert without_weekly.regular == kept.tolist()
    assert set(without_weekly.rows.select(pl.col("next_arrival") - pl.col("arrival"))[:, 0]) == {28}
    back = night(lines.with_columns(pl.col("demand").reverse()), 45, without_weekly)
    assert not ((np.array(back.regular)[lines["item_id"] != "a"] - kept) % 28).any()


def test_no_lorry_goes_between_kept_turns_for_an_early_top_up():
    lines = pl.DataFrame({"item_id": list("abc"), "delivery_days": [7.0, 28.0, 28.0]})
    first = night(lines, run_days=as_day(MONDAY) + np.array([0, 7, 14]))
    later = night(lines[1:].with_columns(on_hand=0), 0, first)
    assert {arrival % 28 for arrival in later.rows["arrival"]} == set(first.regular[1:])


def test_a_longer_interval_starts_when_the_last_top_up_is_used_up():
    first = night({"delivery_days": [7.0]})
    assert first.regular == [0]
    assert night({"delivery_days": [28.0]}, 1, first).regular == [7]


def test_days_are_placed_again_only_where_they_no_longer_can_be_kept():
    first = night(chain([7]))
    fewer = night(chain([7]), 0, first, working_days=["mon", "tue", "wed", "thu"])
    assert all(
        now == then for now, then in zip(fewer.regular, first.regular, strict=True) if then != 6
    )
    assert max(Counter(fewer.regular).values()) <= 26 and 6 not in fewer.regular
    fixed = night(chain([7]) | {"first_delivery": day(3)}, 0, first)
    assert set(fixed.regular) == {3}
    unlevelled = night(chain([7]), level=False)
    assert set(unlevelled.regular) == {7}
    assert len(set(night(chain([7]), 0, unlevelled).regular)) == 5


def test_a_damaged_previous_run_is_passed_over():
    first = night(chain([7]))
    for tables in ({}, {"next_deliveries": pl.LazyFrame({"regular_date": ["soon"]})}):
        damaged = SimpleNamespace(run=PreviousRun("then", tables))
        assert night(chain([7]), 0, damaged).regular == first.regular


@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_stock_balances_and_every_stock_out_is_an_exception(lost, seed):
    rng, count = np.random.default_rng(seed), 60
    lines = {
        "consignee_id": np.repeat(list("abcdefghijkl"), 5),
        "item_id": list("vwxyz") * 12,
        "demand": rng.uniform(300, 6000, count),
        "delivery_days": rng.choice([1.0, 2.0, 14.0] if seed == 3 else [7.0, 14.0, 28.0], count),
        "lead_time_days": np.repeat(rng.integers(0, 9, 12), 5).astype(float),
        "on_hand": rng.integers(0, 100, count),
        "max_stock": rng.choice([120, 1e6], count),
        "pack_size": rng.choice([0, 6], count),
        "fill_rate": 0.95,
    }
    result = night(lines, lost=lost, capacity=800, weeks=8, closed=list(map(day, range(17, 30))))
    rate, stock = result.lines["demand"].to_numpy() / 365, lines["on_hand"].astype(float)
    short, first_short = np.zeros(count), np.full(count, 99)
    for on in range(56):
        rows = result.rows.filter(arrival=on)
        at = rows["line"].to_numpy()
        assert rows["stock_before"].to_numpy() == pytest.approx(stock[at], abs=1e-6)
        stock[at] += rows["quantity"].to_numpy()
        assert (stock <= lines["max_stock"] + 1e-6).all()
        assert stock.clip(min=0).reshape(12, 5).sum(axis=1).max() <= 800 + 1e-6
        unmet = (rate - stock.clip(min=0)).clip(min=0)
        short, first_short = short + unmet, np.minimum(first_short, np.where(unmet > 1e-6, on, 99))
        stock -= rate - unmet * lost
    found = result.exceptions.filter(kind="runs_out").sort("consignee_id", "item_id")
    assert found["units"].to_numpy() == pytest.approx(short[short > 1 - 1e-6])
    assert found["date"].to_list() == list(map(day, first_short[short > 1 - 1e-6]))
    assert "cut_to_fit" in result.exceptions["kind"]
    firsts = result.rows.unique("line", keep="first", maintain_order=True)
    assert firsts["quantity"].to_list() == result.top_ups["quantity"].to_list()


def test_later_dispatches_go_on_where_the_weeks_end():
    result = night({"consignee_id": list("xy"), "first_delivery": day(1)}, weeks=2)
    later = [(as_date(on), units) for _, on, units in result.later().rows()]
    assert later[:9] == [(day(15 + 7 * week), 140) for week in range(9)]


def test_stock_far_above_the_need_is_an_excess():
    result = night({"item_id": list("abc"), "on_hand": [70, 300, 1000]})
    # The level is 70, and the 230 more of b sell within four weeks.
    assert result.exceptions.select("kind", "item_id", "units", "value").rows() == [
        ("excess", "c", 930, 1860)
    ]


def test_holidays_are_closed():
    # Good Friday is 3 April 2026, day 32.
    result = night({"first_delivery": [day(4)]}, 28, weeks=2, holidays="DE-BY")
    assert sent(result) == [(31, 31, 80), (39, 39, 70)]


@pytest.mark.parametrize(
    "before, after, expected",
    [
        (0, 2, (2, 4, 70)),  # still arrives on Fridays
        (3, 10, (2, 14, 40)),  # the one for day 11 had not left, and goes as soon as it can
        (10, 3, (15, 18, 70)),  # the one for day 11 is on its way
    ],
)
def test_a_new_lead_time_neither_drops_nor_repeats_a_delivery(before, after, expected):
    line = {"first_delivery": [day(4)]}
    first = night(line | {"lead_time_days": float(before)})
    found = sent(night(line | {"lead_time_days": float(after)}, 2, first))[0]
    assert found == expected


@pytest.mark.parametrize("lost", [True, False])
def test_all_cuts_of_a_line_are_one_exception(lost):
    line = {"first_delivery": [day(0)], "on_hand": 0, "max_stock": 50}
    result = night(line, lost=lost, weeks=3)
    assert result.rows["quantity"].to_list() == [50] * 3  # of the 70 that sell each week
    assert result.exceptions.filter(kind="cut_to_fit").select("date", "units").rows() == [
        (day(0), 60)
    ]

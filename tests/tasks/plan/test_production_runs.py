"""Dated production runs. Expected values are worked out by hand, or by counting day by day.

Unless a test says otherwise, one line sells 10 a day, and is dispatched to every Wednesday, five
days before the goods arrive. Its item is made every second Monday. Day 0 is a Monday.
"""

import tomllib
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS
from schedule_networks import network
from schedule_networks import planned as planned_network

from consignflow import optimize
from consignflow.example import write_example
from consignflow.model.supply.holding import added_stock
from consignflow.model.supply.records import Horizon
from consignflow.model.supply.run_days import spread_runs
from consignflow.model.working_days import WorkingDays

MONDAY = date(2026, 3, 2)
TERMS = {name: value for name, value in DEFAULTS.items() if name != "production_rate"} | {
    "lead_time_days": 5,
    "first_delivery": MONDAY,
    "setup_cost": 1e6,  # so that runs are as rare as the calendar allows
    "order_cost": 0,
    "transaction_cost": 0,
    "agreed_case": 3,
}
NO_MARGIN = {"material_cost": 1000}
"""A sale that is saved earns nothing, so no extra delivery pays."""
LINE = {"item_id": ["a"], "consignee_id": ["x"], "demand": [3650]}


def day(offset):
    return MONDAY + timedelta(days=int(offset))


def planned(own=0, run_on=7, as_of=0, previous=None, lines=LINE, tables=None, weeks=6, **terms):
    """Plan with `own` units at the consignor, and a remembered run on the day `run_on`."""
    settings = {
        "planning": {"as_of": day(as_of), "unmet_demand": terms.pop("unmet_demand", "waits")},
        "calendar": {"days": terms.pop("days", [7, 14])},
        "schedule": {"weeks": weeks, "closed": terms.pop("closed", [])},
        "sensitivity": {"enabled": False},
        "defaults": TERMS | terms,
    }
    tables = {"lines": lines} | (tables or {})
    if own is not None:
        tables.setdefault("consignor_stock", {"item_id": ["a"], "on_hand": [own]})
    if previous is None:
        first = optimize(**tables, settings=settings)
        production = first.production.with_columns(next_run_date=day(run_on))
        previous = replace(first, production=production)
    return optimize(**tables, settings=settings, previous=previous)


def offsets(frame, *columns):
    days = (pl.col(pl.Date) - MONDAY).dt.total_days()
    return frame.select(columns).with_columns(days, pl.col(pl.Float64).round(4)).rows()


def runs(result):
    return offsets(result.production_runs, "start_date", "quantity", "kind")


def sent(result):
    return offsets(result.deliveries, "dispatch_date", "quantity")


def counted(*on_hand, consignees="x"):
    return {"stock": {"item_id": "a", "consignee_id": list(consignees), "on_hand": list(on_hand)}}


def lowest_stock(result, own, days=120):
    """The least that the consignor has of any item after a day's dispatches."""
    lowest = np.inf
    for item, on_hand in own.items():
        made = offsets(
            result.production_runs.filter(item_id=item), "start_date", "date", "quantity"
        )
        gone = offsets(result.deliveries.filter(item_id=item), "dispatch_date", "quantity")
        for today in range(days):
            output = sum(
                units if today >= end else units * max(today - start, 0) / max(end - start, 1)
                for start, end, units in made
            )
            lowest = min(lowest, on_hand + output - sum(q for on, q in gone if on <= today))
    return lowest


def test_a_run_makes_the_dispatches_until_the_next_less_own_stock():
    result = planned(own=100)
    assert sent(result) == [(2 + 7 * week, 70) for week in range(6)]
    # 30 are left after day 2. The last run also covers day 44, which is beyond the weeks.
    assert runs(result) == [(7, 110, "regular"), (21, 140, "regular"), (35, 140, "regular")]
    assert result.production["next_run_date"].to_list() == [day(7)]


def test_runs_are_whole_packs_and_what_is_over_counts_for_the_next():
    result = planned(own=100, pack_size=35)
    assert [units for _, units, _ in runs(result)] == [140, 140, 140]
    assert lowest_stock(result, {"a": 100}) == 30


def test_an_item_without_a_count_has_just_enough_until_its_first_run():
    result = planned(own=None, run_on=11)
    assert runs(result)[0] == (11, 140, "regular")
    assert result.exceptions.is_empty()


def test_an_old_count_has_lost_what_was_dispatched_since():
    own = {"consignor_stock": {"item_id": ["a"], "on_hand": [170], "date": [day(-6)]}}
    assert runs(planned(tables=own))[0] == (7, 110, "regular")  # 70 left on day −5


@pytest.mark.parametrize("ready", [-3, 1])
def test_open_runs_count_even_if_overdue(ready):
    ordered = {"open_runs": {"item_id": ["a"], "date": [day(ready)], "quantity": [100]}}
    assert runs(planned(tables=ordered))[0] == (7, 110, "regular")


def test_notice_and_closed_days_set_the_dates():
    result = planned(own=210, production_notice_days=9, closed=[day(21)])
    # Day 7 is too soon. Day 21 moves to Friday 18, to be ordered on Wednesday 9; 35 − 9 is a
    # Saturday.
    assert offsets(result.production_runs, "order_by", "start_date") == [(9, 18), (25, 35)]
    assert result.production["next_run_date"].to_list() == [day(21)]


def test_the_reserve_leaves_a_third_of_the_allowed_shortage():
    # 0.025 × 140 / 3 units are 0.0825 deviations; tables of the normal loss give z = 1.005.
    noisy = {"weekly_demand_sd": 10, "fill_rate": 0.975}
    first = planned(own=70, **noisy).production_runs["quantity"][0]
    assert first == pytest.approx(140 + 1.005 * 10 * 2**0.5, abs=0.02)


def test_output_is_shipped_as_it_is_made():
    result = planned(own=70, production_rate=35 * 365)
    # Half of the four days' output is there on Wednesday, which is what leaves then.
    assert offsets(result.production_runs, "start_date", "date", "quantity")[0] == (7, 11, 140)
    assert sent(result)[1] == (9, 70)


def test_stock_is_built_ahead_of_a_season_without_overlap():
    peak = {"events": {"first_date": [day(56)], "last_date": [day(69)], "factor": [4.0]}}
    result = planned(own=150, tables=peak, weeks=13, production_rate=20 * 365)
    spans = offsets(result.production_runs, "start_date", "date", "quantity")
    assert all(end <= start for (_, end, _), (start, _, _) in pairwise(spans))
    assert all(end - start >= units / 20 and start % 7 < 5 for start, end, units in spans)
    assert any(start % 14 != 7 for start, _, _ in spans)
    assert max(units for _, units in sent(result)) == 280
    assert result.exceptions.is_empty()
    assert lowest_stock(result, {"a": 150}) > -1e-3


def test_a_run_that_is_near_is_brought_forward_for_a_line_that_would_run_out():
    result = planned(tables=counted(70))
    assert runs(result)[:2] == [(2, 70 + 140, "regular"), (21, 140, "regular")]
    assert result.exceptions.is_empty()


def test_an_extra_run_must_pay_for_its_setup():
    # The run of day 11 is too far off. Without goods on days 2 and 9, about 100 units are short.
    terms = {"run_on": 11, "tables": counted(70), "setup_cost": 1e6}
    assert runs(planned(**terms))[0][::2] == (11, "regular")
    assert runs(planned(**terms, retail_price=1e5))[0] == (2, 140, "extra")


def test_an_order_that_has_not_left_is_made_once_and_not_listed():
    def made(**more):
        order = {"item_id": ["a"], "consignee_id": "x", "date": day(28), "quantity": 500} | more
        result = planned(own=70, tables=counted(70) | {"open_orders": order})
        assert max(units for _, units in sent(result)) == 70
        return sum(units for start, units, _ in runs(result) if start <= 21)

    assert made() == made(dispatch_date=day(-1)) + 500


def test_a_run_makes_at_least_min_run_and_later_ones_less():
    assert runs(planned(own=70, min_run=280))[:2] == [(7, 280, "regular"), (35, 280, "regular")]


def test_a_cut_that_the_safety_stock_bears_is_made_up_without_an_extra_run():
    noisy = {"weekly_demand_sd": 30, "fill_rate": 0.99, "pack_size": 10}
    full, short = planned(own=1000, **noisy), planned(own=40, **noisy)
    (_, first), (_, second) = sent(full)[:2]
    assert sent(short)[:2] == [(2, 40), (9, second + first - 40)]
    assert "extra" not in short.production_runs["kind"]
    assert offsets(short.exceptions, "kind", "units") == [("short_at_consignor", first - 40)]
    before = [result.deliveries["stock_before"][1] for result in (full, short)]
    assert before[0] - before[1] == pytest.approx(first - 40)


@pytest.mark.parametrize(("unmet_demand", "made_up"), [("waits", [110, 220]), ("lost", [70, 140])])
def test_a_shortfall_is_shared_for_equal_days_of_cover(unmet_demand, made_up):
    lines = {"item_id": "a", "consignee_id": ["x", "y"], "demand": [3650, 7300]}
    result = planned(
        own=70,
        lines=lines,
        tables=counted(90, 140, consignees="xy"),
        production_notice_days=7,
        pack_size=10,
        unmet_demand=unmet_demand,
    )
    # x still has 20 when the goods arrive, and y none. With 10 and 60 both have three days.
    assert result.top_ups["quantity"].to_list() == [10, 60]
    assert result.deliveries.filter(dispatch_date=day(2))["quantity"].to_list() == [10, 60]
    assert result.deliveries.filter(dispatch_date=day(9))["quantity"].to_list() == made_up
    assert runs(result)[0] == (7, sum(made_up) + 210, "regular")
    assert offsets(result.exceptions, "consignee_id", "kind", "date", "units") == [
        ("y", "runs_out", 10, 80),
        ("y", "short_at_consignor", 2, 80),
        ("x", "runs_out", 10, 40),
        ("x", "short_at_consignor", 2, 40),
    ]


def test_the_consignee_that_is_served_first_does_not_take_all():
    lines = {"item_id": "a", "consignee_id": ["x", "y"], "demand": 3650}
    leads = {"consignees": {"consignee_id": ["x", "y"], "lead_time_days": [5, 4]}}
    tables = counted(70, 70, consignees="xy") | leads
    result = planned(own=60, lines=lines, tables=tables, production_notice_days=7)
    assert offsets(result.top_ups, "dispatch_date", "quantity") == [(2, 30), (3, 30)]


def test_what_is_made_up_stays_within_max_stock():
    result = planned(tables=counted(70), production_notice_days=7, max_stock=80)
    assert result.deliveries.select(pl.col("stock_before") + pl.col("quantity")).max().item() <= 80


@pytest.mark.parametrize("limit", ["max_stock", "storage_capacity"])
@pytest.mark.parametrize(("most", "made_up"), [(100, [100, 100, 80, 70]), (999, [140, 70, 70, 70])])
def test_a_backlog_is_made_up_as_fast_as_the_room_allows(limit, most, made_up):
    store = {"consignees": {"consignee_id": ["x"], limit: [most]}}
    tables, terms = ({}, {limit: most}) if limit == "max_stock" else (store, {})
    result = planned(tables=counted(70) | tables, production_notice_days=7, **terms, **NO_MARGIN)
    assert sent(result)[:4] == list(zip([9, 16, 23, 30], made_up, strict=True))


def test_items_that_are_planned_apart_share_the_free_room(monkeypatch):
    lines = {"item_id": ["a", "b"], "consignee_id": "x", "demand": 3650}
    own = {"consignor_stock": {"item_id": ["a", "b"], "on_hand": 0}}
    tables = own | {"stock": {"item_id": ["a", "b"], "consignee_id": "x", "on_hand": 70}}
    tables["consignees"] = {"consignee_id": ["x"], "storage_capacity": [200]}
    for size in (1, 2):
        monkeypatch.setattr("consignflow.tasks.plan.supply.items._MOST_LINES", size)
        result = planned(lines=lines, tables=tables, production_notice_days=7, **NO_MARGIN)
        by_day = result.deliveries.group_by("date").agg(pl.sum("quantity")).sort("date")
        assert by_day["quantity"].to_list() == pytest.approx([200, 200, 160, 140, 140])


def test_a_line_that_runs_out_for_two_reasons_has_one_row():
    result = planned(tables=counted(40), production_notice_days=7)
    # It is empty from day 4. Nothing can arrive before day 7, and nothing does before day 14.
    assert offsets(result.exceptions.filter(kind="runs_out"), "date", "units") == [(4, 100)]


@pytest.mark.parametrize("is_users_own", [False, True])
def test_a_cut_line_runs_out_by_the_forecast_of_each_day(is_users_own):
    days = {"first_date": [day(7)], "last_date": [day(9)]}
    zeros = {"item_id": "a", "consignee_id": "x", "date": [day(7), day(8), day(9)], "quantity": 0.0}
    stated = {"demand_forecast": zeros}
    pause = stated if is_users_own else {"events": days | {"factor": [0.0]}}
    result = planned(own=10, tables=counted(70) | pause, production_notice_days=7)
    # The 10 that arrive on day 7 sell on day 10, and the next goods come on day 14.
    assert offsets(result.exceptions.filter(kind="runs_out"), "date", "units") == [(11, 30)]


@pytest.mark.parametrize(("own", "first"), [(220, (21, 144.21)), (215, (7, 9.21))])
def test_no_run_is_for_a_small_gap_in_the_reserve(own, first):
    # 210 leave before day 21, and the reserve is 1.005 × 10 × √2 = 14.21. Of it, 10 or 5 are left.
    found = runs(planned(own=own, weekly_demand_sd=10, fill_rate=0.975))[0][:2]
    assert found == pytest.approx(first, abs=0.02)


def test_a_run_is_made_once_and_missed_with_a_warning():
    terms = {"own": 70, "production_notice_days": 7, "retail_price": 1e6}  # an extra run pays
    monday = planned(**terms)
    assert offsets(monday.production_runs, "order_by", "date", "quantity")[0] == (0, 7, 140)
    ordered = {"open_runs": {"item_id": ["a"], "date": [day(7)], "quantity": [140]}}
    tuesday = planned(as_of=1, previous=monday, tables=ordered, **terms)
    assert runs(tuesday) == runs(monday)[1:]
    assert "run_not_ordered" not in tuesday.data_issues["code"]
    for night in (1, 3):  # the extra run of the first is to be ordered on day 2
        monday = planned(as_of=night, previous=monday, **terms)
        assert runs(monday)[0][0] < 21  # before the next regular day
        assert "140 of a" in monday.data_issues.filter(code="run_not_ordered")["message"].item()


def test_a_run_that_is_in_the_stock_is_neither_repeated_nor_missed():
    monday = planned(run_on=0)
    made, forgotten = (planned(own, as_of=1, previous=monday) for own in (140, 0))
    assert runs(made)[:2] == runs(monday)[1:]
    assert "run_not_ordered" not in made.data_issues["code"]
    assert "run_not_ordered" in forgotten.data_issues["code"]


def test_run_days_outlast_a_pause_and_a_changed_interval():
    before = planned(own=None, run_on=3)
    later = planned(own=None, as_of=40, previous=before)
    assert later.production["next_run_date"].item() == day(45)
    rarer = planned(own=None, as_of=5, previous=before, days=[7, 28])
    assert offsets(rarer.production, "run_days", "next_run_date") == [(28, 17)]


def test_runs_are_spread_to_level_their_number_or_their_time():
    monday = 4  # 1970-01-05
    horizon = Horizon(monday, monday + 42, WorkingDays([True] * 5 + [False] * 2))

    def placed(interval, length):
        new = np.ones(len(length), bool)
        days = spread_runs(np.array(interval), np.array(length), new[None], new * 0, new, horizon)
        return (days - monday).tolist()

    assert np.bincount(placed([7] * 10, [0.0] * 10)).tolist() == [2] * 5
    assert placed([14] * 3, [2.0, 7.0, 3.0]) == [10, 0, 7]


def test_an_opened_saturday_sets_no_rhythm():
    monday, new = 4, np.ones(10, bool)
    working = WorkingDays([True] * 5 + [False] * 2, opened=[monday + 5, monday + 12, monday + 19])
    horizon = Horizon(monday, monday + 42, working)
    days = spread_runs(7 * new, 0.0 * new, new[None], 0 * new, new, horizon)
    assert np.bincount(days - monday).tolist() == [2] * 5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_renaming_items_and_consignees_changes_no_run(seed):
    tables, settings = network(seed)
    settings["sensitivity"] = {"enabled": False}
    names = {f"i{n}": f"i{3 - n}" for n in range(4)} | {f"c{n}": f"c{4 - n}" for n in range(5)}
    renamed = {
        name: [{key: names.get(value, value) for key, value in row.items()} for row in rows]
        for name, rows in tables.items()
    }
    before, after = (planned_network(t, settings).production_runs for t in (tables, renamed))
    after = after.with_columns(pl.col("item_id").replace(names))
    columns = "item_id", "start_date", "quantity", "kind"
    assert sorted(offsets(after, *columns)) == sorted(offsets(before, *columns))


def test_goods_that_wait_for_their_turn_cost_their_holding():
    def added(wait):
        one = np.ones(1, int)
        return added_stock(14 * one, 0.0 * one, 0 * one, 10.0 * one, 14 * one, wait * one).item()

    assert (added(0), added(3)) == (0, 30)  # 140 units wait three days in fourteen
    result = planned(own=70)
    costs = result.parameters.select("consignor_holding_cost", "financial_holding_cost").row(0)
    assert result.run["schedule_holding_cost"].item() == pytest.approx(20 * sum(costs))


@pytest.mark.slow
def test_the_stores_example_dispatches_no_more_than_it_has(tmp_path):
    write_example(tmp_path, "parquet", "stores")
    tables = {path.stem: pl.read_parquet(path) for path in tmp_path.glob("*.parquet")}
    settings = tomllib.loads((tmp_path / "consignflow.toml").read_text("utf-8"))
    result = optimize(**tables, settings=settings | {"sensitivity": {"enabled": False}})
    # Output can be dispatched as it is made, so a run is spread over the days up to its last.
    days = pl.date_ranges(pl.min_horizontal(pl.col("start_date") + timedelta(1), "date"), "date")
    made = result.production_runs.with_columns(
        date=days, quantity=pl.col("quantity") / days.list.len()
    )
    moves = [
        tables["consignor_stock"].rename({"on_hand": "quantity"}),
        tables["open_runs"],
        made.explode("date"),
        result.deliveries.with_columns(date="dispatch_date", quantity=-pl.col("quantity")),
    ]
    moves = pl.concat([rows.select("item_id", "date", "quantity") for rows in moves])
    by_day = moves.group_by("item_id", "date").sum().sort("date")
    assert result.deliveries["item_id"].n_unique() == 10
    assert by_day.select(pl.col("quantity").cum_sum().over("item_id")).min().item() >= -1e-6

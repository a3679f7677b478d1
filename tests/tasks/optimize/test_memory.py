"""With a schedule, the previous run's policy stays unless a change saves more than min_gain."""

from dataclasses import replace
from datetime import date, timedelta

import calendar_reference as reference
import numpy as np
import polars as pl
import pytest
from calendar_inputs import DAYS, LINE, enumerated, random_input
from histories import DEFAULTS, history
from make_network import network
from polars.testing import assert_frame_equal

from consignflow import optimize

KEY = ["consignee_id", "item_id"]
CHOICES = ["case", "run_days", "delivery_days", "lead_time_days"]


def planned(tables, previous=None, min_gain=0.02, days=DAYS, sensitivity=False, **settings):
    settings |= {"calendar": {"days": days}, "schedule": {"min_gain": min_gain, "weeks": 1}}
    return optimize(**tables, settings=settings, previous=previous, sensitivity=sensitivity)


def choices(result):
    return result.policies.filter("recommended").select(*KEY, *CHOICES)


def roomy_input(seed, **sizes):
    """Its warehouses have room for a plan, and its machines for the demand, after `shaken` too."""
    tables = random_input(seed, **sizes)
    tables["consignees"] = tables["consignees"].with_columns(pl.col("storage_capacity") * 2.5)
    tables["items"] = tables["items"].with_columns(pl.col("production_rate") * 2)
    return tables


def shaken(tables, seed):
    factors = np.random.default_rng(seed).uniform(0.4, 1.8, tables["lines"].height)
    return tables | {"lines": tables["lines"].with_columns(pl.col("demand") * factors)}


def one_line(demand, previous=None, min_gain=0.02, days=(14, 28), tables=None, **parameters):
    """Only orders, at 10 each, and the consignee's stock, at 1 a unit and year, cost anything."""
    free = dict.fromkeys(["setup_cost", "consignor_holding_rate", "consignor_interest_rate"], 0)
    defaults = DEFAULTS | free | {"wholesale_price": 5, "order_cost": 10, "demand": demand}
    tables = {"lines": LINE} | (tables or {})
    return planned(tables, previous, min_gain, list(days), defaults=defaults | parameters)


def yearly_cost(demand, days):
    return 10 * 365 / days + demand * days / 365 / 2


@pytest.mark.parametrize(("demand", "kept"), [(7200, 28), (7350, 14)])
def test_an_interval_changes_where_it_saves_more_than_min_gain(demand, kept):
    """By hand: 14 days is cheaper from a demand of 6,797, and by over 2% from 7,222."""
    result = one_line(demand, one_line(6000))
    assert choices(result)["delivery_days"].item() == kept
    lost = yearly_cost(demand, kept) - yearly_cost(demand, 14)
    run = result.run.row(0, named=True)
    assert run["cost_of_keeping"] == pytest.approx(lost, abs=1e-8)
    assert run["profit_bound"] - run["profit"] == pytest.approx(lost, abs=1e-8)
    status = result.consignee_summary.filter("recommended")["status"].item()
    assert status == ("unproven" if lost else "optimal")


@pytest.mark.parametrize(
    "limit",
    [
        {"max_stock": 400},
        {"max_cycle_days": 20},
        {"tables": {"consignees": [{"consignee_id": "x", "storage_capacity": 400}]}},
    ],
)
def test_an_interval_that_is_no_longer_allowed_goes(limit):
    """28 days' sales are 460 units."""
    assert choices(one_line(6000, one_line(6000), 1, **limit))["delivery_days"].item() == 14


@pytest.mark.parametrize(("cost_per_day", "kept"), [(0.94, 7), (0.92, 7), (0.8, 2)])
def test_a_lead_time_changes_where_it_saves_more_than_min_gain(cost_per_day, kept):
    """By hand: 7 days in transit cost 85.4 a year, and 2 days 24.4, plus 65.2 × cost_per_day.

    So crashing pays below 0.936 a day, and saves over 2% below 0.910.
    """

    def at(cost, previous=None):
        part = {"consignee_id": "x", "component": "road", "normal_days": 7, "minimum_days": 2}
        tables = {"lead_times": [part | {"crash_cost_per_day": cost}]}
        return one_line(4453, previous, days=[28], tables=tables, transit_holding_rate=0.2)

    assert choices(at(cost_per_day, at(5)))["lead_time_days"].item() == kept


@pytest.mark.parametrize(("interest", "kept"), [(0.001, 1), (0.1, 2)])
def test_a_contract_stays_and_terms_still_names_the_best(interest, kept):
    """By hand: paying 30 days later earns 4,932 × interest, against 2% of costs of 360."""
    before = one_line(6000, free_days=30, agreed_case=1)
    result = one_line(6000, before, free_days=30, consignee_interest_rate=interest)
    assert result.terms.filter("recommended")["case"].item() == kept
    assert result.terms.filter("best")["case"].item() == 2
    assert choices(one_line(6000, before, 1, agreed_case=3))["case"].item() == 3


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(s, marks=pytest.mark.slow) for s in range(4, 24))]
)
def test_bounds_and_the_cost_of_keeping_against_enumeration(seed):
    tables = roomy_input(seed)
    before, tables = planned(tables), shaken(tables, seed)
    result = planned(tables, before, 0.3)
    lines, run = reference.with_shares(result.parameters.to_dicts()), result.run.row(0, named=True)
    best = pytest.approx(enumerated(tables, lines), rel=1e-10)
    assert (run["profit_bound"], run["profit"] + run["cost_of_keeping"]) == (best, best)
    runs = dict(result.production.select("item_id", "run_days").rows())
    assert set(result.policies.select("item_id", "run_days").rows()) == set(runs.items())
    for row in result.consignee_summary.iter_rows(named=True):
        name = row["consignee_id"]
        parts = tables["lead_times"].filter(consignee_id=name).drop("consignee_id", "component")
        own = [line for line in lines if line["consignee_id"] == name]
        limits = (parts.rows(), row["storage_capacity"], row["case"], runs, DAYS)
        assert row["profit_bound"] == pytest.approx(reference.consignee_profit(own, *limits))
        assert (row["status"] == "unproven") == (row["profit"] < row["profit_bound"])


@pytest.mark.parametrize("seed", range(3))
def test_the_largest_min_gain_keeps_all_that_is_allowed(seed):
    tables = network(4, 5, seed)
    tables["lines"] = tables["lines"].drop("max_stock")
    tables["items"] = tables["items"].drop("production_rate")
    before, tables = planned(tables, defaults={"agreed_case": 1}), shaken(tables, seed)
    # Without interest on unpaid sales, no change can save more than all costs.
    tables["lines"] = tables["lines"].with_columns(consignee_interest_rate=0.0)
    assert not choices(planned(tables)).equals(choices(before))
    assert_frame_equal(choices(planned(tables, before, 1)), choices(before))


def test_new_lines_items_and_consignees_get_their_best():
    """With no setup or delivery costs and one lead time, lines do not bear on one another."""
    lines = {"item_id": ["a", "b", "a"], "consignee_id": ["x", "x", "y"], "demand": [7200] * 3}
    free = dict.fromkeys(["setup_cost", "consignor_holding_rate", "consignor_interest_rate"], 0)
    defaults = DEFAULTS | free | {"wholesale_price": 5, "order_cost": 10}
    result = planned({"lines": lines}, one_line(6000), days=[14, 28], defaults=defaults)
    assert choices(result)["delivery_days"].to_list() == [28, 14, 14]


def test_scenarios_and_drivers_are_those_of_the_best_plan():
    tables = roomy_input(1)
    before, tables = planned(tables), shaken(tables, 1)
    grids = [{"name": "g", "scale": {"demand": [0.9], "order_cost": [1, 3]}}]
    kept, afresh = (planned(tables, before, g, sensitivity=True, grids=grids) for g in (0.5, 0))
    assert kept.run["cost_of_keeping"].item() > 0
    assert_frame_equal(choices(afresh), choices(planned(tables)))
    for name in ("sensitivity", "drivers"):
        assert_frame_equal(*(getattr(result, name).drop("run_id") for result in (kept, afresh)))


def test_batches_workers_and_row_order_do_not_matter():
    tables = roomy_input(2, items=6, consignees=8)
    before, tables = planned(tables), shaken(tables, 2)
    one = planned(tables, before, 0.1, execution={"workers": 1})
    shuffled = {name: rows.reverse() for name, rows in tables.items()}
    other = planned(shuffled, before, 0.1, execution={"workers": 2, "batch_lines": 7})
    assert one.run["cost_of_keeping"].item() == other.run["cost_of_keeping"].item() > 0
    for name in ("policies", "consignee_summary", "terms", "production"):
        tables = (getattr(result, name).drop("run_id") for result in (one, other))
        assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: pl.DataFrame(),
        lambda rows: rows.drop("run_days"),
        lambda rows: rows.drop("recommended"),
        lambda rows: rows.with_columns(run_days=None),
        lambda rows: rows.with_columns(delivery_days=pl.lit("soon")),
        lambda rows: pl.concat([rows, rows]).with_columns(delivery_days=0.0),
        lambda rows: rows.with_columns(
            delivery_days=np.nan, run_days=-1.0, lead_time_days=np.inf, case=9
        ),
    ],
)
def test_a_damaged_previous_run_is_passed_over(spoil):
    before = one_line(6000)
    result = one_line(7200, replace(before, policies=spoil(before.policies)))
    assert choices(result)["delivery_days"].item() == 14


def test_a_previous_run_of_the_other_model_or_other_days_is_passed_over():
    paper = optimize(lines=LINE, settings={"defaults": DEFAULTS | {"demand": 6000}})
    for before in (paper, one_line(6000, days=[30, 60])):
        assert choices(one_line(7200, before))["delivery_days"].item() == 14


@pytest.mark.slow
def test_two_weeks_of_noisy_sales_change_few_intervals_at_little_cost():
    rng, first = np.random.default_rng(0), date(2026, 3, 2)
    rates = rng.lognormal(1, 0.8, (400, 1))
    sold = rng.poisson(rates * rng.gamma(2, 0.5, (400, 84 + 14)))
    days = [7, 14, 28, 56, 112]
    defaults = DEFAULTS | {"order_cost": 3, "fill_rate": 0.95}

    def night(at, previous, min_gain, factor=1):
        today = first + timedelta(days=at)
        sales = history(sold[:, at : at + 84] * factor, 1, 10, today - timedelta(days=1))
        options = {"defaults": defaults, "planning": {"as_of": today}}
        return planned({"demand_history": sales}, previous, min_gain, days, **options)

    def changed(one, other):
        intervals = (choices(result).select("run_days", "delivery_days") for result in (one, other))
        return np.not_equal(*(frame.to_numpy() for frame in intervals)).any(axis=1).sum()

    kept = afresh = night(0, None, 0.02)
    changes = np.zeros(2, int)
    for at in range(1, 15):
        tonight = night(at, kept, 0.02), night(at, afresh, 0)
        changes += [changed(kept, tonight[0]), changed(afresh, tonight[1])]
        kept, afresh = tonight
        best = afresh.policies.filter("recommended")
        costs = best.select(pl.sum_horizontal("^annual_(setup|order.*|.*holding)_cost$").sum())
        lost = afresh.run["profit"].item() - kept.run["profit"].item()
        assert lost == pytest.approx(kept.run["cost_of_keeping"].item(), abs=1e-6)
        assert lost < 0.005 * costs.item()
    assert changes[1] >= 40
    assert changes[0] <= changes[1] / 4
    assert changed(kept, night(14, kept, 0.02, factor=2)) >= 40


@pytest.mark.slow
@pytest.mark.parametrize("pack", [2, 6])
def test_rounding_for_packs_does_not_move_the_intervals_of_slow_movers(pack):
    """Sales are Poisson at a constant rate, so no change of interval has a real cause."""
    rng, today = np.random.default_rng(0), date(2026, 3, 2)
    sold = rng.poisson(rng.uniform(0.1, 0.6, (40, 1)), (40, 420))
    defaults = DEFAULTS | {"wholesale_price": 42, "retail_price": 60, "order_cost": 2}
    defaults |= {"pack_size": pack, "fill_rate": 0.95, "agreed_case": 4}
    result, intervals = None, []
    for week in range(8):
        as_of = today + timedelta(weeks=week)
        sales = history(sold[:, : 364 + 7 * week], 1, 10, as_of - timedelta(1))
        tables, planning = {"demand_history": sales}, {"as_of": as_of}
        result = planned(
            tables, result, days=[7, 14, 28, 56, 112], defaults=defaults, planning=planning
        )
        intervals.append(choices(result)["delivery_days"].to_numpy())
    changes = (np.diff(intervals, axis=0) != 0).sum(axis=0)
    assert changes.mean() < 0.25
    assert changes.max() <= 2

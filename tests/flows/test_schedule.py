"""Whole schedules, judged by schedule_checker.py, which shares no code with the product."""

import random
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from schedule_networks import DEFAULTS, days_later, network, planned, steered_network
from steering_checker import faults

DATED = ("deliveries", "production_runs", "top_ups", "next_deliveries", "exceptions", "forecast")


@cache
def first_night(draw, seed):
    tables, settings = draw(seed)
    return tables, settings, planned(tables, settings)


# The later seeds have a shortage at the consignor during an event.
@pytest.mark.parametrize(
    ("draw", "seed"),
    [(network, seed) for seed in (*range(12), 34, 49, 61, 88)]
    + [(steered_network, seed) for seed in (*range(12, 20), 30)],
)
def test_a_schedule_keeps_every_rule(draw, seed):
    tables, settings, result = first_night(draw, seed)
    assert result.deliveries.height
    assert faults(tables, settings, result) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", [12, 13])
def test_later_nights_keep_every_rule(seed):
    """The nights reach the days on which lots expire, and firm deliveries and orders leave."""
    tables, settings, result = first_night(steered_network, seed)
    for days in (1, 3, 7, 7, 7):
        tables, settings = days_later(tables, settings, result, days)
        result = planned(tables, settings, result)
        assert faults(tables, settings, result) == []


def test_a_limit_that_does_not_bind_changes_no_make_up():
    """The consignor starts with nothing, so the first dispatch is cut and must be made up."""
    today, line = date(2026, 6, 1), {"consignee_id": "x", "item_id": "a"}
    item = {"item_id": "a", "wholesale_price": 5, "setup_cost": 50, "production_rate": 365_000}
    tables = {
        "items": [item | {"production_notice_days": 10}],
        "consignees": [{"consignee_id": "x", "lead_time_days": 0, "first_delivery": today}],
        "stock": [line | {"on_hand": 0}],
        "consignor_stock": [{"item_id": "a", "on_hand": 0}],
    }
    settings = {"calendar": {"days": [7]}, "schedule": {}, "planning": {"as_of": today}}
    sent = []
    for most in (None, 10_000):
        tables["lines"] = [line | {"demand": 3650, "weekly_demand_sd": 5, "max_stock": most}]
        result = planned(tables, settings | {"defaults": DEFAULTS})
        sent.append(result.deliveries["quantity"].sum())
    assert sent == pytest.approx([13 * 70] * 2, abs=10)  # all that sells in 13 weeks


@pytest.mark.parametrize(
    ("name", "spoiled", "fault"),
    [
        ("deliveries", pl.col("dispatch_date") - timedelta(2), "closed day"),
        ("deliveries", pl.col("quantity") * 2, "balance"),
        ("deliveries", pl.col("quantity") * 9, "max_stock"),
        ("deliveries", pl.col("quantity") * 9, "storage_capacity"),
        ("top_ups", pl.col("quantity") + 1, "top_ups"),
        ("production_runs", pl.col("quantity") / 9, "consignor"),
        ("production_runs", pl.col("date") + timedelta(60), "overlap"),
        ("exceptions", pl.lit("excess").alias("kind"), "shortage unnamed"),
    ],
)
def test_the_checker_finds_a_spoiled_result(name, spoiled, fault):
    tables, settings, result = first_night(network, 0)
    result = replace(result, **{name: getattr(result, name).with_columns(spoiled)})
    assert fault in {found.partition(":")[0] for found in faults(tables, settings, result)}


@pytest.mark.parametrize(
    ("name", "spoiled", "fault"),
    [
        ("deliveries", pl.col("quantity") + 1, "firm"),
        ("deliveries", pl.lit("regular").alias("kind"), "firm kind"),
        ("deliveries", pl.col("stock_before") + 9999, "extra does not pay"),
        ("deliveries", pl.lit("consignor_stock").alias("limited_by"), "priority"),
        ("deliveries", pl.col("quantity") / 9, "min_delivery"),
        ("deliveries", pl.col("safety_stock") + 1, "reasons"),
        ("deliveries", pl.col("cut") + 1, "cut"),
        ("deliveries", pl.col("rounding") + 999, "rounding"),
        ("deliveries", pl.col("demand_until_next") + 0.1, "demand_until_next"),
        ("production_runs", pl.col("quantity") / 99, "min_run"),
        ("production_runs", pl.col("start_date").min(), "two setups"),
        ("production", pl.col("run_days") * 9, "shelf life"),
        ("exceptions", pl.col("units") * 2, "expires"),
    ],
)
def test_the_checker_finds_spoiled_steering(name, spoiled, fault):
    tables, settings, result = first_night(steered_network, 12)
    result = replace(result, **{name: getattr(result, name).with_columns(spoiled)})
    assert fault in {found.partition(":")[0] for found in faults(tables, settings, result)}


@pytest.mark.parametrize(
    "execution",
    [
        {"workers": 1},
        {"workers": 3, "batch_lines": 5},
        pytest.param({"dask": "local", "workers": 2, "batch_lines": 8}, marks=pytest.mark.slow),
    ],
)
def test_the_order_of_rows_and_the_execution_change_nothing(execution):
    tables, settings = steered_network(13)
    first = planned(tables, settings)
    settings["planning"]["as_of"] += timedelta(1)
    shuffled = {name: random.Random(0).sample(rows, len(rows)) for name, rows in tables.items()}
    for previous in (None, first):
        expected = planned(tables, settings, previous)
        result = planned(shuffled, settings | {"execution": execution}, previous)
        for name in DATED:
            pair = (getattr(run, name).drop("run_id") for run in (result, expected))
            assert_frame_equal(*pair, check_exact=True)

"""Shared storage against enumeration on small consignees: plan ≤ true optimum ≤ bound."""

import numpy as np
import polars as pl
import pytest
import reference
from random_lines import REGIMES, as_tables, random_components, random_line, with_pack

from consignflow import optimize


def peak_space(consignees, settings):
    summary = optimize(**as_tables(consignees), settings=settings).consignee_summary
    return summary.filter(case=1)["space_used"].to_numpy()


def assert_between(consignees, capacities, limits, choose_delay, enumerate_optimum):
    planning = {"delayed_shipments": "best" if choose_delay else "all"}
    tables = as_tables(consignees, capacities)
    result = optimize(**tables, settings={"limits": limits, "planning": planning})
    summary = result.consignee_summary
    optimum = np.array(
        [
            enumerate_optimum(lines, components, case, limits, capacity, choose_delay)
            for (lines, components), capacity in zip(consignees, capacities, strict=True)
            for case in (1, 2, 3, 4)
        ]
    )
    slack = 1e-8 * (np.abs(optimum) + summary["retail_revenue"].to_numpy())
    assert (summary["profit"].to_numpy() <= optimum + slack).all()
    assert (summary["profit_bound"].to_numpy() >= optimum - slack).all()
    assert summary["profit_bound"].equals(summary["profit"]), "small consignees are proven"
    assert (summary["limited_by"] == "storage_capacity").sum() >= len(consignees) / 2

    lines = [line for own, _ in consignees for line in own for _ in range(4)]
    decisions = result.policies.select("shipments", "delayed_shipments", "shipment_size").rows()
    space = [
        line["unit_space"] * reference.peak_stock(line, *policy)
        for line, policy in zip(lines, decisions, strict=True)
    ]
    used = result.policies.select("consignee_id", "case", space=pl.Series(space))
    used = used.group_by("consignee_id", "case").sum().sort("consignee_id", "case")["space"]
    assert (used.to_numpy() <= np.repeat(capacities, 4) * (1 + 1e-11)).all()
    np.testing.assert_allclose(summary["space_used"], used, 1e-11)


@pytest.mark.parametrize("choose_delay", [False, True])
def test_free_sizes(choose_delay):
    rng, limits = np.random.default_rng(1), {"max_shipments": 4, "max_payments": 2}
    limits["max_cycle_days"] = 400
    consignees = [
        ([random_line(rng, regime) for _ in range(2 + at % 2)], random_components(rng, 1))
        for at, regime in enumerate(REGIMES * 2)
    ]
    capacities = peak_space(consignees, {"limits": limits}) * rng.uniform(0.1, 0.9, 16)
    assert_between(consignees, capacities, limits, choose_delay, reference.best_shared_profit)


@pytest.mark.parametrize("choose_delay", [False, True])
def test_whole_packs(choose_delay):
    rng, limits = np.random.default_rng(2), {"max_shipments": 6, "max_payments": 3}
    limits["max_cycle_days"] = 400
    consignees = [
        (
            [with_pack(rng, random_line(rng, regime), limits, 0.5, 0.05) for _ in range(4)],
            random_components(rng, 2),
        )
        for regime in REGIMES * 2
    ]
    least = np.array([sum(x["pack_size"] * x["unit_space"] for x in own) for own, _ in consignees])
    spare = peak_space(consignees, {"limits": limits}) - least
    capacities = least + spare * np.append(rng.uniform(0.02, 0.9, 14), [0, 0])
    assert_between(consignees, capacities, limits, choose_delay, reference.best_packed_profit)


@pytest.fixture(scope="module")
def hundred_items():
    rng = np.random.default_rng(3)
    consignees = [([random_line(rng, "ordinary") for _ in range(100)], random_components(rng))]
    return consignees, peak_space(consignees, None)


def test_a_large_consignee_is_within_its_gap_and_never_called_optimal(hundred_items):
    consignees, space = hundred_items
    summary = optimize(**as_tables(consignees, space * 0.25)).consignee_summary
    gap = summary["profit_bound"] - summary["profit"]
    assert (gap / summary["profit"].abs()).max() <= 1e-3
    assert ((gap > 0) == (summary["status"] == "unproven")).all()
    assert "optimal" not in summary["status"]


def test_the_price_of_space_is_what_more_room_earns(hundred_items):
    consignees, space = hundred_items
    less, now, more = (
        optimize(**as_tables(consignees, space * share)).consignee_summary
        for share in (0.24, 0.25, 0.26)
    )
    slope = (more["profit"] - less["profit"]) / (0.02 * space[0])
    np.testing.assert_allclose(now["space_price"], slope, 0.03)


def test_ample_room_changes_nothing_and_has_no_price(hundred_items):
    consignees, space = hundred_items
    free, ample = (optimize(**as_tables(consignees, room)) for room in (None, space * 10))
    assert ample.policies.drop("run_id").equals(free.policies.drop("run_id"))
    assert ample.consignee_summary["space_price"].to_list() == [0, 0, 0, 0]

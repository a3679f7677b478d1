"""The solver against an enumeration of every (n, m, k) and every way to crash the lead time."""

import numpy as np
import polars as pl
import pytest
import reference
from random_lines import REGIMES, as_tables, random_components, random_line, with_pack

from consignflow import optimize

LIMITS = {"max_cycle_days": 400, "max_shipments": 14, "max_payments": 9}


def assert_exact(consignees, limits, choose_delay=False):
    planning = {"delayed_shipments": "best" if choose_delay else "all"}
    result = optimize(**as_tables(consignees), settings={"limits": limits, "planning": planning})
    expected = [
        reference.best_profit(lines, components, case, limits, choose_delay)
        for lines, components in consignees
        for case in (1, 2, 3, 4)
    ]
    np.testing.assert_allclose(result.consignee_summary["profit"], expected, 1e-10, 1e-7)

    # The profit must also belong to the policy that is reported, and that must be allowed.
    lines = [line for own, _ in consignees for line in own for _ in range(4)]
    crash_costs = result.policies.join(
        result.consignee_summary, on=["consignee_id", "case"], maintain_order="left"
    )["crash_cost"]
    for line, row, crash in zip(lines, result.policies.to_dicts(), crash_costs, strict=True):
        n, m, k = row["shipments"], row["payments"], row["delayed_shipments"]
        size, days = row["shipment_size"], row["lead_time_days"]
        earned = reference.profit(line, row["case"], n, m, k, size, days, crash)
        assert row["profit"] == pytest.approx(earned, rel=1e-10, abs=1e-7)
        assert size <= reference.largest_size(line, n, k, limits) * (1 + 1e-11)
        if pack := line["pack_size"]:
            assert size / pack == pytest.approx(round(size / pack))
    return result.policies


def consignees_in(regime, seed, count, packed=False):
    rng = np.random.default_rng([seed, REGIMES.index(regime)])

    def line():
        drawn = random_line(rng, regime)
        return with_pack(rng, drawn, LIMITS) if packed else drawn

    return [
        ([line() for _ in range(rng.integers(1, 4))], random_components(rng, rng.integers(1, 4)))
        for _ in range(count)
    ]


SIGNS = {
    "ordinary": pl.col("limited_by").is_null(),
    "instalments": pl.col("payments") > 1,
    "tight_stock": pl.col("limited_by") == "max_stock",
    "short_cycle": pl.col("limited_by") == "max_cycle_days",
    "interest_beats_holding": (pl.col("case") == 2) & (pl.col("cycle_days") > 399.99),
    "zero_costs": pl.col("annual_transaction_cost") == 0,
    "slow_production": pl.col("shipments") == LIMITS["max_shipments"],
    "dear_consignor": (pl.col("case") == 3) & (pl.col("shipments") > 1),
}


@pytest.mark.parametrize("regime", REGIMES)
def test_every_regime(regime):
    policies = assert_exact(consignees_in(regime, 1, 30), LIMITS)
    assert policies.filter(SIGNS[regime]).height >= 5, "the sample misses its regime"


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize(
    ("packed", "choose_delay"), [(True, False), (False, True), (True, True)], ids=str
)
def test_packs_and_chosen_delays_alone_and_together(regime, packed, choose_delay):
    assert_exact(consignees_in(regime, 2, 12, packed), LIMITS, choose_delay)


@pytest.mark.slow
def test_the_default_limits():
    limits = {"max_cycle_days": 730, "max_shipments": 365, "max_payments": 365}
    rng = np.random.default_rng(3)
    assert_exact([([random_line(rng, r)], [(9.0, 9.0, 0.0)]) for r in REGIMES], limits)


def test_limits_of_one():
    limits = {"max_cycle_days": 400, "max_shipments": 1, "max_payments": 1}
    assert_exact(consignees_in("instalments", 4, 10), limits, choose_delay=True)


def test_many_lines_and_many_lead_times():
    rng = np.random.default_rng(5)
    lines = [random_line(rng, REGIMES[at % len(REGIMES)]) for at in range(70)]
    few = [(lines[at : at + 1], random_components(rng, 7)) for at in range(4)]
    assert_exact([(lines, random_components(rng, 2)), *few], LIMITS)


def test_a_partial_delay_can_beat_both_none_and_all():
    consignees = consignees_in("dear_consignor", 6, 20)
    chosen = assert_exact(consignees, LIMITS, choose_delay=True).filter(case=3)
    fixed = assert_exact(consignees, LIMITS)
    partial = chosen["delayed_shipments"].is_between(1, chosen["shipments"] - 2)
    better = np.maximum(fixed.filter(case=1)["profit"], fixed.filter(case=3)["profit"])
    assert (partial & (chosen["profit"] > better + 0.01)).any()


def test_whole_packs_move_the_number_of_shipments_too():
    packed = consignees_in("ordinary", 7, 20, packed=True)
    loose = [([line | {"pack_size": None} for line in own], parts) for own, parts in packed]
    counts = [assert_exact(consignees, LIMITS)["shipments"] for consignees in (packed, loose)]
    assert (counts[0] != counts[1]).any()


def test_packs_that_fit_only_within_rounding():
    line = random_line(np.random.default_rng(8), "ordinary") | {"max_stock": 0.3, "pack_size": 0.1}
    policy = optimize(**as_tables([([line], [(5.0, 5.0, 0.0)])])).policies.row(2, named=True)
    assert policy["shipment_size"] == pytest.approx(0.3)
    assert policy["peak_stock"] <= 0.3


@pytest.mark.slow
@pytest.mark.parametrize("pack_size", [None, 0.07])
def test_hundreds_of_shipments_with_chosen_delays(pack_size):
    limits = {"max_cycle_days": 730, "max_shipments": 420, "max_payments": 4}
    rng = np.random.default_rng(9)
    absurd = {"order_cost": 1e-7, "consignor_holding_cost": 40.0, "transaction_cost": 20.0}
    absurd["pack_size"] = pack_size
    lines = [random_line(rng, "instalments") | absurd | {"max_stock": most} for most in (1, 9, 60)]
    policies = assert_exact([([line], [(9.0, 9.0, 0.0)]) for line in lines], limits, True)
    assert policies.filter(case=4)["shipments"].max() > 400

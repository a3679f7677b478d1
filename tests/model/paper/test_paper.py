"""The published results of Karthick and Uthayakumar (2021), and a classic special case."""

import numpy as np
import polars as pl
import pytest
from support import PAPER, paper_tables, totals

from consignflow import optimize
from consignflow.model.lead_time import breakpoints

KEY = ["case", "item_id", "consignee_id"]
EXAMPLES = {1: "example-1-2", 2: "example-1-2", 3: "example-3-4", 4: "example-3-4"}
TRUNCATED_YEARS = {28: 0.076712, 35: 0.09589, 42: 0.11506, 49: 0.13424}


def beside_published(case, result):
    published = pl.read_csv(PAPER / "published.csv").filter(case=case)
    rows = published.join(result.evaluations, on=KEY, suffix="_ours")
    assert rows.height == 9
    return rows


@pytest.mark.parametrize("case", EXAMPLES)
def test_published_shipment_sizes_and_profits(case):
    """published.csv has the sizes and profits as the paper prints them.

    Fourteen spreads of the input were fitted to those numbers, where our copy of the paper's tables
    lacks them or misses its results.
    """
    rows = beside_published(case, optimize(**paper_tables(EXAMPLES[case])))
    np.testing.assert_allclose(rows["shipment_size_ours"], rows["shipment_size"], 0, 1e-5)
    np.testing.assert_allclose(rows["profit_ours"], rows["profit"], 0, 0.06)


@pytest.mark.parametrize("case", EXAMPLES)
def test_published_profits_with_the_truncated_years_of_table_5(case):
    result = optimize(**paper_tables(EXAMPLES[case]))
    rows = beside_published(case, result)
    days = rows["lead_time_days"].to_numpy()
    cut_off = 1 - np.array([TRUNCATED_YEARS[day] for day in days]) / (days / 365)
    lines = rows.join(result.parameters, on=KEY[1:])
    assert lines.select(KEY).equals(rows.select(KEY))
    in_transit = lines["demand"] * days / 365
    saved = in_transit * cut_off * (lines["transit_holding_cost"] + lines["financial_holding_cost"])
    np.testing.assert_allclose(rows["profit_ours"] + saved, rows["profit"], 0, 1e-4)


@pytest.mark.parametrize(
    ("case", "published_policy", "optimum"),
    [
        (1, 19096.847, 19356.415),
        (2, 19755.967, 20018.673),
        (3, 17179.298, 17307.494),
        (4, 17832.258, 17974.311),
    ],
)
def test_the_optimum_beats_the_published_policy(case, published_policy, optimum):
    """Both totals were worked out apart from this code, with years of exactly 365 days.

    One is the paper's formulas at its published policy; the optimum is by enumeration.
    """
    result = optimize(**paper_tables(EXAMPLES[case]))
    summary = result.consignee_summary.filter(case=case)
    current = result.evaluations.filter(case=case)
    assert summary["profit"].sum() == pytest.approx(optimum, abs=1e-3)
    assert summary["lead_time_days"].to_list() == [28, 28, 49]
    assert summary["profit_bound"].equals(summary["profit"])
    assert current["profit"].sum() == pytest.approx(published_policy, abs=1e-3)
    assert current["gain"].sum() == pytest.approx(optimum - published_policy, abs=2e-3)
    assert current["feasible"].all()


def test_table_5_lead_times_and_crashing_costs(tables):
    """The expected values are those printed in Table 5 of the paper."""
    parts = tables["lead_times"]
    found = breakpoints(np.array([0, 3, 6, 9]), *(parts[c].to_numpy() for c in parts.columns[2:]))
    assert found.days.tolist() == [56, 42, 28, 21, 49, 35, 28, 21, 63, 49, 35, 28]
    published = [0, 1.4, 18.2, 53.2, 0, 7, 16.1, 51.8, 0, 5.6, 40.6, 75.6]
    np.testing.assert_allclose(found.crash_cost, published, 0, 1e-12)


def test_components_are_crashed_cheapest_first_whatever_their_order(tables):
    tables["lead_times"] = tables["lead_times"].with_columns(component=4 - pl.col("component"))
    summary = optimize(**tables).consignee_summary.filter(case=1)
    assert summary["crash_cost"].to_list() == pytest.approx([18.2, 16.1, 5.6])


def classic_tables():
    """One vendor and one buyer, with only setup, order and holding costs.

    The values expected of it were computed from the model's formulas, apart from this code. They
    are not quoted from a publication.
    """
    zeros = (
        "production_cost material_cost transaction_cost wholesale_price retail_price "
        "transit_holding_cost consignor_interest_rate consignee_interest_rate"
    )
    line = {
        "item_id": "i", "consignee_id": "c", "demand": 1000, "production_rate": 3200,
        "setup_cost": 400, "order_cost": 25, "consignor_holding_cost": 4,
        "consignee_holding_cost": 5, **dict.fromkeys(zeros.split(), 0),
    }  # fmt: skip
    days = {"normal_days": 0, "minimum_days": 0, "crash_cost_per_day": 0}
    return {
        "items": [{"item_id": "i"}],
        "lines": [line],
        "lead_times": [{"consignee_id": "c", "component": "only", **days}],
    }


@pytest.mark.parametrize(
    ("case", "n", "size", "cost", "peak"),
    [(1, 4, 122.86, 2034.85, 376.3), (3, 5, 110.34, 1903.29, 110.3)],
)
def test_classic_case_optima(case, n, size, cost, peak):
    policy = optimize(**classic_tables()).policies.row(case - 1, named=True)
    assert policy["shipments"] == n
    assert (policy["shipment_size"], -policy["profit"]) == pytest.approx((size, cost), abs=0.005)
    assert policy["peak_stock"] == pytest.approx(peak, abs=0.05)


def test_classic_case_with_one_shipment_delayed():
    given = {"case": 3, "item_id": "i", "consignee_id": "c", "shipments": 3, "payments": 1}
    given |= {"lead_time_days": 0, "delayed_shipments": 1}
    evaluations = optimize(**classic_tables(), current_policies=[given]).evaluations
    assert evaluations["shipment_size"].item() == pytest.approx(158.11, abs=0.005)
    assert totals(evaluations) == pytest.approx([-2002.78], abs=0.005)
    assert evaluations["peak_stock"].item() == pytest.approx(266.8, abs=0.05)

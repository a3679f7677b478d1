"""Gaps in the reports and striking silences. Each history's true weekly mean is known."""

import numpy as np
import pytest
from histories import DEFAULTS, history

from consignflow import optimize

YEAR = 365 / 7


def planned(sold, per_consignee, **settings):
    rows = history(sold, per_consignee=per_consignee)
    result = optimize(demand_history=rows, settings={"defaults": DEFAULTS, "history": settings})
    found = result.data_issues.filter(table="plan").height
    assert found <= 1
    return result.parameters["demand"].to_numpy() / YEAR, result.data_issues.remove(table="plan")


@pytest.mark.parametrize("items", [1, 2, 5])
@pytest.mark.parametrize("weeks", [6, 20, 30])
def test_a_shut_store_is_named_and_the_remedy_counts_its_zeros(items, weeks):
    sold = np.random.default_rng(0).gamma(4, 25, (3 * items, 52)).round() + 1
    sold[:items, 10 : 10 + weeks] = 0
    means, found = planned(sold, items)
    assert means[:items] == pytest.approx(sold[:items].sum(axis=1) / (52 - weeks))
    assert found.select("code", "key", "row").rows() == [
        ("reporting_gap", "consignee_id=C00000", None)
    ]
    assert f"{weeks} weeks in all" in found["message"].item()
    means, found = planned(sold, items, closes_yearly=["C00000"])
    assert (means, found.height) == (pytest.approx(sold.mean(axis=1)), 0)


def test_weeks_that_nobody_reported_count_for_no_line():
    sold = np.random.default_rng(1).poisson(0.6, (40, 52)).astype(float)
    sold[:, 20:26] = 0
    assert planned(sold, 1)[0].sum() == pytest.approx(sold.sum() / 46, rel=0.02)


def test_only_a_striking_silence_of_one_line_is_named():
    sold = np.full((8, 52), 50.0)
    sold[1, 20:30] = 0
    sold[2] = 2
    sold[2, 20:30] = 0  # it would have sold only 20
    sold[3, ::3] = 0
    sold[3, 20:24] = 0  # it sells in two weeks of three
    found = planned(sold, 8)[1]
    assert found.select("code", "key").rows() == [
        ("silent_line", "consignee_id=C00000, item_id=00001")
    ]


def test_chance_silences_are_hardly_ever_named():
    rng = np.random.default_rng(2)
    sold = rng.binomial(1, rng.uniform(0.2, 0.97, (500, 1)), (500, 52)) * rng.poisson(40, (500, 52))
    assert planned(sold, 25)[1].filter(code="silent_line").height <= 10

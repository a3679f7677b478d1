"""Every term of the profit, its fuzzy range, and the pricing of current policies.

Expected amounts come from reference.py, which writes the formulas out apart from the model's code.
Expected flags and limits follow from each test's input by hand.
"""

import numpy as np
import polars as pl
import pytest
import reference
from random_lines import as_tables, random_line
from support import with_cell

from consignflow import optimize
from consignflow.model import pricing, records
from consignflow.model.paper.pricing import price_kernel
from consignflow.model.paper.records import POLICY
from consignflow.model.profit import FIGURES, TOTALS, Spreads
from consignflow.model.records import LINE_FIELDS

FUZZY = [
    "setup_cost", "production_cost", "material_cost", "order_cost", "transaction_cost",
    "wholesale_price", "retail_price", "consignor_holding_cost", "consignee_holding_cost",
    "transit_holding_cost", "financial_holding_cost",
]  # fmt: skip
COMPONENTS = [(10.0, 4.0, 2.0), (8.0, 3.0, 0.5)]
LINE = random_line(np.random.default_rng(0), "instalments") | {"max_stock": None}


def evaluated(line=LINE, settings=None, spreads=None, **policy):
    tables = as_tables([([line], COMPONENTS)])
    given = {"case": 4, "shipments": 5, "payments": 3, "lead_time_days": 11, "shipment_size": 40}
    given |= tables["lines"].select("item_id", "consignee_id").row(0, named=True) | policy
    result = optimize(**tables, spreads=spreads, current_policies=[given], settings=settings)
    return result.evaluations.row(0, named=True)


@pytest.mark.parametrize(("case", "k"), [(1, 0), (2, 0), (3, 4), (4, 4), (4, 2)])
def test_each_term_and_each_party(case, k):
    row = evaluated(case=case, delayed_shipments=k)
    # 18 days to 11: five at 0.5, then two at 2.
    consignor, consignee = reference.terms(LINE, case, 5, 3, k, 40, 11, 6.5)
    for name, amount in (consignor | consignee).items():
        assert row[name] == pytest.approx(abs(amount)), name
    assert row["consignor_profit"] == pytest.approx(sum(consignor.values()))
    assert row["consignee_profit"] == pytest.approx(sum(consignee.values()))
    assert row["cycle_days"] == pytest.approx(365 * 200 / LINE["demand"])


def test_the_fuzzy_range_is_the_profit_at_the_corners():
    phis = np.sort(np.random.default_rng(1).uniform(0, 0.6, (len(FUZZY), 2, 2)))
    phis = np.column_stack((phis[:, 0, ::-1], phis[:, 1]))
    spreads = pl.DataFrame(phis, ["phi1", "phi2", "phi3", "phi4"], orient="row")
    row = evaluated(spreads=spreads.with_columns(parameter=pl.Series(FUZZY), relative=True))

    corners = dict(zip(FUZZY, 1 + phis * [-1, -1, 1, 1], strict=True))
    names = ("profit_min", "profit_low", "profit_high", "profit_max")
    for at, name in enumerate(names):
        line = {p: LINE[p] * corners[p][at if p == "retail_price" else 3 - at] for p in FUZZY}
        assert row[name] == pytest.approx(reference.profit(LINE | line, 4, 5, 3, 4, 40, 11, 6.5))
    assert row["profit"] == pytest.approx(np.mean([row[name] for name in names]))


@pytest.mark.parametrize(
    ("changes", "feasible"),
    [
        ({}, True),
        ({"lead_time_days": 6}, False),
        ({"lead_time_days": 19}, False),
        ({"case": 2, "delayed_shipments": 1}, False),
        ({"delayed_shipments": 2}, False),
        ({"delayed_shipments": 2, "settings": {"planning": {"delayed_shipments": "best"}}}, True),
        ({"settings": {"limits": {"max_shipments": 4}}}, False),
        ({"settings": {"limits": {"max_payments": 2}}}, False),
        ({"settings": {"limits": {"max_cycle_days": 10}}}, False),
        ({"line": LINE | {"max_stock": 40.0}}, True),
        ({"line": LINE | {"max_stock": 39.0}}, False),
        ({"line": LINE | {"pack_size": 8.0}}, True),
        ({"line": LINE | {"pack_size": 12.0}}, False),
    ],
)
def test_whether_a_current_policy_is_feasible(changes, feasible):
    assert evaluated(**changes)["feasible"] is feasible


@pytest.mark.parametrize("limit", [{}, {"max_stock": 20.0}, {"pack_size": 12.0}])
def test_a_missing_size_is_the_best_for_the_rest(limit):
    line = LINE | limit
    sizes = np.arange(1, 2000) * (line["pack_size"] or 0.1)
    sizes = sizes[sizes <= (line["max_stock"] or np.inf)]
    best = sizes[reference.profit(line, 4, 5, 3, 4, sizes, 11, 6.5).argmax()]
    assert evaluated(line, shipment_size=None)["shipment_size"] == pytest.approx(best, abs=0.06)


def test_current_policies_share_the_warehouse(tables):
    tables["consignees"] = pl.DataFrame(
        {
            "consignee_id": [f"consignee-{n}" for n in (1, 2, 3)],
            "storage_capacity": [300, None, None],
        }
    )
    own = {"consignee_id": "consignee-1", "case": 1}
    sized = optimize(**tables).evaluations.filter(**own)
    assert sized["peak_stock"].sum() == pytest.approx(300)
    assert sized["feasible"].all()
    assert sized["gain"].sum() > 0

    tables["current_policies"] = with_cell(tables["current_policies"], 0, "shipment_size", 200)
    assert not optimize(**tables).evaluations.filter(**own)["feasible"].any()


def test_a_tie_recommends_the_lowest_case(tables):
    tables["lines"] = tables["lines"].drop("alpha", "beta")
    summary = optimize(**tables).consignee_summary
    assert summary.filter(case=1)["profit"].equals(summary.filter(case=2)["profit"])
    assert summary.filter("recommended")["case"].to_list() == [1, 1, 1]


@pytest.mark.parametrize(
    ("line", "limits", "name"),
    [
        ({}, {}, None),
        ({"max_stock": 10.0}, {}, "max_stock"),
        ({}, {"max_cycle_days": 5}, "max_cycle_days"),
        ({"order_cost": 0.01}, {"max_shipments": 1}, "max_shipments"),
        ({"transaction_cost": 0.0}, {}, "max_payments"),
    ],
)
def test_a_policy_names_the_limit_that_holds_it(line, limits, name):
    result = optimize(
        **as_tables([([LINE | line], [(9.0, 9.0, 0.0)])]), settings={"limits": limits}
    )
    assert result.policies["limited_by"][0] == name
    assert result.consignee_summary["status"][0] == ("limited" if name else "optimal")


@pytest.mark.parametrize("count", [1, 2, len(TOTALS), len(TOTALS) + 1, len(FIGURES)])
def test_the_sums_of_any_leading_figures_are_those_of_the_lines(count):
    """The expected sums are NumPy's, of the lines' own figures, which the tests above check."""
    rng, starts = np.random.default_rng(0), np.array([0, 1, 70, 200])
    lines = rng.uniform(1, 2, (200, len(LINE_FIELDS))).view(records.LINE).ravel()
    policies = np.ones(len(lines), POLICY)
    spreads = Spreads(np.array([2, 9]), rng.random((len(lines), 2, 4)))
    by_line = pricing.price(price_kernel, lines, spreads, policies)
    sums = pricing.totals(price_kernel, lines, spreads, policies, starts, FIGURES[:count])
    assert sums == pytest.approx(np.add.reduceat(by_line[:count], starts[:-1], axis=1))

"""The calendar's plans against optima that were found without its solver.

They come from calendar_reference.py, which enumerates every plan of a small input, and from
mixed-integer linear programs (MILP).
"""

import calendar_reference as reference
import polars as pl
import pytest
from calendar_inputs import DAYS, enumerated, random_input
from make_network import network

from consignflow import InputError, optimize


@pytest.mark.parametrize(
    ("defaults", "profit", "runs"),
    [
        ({}, 23320.542, [112, 224, 112]),
        ({"delivery_cost": 50}, 21365.441, None),
        ({"agreed_case": 1}, 19810.850, [56, 56, 112]),
        ({"pack_size": 12}, 22910.834, None),
    ],
)
def test_the_papers_example(tables, defaults, profit, runs):
    """The profits and production intervals were found apart from this code.

    The profit of every option of every line was tabulated from the model's formulas, with the
    default days and invoices every 30 days, and a MILP solver chose the best combination.
    """
    result = optimize(**tables, settings={"calendar": {}, "defaults": defaults})
    assert result.run.select("profit", "profit_bound").row(0) == pytest.approx(
        [profit] * 2, abs=1e-3
    )
    assert runs in (None, result.production["run_days"].to_list())


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(s, marks=pytest.mark.slow) for s in range(10, 60))]
)
def test_plan_and_bound_equal_the_enumerated_optimum(seed):
    tables, settings = random_input(seed), {"calendar": {"days": DAYS}}
    try:
        result = optimize(**tables, settings=settings)
    except InputError as error:
        assert set(error.data_issues.filter(severity="error")["code"]) == {"capacity_too_small"}
        tables["consignees"] = tables["consignees"].with_columns(pl.col("storage_capacity") * 2.5)
        result = optimize(**tables, settings=settings)
    lines = result.parameters.to_dicts()
    best = pytest.approx(enumerated(tables, lines, cases=(3, 4)), rel=1e-10)
    assert result.run.select("profit", "profit_bound").row(0) == (best, best)
    baseline = result.consignee_summary.filter("recommended")["baseline_profit"].sum()
    assert baseline == pytest.approx(enumerated(tables, lines, cases=(1,)), rel=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_full_warehouse_against_every_combination(seed):
    tables = random_input(seed, items=7, consignees=1)
    capacity = 0.085 * tables["lines"]["demand"].sum()
    tables["consignees"] = tables["consignees"].with_columns(storage_capacity=capacity)
    result = optimize(**tables, settings={"calendar": {"days": DAYS}})
    lines = reference.with_shares(result.parameters.to_dicts())
    runs = dict(result.production.select("item_id", "run_days").rows())
    parts = tables["lead_times"].drop("consignee_id", "component").rows()
    best = [reference.consignee_profit(lines, parts, capacity, c, runs, DAYS) for c in (1, 4)]
    summary = result.consignee_summary.filter(pl.col("case").is_in([1, 4]))
    assert summary["profit"].to_list() == summary["profit_bound"].to_list() == pytest.approx(best)
    assert "storage_capacity" in result.policies["limited_by"]


@pytest.mark.slow
def test_a_milp_finds_the_same_profit():
    """The expected profit is SCIP's, on the program in benchmarks/on_calendar.py."""
    import on_calendar

    tables = network(12, 8, 3)
    result = optimize(**tables, settings=on_calendar.SETTINGS)
    assert on_calendar.milp(result, tables)[0] == pytest.approx(
        result.run["profit"].item(), rel=1e-8
    )

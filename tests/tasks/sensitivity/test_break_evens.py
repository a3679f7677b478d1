"""Break-evens: against a hand calculation, and against scanning the factors."""

import calendar_reference
import numpy as np
import polars as pl
import pytest
import reference
from calendar_inputs import DAYS, random_input
from polars.testing import assert_frame_equal
from random_lines import REGIMES, as_tables, random_components, random_line
from support import mixed_network, paper_tables

from consignflow import optimize
from consignflow.tasks.sensitivity.crossings import Searches, Trial, first_crossings

LIMITS = {"max_cycle_days": 730, "max_shipments": 6, "max_payments": 3}
SCAN = np.geomspace(0.01, 10, 40)


def break_evens(tables, names, **settings):
    sensitivity = {"drivers": False, "break_evens": names}
    grids = [{"name": "g", "alpha": 0.1}]
    return optimize(**tables, grids=grids, settings=settings | {"sensitivity": sensitivity})


def assert_nearest(row, profits_at):
    """The case holds from 1 to within 1% of each break-even, and the stated case wins there."""

    def winner(factor):
        profits = np.array(profits_at(factor))
        near_best = profits >= profits.max() - 1e-10 * abs(profits.max())
        return row["case"] if near_best[row["case"] - 1] else near_best.argmax() + 1

    below, above = row["factor_below"], row["factor_above"]
    low, high = below * 1.01 if below else 0.01, above / 1.01 if above else 10
    held = [min(low, 1), *SCAN[(low < SCAN) & (high > SCAN)], max(high, 1)]
    assert {winner(factor) for factor in held} == {row["case"]}, row
    for side in ("below", "above"):
        factor = row[f"factor_{side}"]
        assert row[f"case_{side}"] == (factor and winner(factor)) != row["case"], row


def test_a_payment_delay_pays_while_interest_earned_exceeds_the_cost_of_financing():
    # By hand: the delay is worth nothing where 20 × rate = 0.68, which is at 3.4%.
    line = random_line(np.random.default_rng(0), "ordinary") | {"retail_price": 20.0}
    line |= {"financial_holding_cost": 0.68, "consignee_interest_rate": 0.06}
    tables = as_tables([([line], [(7.0, 7.0, 0.0)])])
    rates = ["consignee_interest_rate", "consignor_interest_rate"]
    earned, charged = break_evens(tables, rates).break_evens.rows(named=True)
    assert earned["value"] == pytest.approx(0.06)
    assert 0.99 * 0.034 < earned["factor_below"] * 0.06 < 0.034
    assert earned["case_below"] == earned["case"] - 1
    # Late interest only moves money between the parties, unless it sets the cost of financing.
    assert charged["factor_below"] is charged["factor_above"] is None
    tables["lines"] = tables["lines"].drop("financial_holding_cost")
    derived = break_evens(tables, rates[1:]).break_evens.row(0, named=True)
    even = 20 * 0.06 / (line["wholesale_price"] * line["consignor_interest_rate"])
    assert derived["factor_above" if even > 1 else "factor_below"] == pytest.approx(even, rel=0.01)


@pytest.mark.slow
def test_random_consignees_match_enumeration():
    rng, consignees = np.random.default_rng(5), {}
    for number, regime in enumerate(REGIMES):
        no_delay = {"alpha": 0.0, "beta": 0.0} if number % 4 == 0 else {}
        lines = [random_line(rng, kind) | no_delay for kind in (regime, "ordinary")]
        consignees[f"c{number:04}"] = (lines, random_components(rng, 1))
    tables = as_tables(list(consignees.values()))
    tables["consignees"] = pl.DataFrame({"consignee_id": list(consignees), "agreed_case": 3})
    names = ["consignee_interest_rate", "consignee_holding_cost", "setup_cost", "alpha"]
    rows = break_evens(tables, names, limits=LIMITS).break_evens
    assert rows.height == 32
    assert min(rows["factor_below"].count(), rows["factor_above"].count()) > 3
    for row in rows.rows(named=True):
        (lines, parts), name = consignees[row["consignee_id"]], row["parameter"]

        def profits_at(factor, lines=lines, parts=parts, name=name):
            scaled = [line | {name: line[name] * factor} for line in lines]
            return [reference.best_profit(scaled, parts, case, LIMITS) for case in (1, 2, 3, 4)]

        assert row["case"] == np.argmax(np.round(profits_at(1), 6)) + 1
        demands = [line["demand"] for line in lines]
        mean = np.average([line[name] for line in lines], weights=demands)
        assert row["value"] == pytest.approx(mean)
        assert_nearest(row, profits_at)


@pytest.mark.slow
def test_a_calendar_matches_enumeration_under_todays_production_intervals():
    tables = random_input(1, items=2, consignees=5)
    names = ["consignee_interest_rate", "consignee_holding_cost", "order_cost"]
    result = break_evens(tables, names, calendar={"days": DAYS})
    runs = dict(result.production.select("item_id", "run_days").rows())
    lines = calendar_reference.with_shares(result.parameters.to_dicts())
    capacities = dict(tables["consignees"].select("consignee_id", "storage_capacity").rows())
    assert result.break_evens["factor_below"].count() > 2
    for row in result.break_evens.rows(named=True):

        def profits_at(factor, name=row["parameter"], who=row["consignee_id"]):
            own = [one | {name: one[name] * factor} for one in lines if one["consignee_id"] == who]
            parts = tables["lead_times"].filter(consignee_id=who)[:, 2:].rows()
            return [
                calendar_reference.consignee_profit(own, parts, capacities[who], case, runs, DAYS)
                for case in (1, 2, 3, 4)
            ]

        assert_nearest(row, profits_at)


@pytest.mark.slow
def test_the_papers_example_changes_its_contract_where_plain_runs_do():
    tables, name = paper_tables(), "consignee_interest_rate"
    rows = break_evens(tables, [name]).break_evens
    assert rows["factor_below"].count()
    for row in rows.drop_nulls("factor_below").rows(named=True):
        for factor, case in ((1.01, row["case"]), (1.0, row["case_below"])):
            scale = pl.col(name) * factor * row["factor_below"]
            changed = {k: v.with_columns(scale) if name in v else v for k, v in tables.items()}
            summary = optimize(**changed).consignee_summary
            assert (
                summary.filter("recommended", consignee_id=row["consignee_id"])["case"][0] == case
            )


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"calendar": {"days": DAYS}}])
def test_batches_change_nothing(settings):
    tables, names = mixed_network(), ["consignee_interest_rate", "consignee_holding_cost"]
    if settings:
        tables = random_input(1, items=2, consignees=5)
        cost = pl.when(pl.col("consignee_id") > "C00001").then(2.0)
        spread = pl.col("demand") / 300
        tables["lines"] = tables["lines"].with_columns(shortage_cost=cost, weekly_demand_sd=spread)
    whole, apart = (
        break_evens(tables, names, execution={"batch_lines": size}, **settings).break_evens
        for size in (1000, tables["lines"].height // 4)
    )
    assert whole["factor_below"].count()
    assert_frame_equal(whole.drop("run_id"), apart.drop("run_id"), check_exact=True)


def test_a_production_rate_without_limit_has_no_value_and_no_break_even():
    tables = {
        name: rows.drop("production_rate", strict=False) for name, rows in paper_tables().items()
    }
    rows = break_evens(tables, ["production_rate"]).break_evens
    assert rows.select("value", "factor_below", "factor_above").rows() == [(None,) * 3] * 3


def searched(profits_of, slope_of):
    """The first crossing above 1 for one consignee, whose first case leads."""

    def solve(going, factors, wanted):
        profits = np.column_stack(profits_of(factors))
        return Trial(np.where(wanted, profits, np.nan), slope_of(factors))

    search = Searches(*map(np.array, ([1.008], [289], [0], [1e-9], [[0, 0]])))
    return np.ravel(first_crossings(search, solve(None, np.ones(1), True), solve))


def test_a_rival_that_wins_only_for_a_while_is_found():
    # By hand: (f − 3)² < 0.04 from 2.8 to 3.2, and the leader is far ahead at both ends.
    factor, winner = searched(lambda f: [(f - 3) ** 2, 0.04 + 0 * f], lambda f: 2 * (f - 3))
    assert 2.8 < factor < 2.8 * 1.01
    assert winner == 1


@pytest.mark.parametrize(("limit", "expected"), [(1.9, np.nan), (2.1, 2)])
def test_the_search_ends_where_the_input_is_infeasible(limit, expected):
    def profits(f):
        return np.where(f < limit, [2 + 0 * f, f], np.inf)

    factor, _ = searched(profits, lambda f: np.nan * f)
    assert factor == pytest.approx(expected, rel=0.01, nan_ok=True)

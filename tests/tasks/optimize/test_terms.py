"""Gains over the baseline, rebates, and the words about a party's loss."""

import polars as pl
import pytest
from support import OPTIMA, latest, planned, run, write_tables

import consignflow
from consignflow.tasks.optimize.gain_ranges import GAIN_OFFSETS
from consignflow.tasks.optimize.terms import terms_rows


def summary(agreed=None):
    return pl.DataFrame(
        {
            "case": [1, 2, 3, 4],
            "profit": [1000.0, 1100.0, 900.0, 1001.0],
            "consignor_profit": [400.0, 340.0, 450.0, 410.0],
            "recommended": [case == (agreed or 2) for case in (1, 2, 3, 4)],
        }
    ).with_columns(
        **dict.fromkeys(GAIN_OFFSETS.values(), 0.0),
        consignee_id=pl.lit("a"),
        agreed_case=pl.lit(agreed, pl.Int64),
        baseline_profit=900.0 if agreed else 1000.0,
        baseline_consignor_profit=450.0 if agreed else 400.0,
        wholesale_payment=2000.0,
        retail_revenue=5000.0,
        annual_transaction_cost=0.5,
    )


def test_by_hand():
    terms = terms_rows(summary())
    shown = ("gain", "consignor_gain", "consignee_gain", "rebate_min", "rebate_max", "rebate")
    assert terms.select(shown).rows() == [
        (0, 0, 0, 0, 0, 0),
        (100, -60, 160, 60, 160, 110),
        (-100, 50, -150, None, None, None),
        (1, 10, -9, -10, -9, -9.5),
    ]
    assert terms["rebate_share"][1] == 0.055
    assert terms["worth_renegotiating"].to_list() == [False, True, False, False]
    dear_paperwork = terms_rows(summary().with_columns(annual_transaction_cost=150.0))
    assert not dear_paperwork["worth_renegotiating"].any()


def test_an_agreed_case_is_the_baseline_and_the_best_other_is_still_shown():
    best = terms_rows(summary(agreed=3)).filter("best")
    assert best.select("baseline_case", "case", "gain").rows() == [(3, 2, 200)]


def test_the_gains_of_the_example_are_those_of_the_enumeration(tables):
    gains = consignflow.optimize(**tables).terms.group_by("case").agg(pl.sum("gain")).sort("case")
    assert gains["gain"].to_list() == pytest.approx([p - OPTIMA[0] for p in OPTIMA], abs=0.002)


def test_a_gain_of_next_to_nothing_is_said_to_be_so(tmp_path, out, tables):
    tables["lines"] = tables["lines"].with_columns(alpha=0.0001, beta=0.0)
    result = run(write_tables(tmp_path / "in", tables), out)
    assert "With 3 consignees a new contract gains next to nothing" in result.output


@pytest.mark.parametrize(
    ("wholesale_price", "cause"),
    [(1.0, "does not cover material and production"), (6.0, "largest other cost, setups")],
)
def test_a_loss_is_put_down_to_its_largest_term(tmp_path, out, tables, wholesale_price, cause):
    # Making a unit costs 3.40 to 6.00.
    del tables["spreads"]
    tables["lines"] = tables["lines"].with_columns(wholesale_price=wholesale_price)
    planned(write_tables(tmp_path / "in", tables), out)
    assert latest(out, "policies").filter("recommended")["consignor_profit"].sum() < 0
    assert cause in (out / "latest" / "report.html").read_text("utf-8")

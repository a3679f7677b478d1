"""The fuzzy range of a gain, against both plans priced at every combination of corners.

The profits are those of reference.py and calendar_reference.py.
"""

from itertools import product

import calendar_reference
import polars as pl
import pytest
import reference
from support import validated_input

from consignflow import optimize
from consignflow.flows.models import choose_model
from consignflow.schemas.settings import Settings
from consignflow.tasks.defuzzify import defuzzify
from consignflow.tasks.ingest import ingest_frames
from consignflow.tasks.optimize import optimize_batch, split
from consignflow.tasks.optimize.gain_ranges import gain_offsets

CORNERS = ["gain_min", "gain_low", "gain_high", "gain_max"]
SPREADS = {
    "setup_cost": (0.9, 0.3, 0.1, 0.5),
    "retail_price": (0.6, 0.2, 0.1, 0.3),
    "wholesale_price": (0.5, 0.1, 0.2, 0.9),
    "consignor_holding_cost": (0.8, 0.4, 0.3, 0.7),
}
"""Relative. The last is item-1's alone; the others' holding costs follow wholesale_price."""
RATES = {"consignor_holding_rate": 0.25, "consignee_holding_rate": 0.3}
CALENDAR = {"calendar": {"days": [7, 14, 28, 56, 112, 224]}}


def spread_table(rows):
    columns = ["parameter", "item_id", "phi1", "phi2", "phi3", "phi4"]
    return pl.DataFrame(rows, columns, orient="row").with_columns(relative=True)


@pytest.fixture
def fuzzy(tables):
    """The paper's example, with SPREADS and with holding costs that are derived from a price."""
    derived = ("financial_holding_cost", "consignor_holding_cost", "consignee_holding_cost")
    tables = {name: frame.drop(derived, strict=False) for name, frame in tables.items()}
    del tables["current_policies"]
    tables["lines"] = tables["lines"].with_columns(**RATES)
    tables["spreads"] = spread_table(
        [(name, "item-1" if "holding" in name else None, *phis) for name, phis in SPREADS.items()]
    )
    return tables


def at_corners(line, corners):
    """A line of nominal values, with each of SPREADS at a corner from 0 to 3."""
    factors = {
        name: 1 + SPREADS[name][corner] * (1 if corner > 1 else -1)
        for name, corner in zip(SPREADS, corners, strict=True)
    }
    followers = ["financial_holding_cost", "consignee_holding_cost"]
    followers += ["consignor_holding_cost"] * (line["item_id"] != "item-1")
    factors |= dict.fromkeys(followers, factors["wholesale_price"])
    return line | {name: line[name] * factor for name, factor in factors.items()}


def paper_profit(line, policy):
    names = ("shipments", "payments", "delayed_shipments", "shipment_size", "lead_time_days")
    return reference.profit(line, *(policy[name] for name in ("case", *names, "crash_cost")))


def calendar_profit(line, policy):
    names = ("case", "run_days", "delivery_days", "lead_time_days", "crash_cost")
    return calendar_reference.line_profit(line, *(policy[name] for name in names))


def policies(result, chosen):
    crash_costs = result.consignee_summary.select("consignee_id", "case", "crash_cost")
    rows = result.policies.drop("crash_cost", strict=False).filter(chosen)
    return rows.join(crash_costs, on=["consignee_id", "case"], maintain_order="left").to_dicts()


def assert_enumerated(result, baseline, tables, settings):
    crisp = {name: frame for name, frame in tables.items() if name != "spreads"}
    lines = optimize(**crisp, settings=settings).parameters.to_dicts()
    lines = calendar_reference.with_shares(lines)
    profit = calendar_profit if "calendar" in settings else paper_profit
    for row in result.terms.to_dicts():
        own = [
            each
            for each in zip(
                lines, policies(result, pl.col("case") == row["case"]), baseline, strict=True
            )
            if each[0]["consignee_id"] == row["consignee_id"]
        ]
        outer, inner = (
            [
                sum(
                    profit(at_corners(line, corners), new) - profit(at_corners(line, corners), old)
                    for line, new, old in own
                )
                for corners in product(pair, repeat=len(SPREADS))
            ]
            for pair in ((0, 3), (1, 2))
        )
        expected = [min(outer), min(inner), max(inner), max(outer)]
        assert [row[name] for name in CORNERS] == pytest.approx(expected, abs=1e-7)
        least, low = (round(gain, 7) for gain in expected[:2])
        possibility = 0 if least >= 0 else 1 if low < 0 else least / (least - low)
        assert row["loss_possibility"] == pytest.approx(possibility)


def test_the_papers_model_with_an_agreed_case(fuzzy):
    fuzzy["consignees"] = pl.DataFrame(
        {"consignee_id": [f"consignee-{at}" for at in (1, 2, 3)], "agreed_case": [None, 3, None]}
    )
    result = optimize(**fuzzy, settings={"execution": {"batch_lines": 6}})
    is_baseline = pl.col("case") == pl.when(consignee_id="consignee-2").then(3).otherwise(1)
    assert_enumerated(result, policies(result, is_baseline), fuzzy, {})
    assert result.terms.filter(is_baseline).select(*CORNERS, "loss_possibility").rows() == 3 * [
        (0, 0, 0, 0, 0)
    ]
    assert result.terms["loss_possibility"].is_between(0, 1, "none").any()


@pytest.mark.parametrize("keeps", [False, True])
def test_a_calendar_whose_baseline_has_runs_of_its_own(fuzzy, keeps):
    settings, previous = CALENDAR | {"execution": {"batch_lines": 6}}, None
    if keeps:
        settings |= {"schedule": {"min_gain": 1, "weeks": 1}}
        slower = fuzzy["lines"].with_columns(pl.col("demand") / 4)
        previous = optimize(**fuzzy | {"lines": slower}, settings=settings)
    result = optimize(**fuzzy, settings=settings, previous=previous)
    assert bool(result.run["cost_of_keeping"].item()) == keeps
    baseline = optimize(**fuzzy, settings=CALENDAR | {"defaults": {"agreed_case": 1}})
    assert not baseline.production["run_days"].equals(result.production["run_days"])
    assert_enumerated(result, policies(baseline, "recommended"), fuzzy, CALENDAR)


def test_a_parameter_takes_one_corner_on_lines_that_it_moves_in_opposite_ways(tables):
    """By hand. One line orders once more a year, and so gains 3, 3, -1, -5 at order_cost's corners.

    Another orders once less, and gains -4, -1, 2, 3. The sums are -1, 2, 1, -2, so the highest is
    at an inner corner.
    """
    tables["spreads"] = spread_table(
        [("order_cost", "item-1", 3, 3, 1, 5), ("order_cost", "item-2", 4, 1, 2, 3)]
    ).drop("relative")
    problem = defuzzify(validated_input(ingest_frames(tables, {})))
    (batch,) = split(problem, choose_model(Settings()).mathematics, 9)
    network, before = batch.network(), optimize_batch(batch)[1].plan.policies
    demand, after = network.lines["demand"][:2], before.copy()
    after["shipment_size"][:2] = demand / (demand / before["shipment_size"][:2] + [1, -1])
    offsets = gain_offsets(
        batch, network, batch.spreads(), {1: before, 2: after, 3: after, 4: after}
    )
    assert offsets[2][:, 0] == pytest.approx([-2, 1, 2, 2])


@pytest.mark.parametrize("settings", [{}, CALENDAR])
def test_a_crisp_gain_has_no_range(tables, settings):
    del tables["spreads"]
    terms = optimize(**tables, settings=settings).terms
    assert all(terms[name].equals(terms["gain"]) for name in CORNERS)
    assert terms["loss_possibility"].to_list() == [float(gain < 0) for gain in terms["gain"]]

"""Which value and which spread a line gets."""

import polars as pl
import pytest
from support import validated_input, with_cell

from consignflow import optimize
from consignflow.tasks.defuzzify import defuzzify
from consignflow.tasks.ingest import ingest_frames

CONSIGNEES = ["consignee-1", "consignee-2", "consignee-3"]
PHIS = ["phi1", "phi2", "phi3", "phi4"]


def values(tables, name):
    """By consignee, then item."""
    return optimize(**tables).parameters[name].to_list()


def spreads(*rows):
    columns = ["parameter", "item_id", "consignee_id", *PHIS, "relative"]
    return pl.DataFrame(rows, columns, orient="row")


def test_lines_win_over_items_and_items_over_consignees(tables):
    tables["lines"] = with_cell(tables["lines"].drop("alpha"), 0, "alpha", 0.1)
    tables["items"] = with_cell(tables["items"], 0, "alpha", 0.2)
    tables["consignees"] = {"consignee_id": CONSIGNEES, "alpha": [0.3, 0.4, None]}
    assert values(tables, "alpha") == [0.1, 0.3, 0.3, 0.2, 0.4, 0.4, 0.2, 0, 0]


def test_the_most_specific_spread_wins(tables):
    tables["lines"] = tables["lines"].with_columns(order_cost=10)
    tables["spreads"] = spreads(
        ("order_cost", None, None, 0, 0, 0, 4, False),
        ("order_cost", None, "consignee-1", 0, 0, 0, 8, False),
        ("order_cost", "item-1", None, 0, 0, 0, 12, False),
        ("order_cost", "item-1", "consignee-2", 0, 0, 0, 16, False),
    )
    assert values(tables, "order_cost") == [13, 12, 12, 14, 11, 11, 13, 11, 11]


def test_a_relative_spread_is_a_fraction_of_the_value(tables):
    tables["spreads"] = spreads(("setup_cost", None, None, 0.2, 0.1, 0.3, 0.4, True))
    assert values(tables, "setup_cost")[:3] == pytest.approx([440, 407, 379.5])


def test_financial_holding_cost_follows_the_wholesale_trapezoid(tables):
    tables["lines"] = tables["lines"].drop("financial_holding_cost").with_columns(wholesale_price=8)
    tables["spreads"] = spreads(("wholesale_price", None, None, 2, 1, 3, 4, False))
    assert values(tables, "financial_holding_cost") == pytest.approx([0.9] * 9)


def test_the_spreads_in_force_are_those_that_reach_a_planned_line(tables):
    """Counted by hand, on three items at three consignees, of which one line has no demand."""
    tables["lines"] = with_cell(tables["lines"], 8, "demand", 0.0)
    del tables["current_policies"]
    tables["spreads"] = spreads(
        ("order_cost", None, None, 0, 0, 0, 4, None),
        ("order_cost", None, "consignee-1", 0, 0, 0, 8, False),
        ("order_cost", "item-1", None, 0.2, 0.1, 0, 0.5, True),
        ("order_cost", "item-3", "consignee-3", 0, 0, 0, 16, False),
        ("setup_cost", None, None, 0, 0, 0, 1, False),
        *(("setup_cost", f"item-{at}", None, 0, 0, 0, 2, False) for at in (1, 2, 3)),
    )
    assert defuzzify(validated_input(ingest_frames(tables, {}))).spreads_in_force.rows() == [
        ("order_cost", None, None, 0, 0, 0, 4, False, 3),
        ("order_cost", "consignee-1", None, 0, 0, 0, 8, False, 2),
        ("order_cost", None, "item-1", 0.2, 0.1, 0, 0.5, True, 3),
        ("setup_cost", None, "item-1", 0, 0, 0, 2, False, 3),
        ("setup_cost", None, "item-2", 0, 0, 0, 2, False, 3),
        ("setup_cost", None, "item-3", 0, 0, 0, 2, False, 2),
    ]

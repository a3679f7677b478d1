"""The books feed the plan. Expected values are calculated by hand, in the comments."""

from datetime import date, timedelta

import polars as pl
import pytest
from histories import DEFAULTS

from consignflow import optimize

pytestmark = pytest.mark.slow
START = date(2026, 1, 5)


def rows(columns, *values):
    """Each row is a consignee, an item, a day counted from START, and more."""
    dated = [(c, i, START + timedelta(day), *more) for c, i, day, *more in values]
    return pl.DataFrame(dated, ["consignee_id", "item_id", "date", *columns.split()], orient="row")


def night(day, ledger=None, calendar=True, **tables):
    settings = {
        "defaults": DEFAULTS | {"lead_time_days": 2, "wholesale_price": 5, "retail_price": 9},
        "planning": {"as_of": START + timedelta(day)},
        "ledger": ledger or {},
    }
    return optimize(**tables, settings=settings | ({"calendar": {"days": [7]}} if calendar else {}))


def tens(consignee, item, days):
    return [(consignee, item, day, 10) for day in range(days)]


def by(frame, key, column):
    return dict(frame.select(key, column).rows())


def test_a_line_starts_from_its_book_stock_and_each_delivery_counts_once():
    result = night(
        70,
        demand_history=rows(
            "quantity", *tens("S", "A", 70), *tens("S", "B", 70), *tens("late", "C", 67)
        ),
        stock=rows("on_hand", ("S", "A", 0, 100)),
        lines=pl.DataFrame(
            {"consignee_id": ["S", "S", "late"], "item_id": list("ABC"), "demand": 3650}
        ),
        goods_movements=rows(
            "quantity",
            *(("S", "A", day, units) for day, units in [(0, 600), (62, 50), (65, -5), (71, 30)]),
            ("S", "B", 0, 800),
            ("late", "C", 0, 800),
            ("late", "C", 68, 20),
        ),
        open_orders=rows(
            "quantity", ("S", "A", 60, 50), ("S", "A", 71, 30), ("S", "A", 73, 7), ("S", "B", 60, 9)
        ),
    )
    # A has 100 + 600 + 50 − 5 − 700, B 800 − 700, and C 800 − 670.
    assert by(result.top_ups, "item_id", "on_hand") == {"A": 45, "B": 100, "C": 130}
    assert by(result.top_ups, "item_id", "on_order") == {"A": 37, "B": 9, "C": 20}
    # The next Monday that can be reached is day 77, and C has sold 10 a day since day 67.
    late = result.top_ups.row(by_predicate=pl.col("item_id") == "C", named=True)
    assert late["quantity"] == pytest.approx(70 - 50, abs=1)
    assert not {"old_count", "no_count"} & set(result.data_issues["code"])
    [overdue] = result.data_issues.filter(code="overdue_order")["message"]
    assert "1 overdue order (B at S" in overdue


@pytest.mark.parametrize("others", [0, 130])
def test_counts_and_delivery_notes_are_enough_to_plan_from(others):
    # A sells 280 ± 56 in four weeks. B sells 10 a day too, and is counted on other days.
    counts = [("C", "A", 28 * n, 300 + 56 * (n % 2)) for n in range(5)]
    counts += [("C", "B", day, 1200 - 10 * day) for day in (0, 30, 61, 93)]
    moves = [("C", "A", 28 * n, 280) for n in range(5)]
    history = {"demand_history": rows("quantity", *tens("S", "A", others))} if others else {}
    result = night(
        130,
        {"sales_from_counts": ["C"]},
        stock=rows("on_hand", *counts),
        goods_movements=rows("quantity", *moves),
        **history,
    )
    own = result.parameters.filter(consignee_id="C")
    assert own["demand"].to_list() == pytest.approx([3650, 3650], rel=0.03)
    # Totals of four weeks with a deviation of 65 are weeks with 32; evenly spread they show 14.
    assert 22 < own["weekly_demand_sd"][0] < 55
    assert result.ledger.filter(consignee_id="C")["sold"].sum() == 1120 + 930
    assert by(result.top_ups.filter(consignee_id="C"), "item_id", "on_hand") == {"A": 300, "B": 270}
    assert not {"stopped_selling", "reporting_gap", "old_count"} & set(result.data_issues["code"])


def test_doubtful_sales_from_counts_are_named():
    counts = [("C", "A", day, units) for day, units in [(0, 600), (28, 320), (56, 900), (84, 620)]]
    result = night(
        90,
        {"sales_from_counts": ["C", "typo"]},
        stock=rows("on_hand", *counts, ("C", "B", 0, 5)),
        goods_movements=rows("quantity", ("S", "A", 0, 999)),
        demand_history=rows("quantity", *tens("S", "A", 90), ("C", "A", 5, 77)),
    )
    codes = {"negative_sales", "one_count", "sales_from_counts", "unknown_id"}
    assert codes <= set(result.data_issues["code"])
    assert by(result.parameters, "consignee_id", "demand")["C"] == pytest.approx(3650, rel=0.01)


@pytest.mark.parametrize("calendar", [False, True])
def test_the_exceptions_of_the_books(calendar):
    items = ("lost", "slight", "negative", "old")
    result = night(
        40,
        {"max_age_days": 30},
        calendar,
        demand_history=rows("quantity", *(row for item in items for row in tens("S", item, 40))),
        stock=rows(
            "on_hand",
            *(("S", item, 0, 0) for item in items),
            ("S", "lost", 35, 70),  # 450 − 350 − 30
            ("S", "slight", 35, 80),  # 20 are under 5% of 450
        ),
        goods_movements=rows(
            "quantity",
            *(("S", item, day, 225) for item in items[:2] for day in (0, 20)),
            ("S", "negative", 0, 360),
            ("S", "old", 0, 500),  # 400 of these have sold
            ("S", "old", 20, 60),
        ),
    )
    kinds = ["count_difference", "negative_stock", "too_old", "not_invoiced"]
    found = result.exceptions.filter(pl.col("kind").is_in(kinds))
    assert found.select("kind", "item_id", "units", "value").rows() == [
        ("not_invoiced", None, 0, 5400),  # 27 days of January × 40 × 5
        ("too_old", "old", 100, 500),
        ("negative_stock", "negative", 40, 200),
        ("count_difference", "lost", 30, 150),
    ]
    assert result.exceptions["value"].is_sorted(descending=True)

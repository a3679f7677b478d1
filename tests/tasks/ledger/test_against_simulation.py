"""The books against those of books_simulation, and the laws that any books obey."""

from datetime import date, timedelta
from decimal import Decimal
from functools import cache

import polars as pl
import pytest
from books_simulation import UNITS, cents, draw_statements, exports, keep_books, simulate
from histories import DEFAULTS

from consignflow import InputError, optimize

AS_OF = date(2026, 5, 6)
NIGHTS = [(0, "month"), (1, "week"), (2, "quarter")]


def books(shelves, as_of=AS_OF, period="month", **tables):
    defaults = {name: DEFAULTS[name] for name in DEFAULTS if not name.endswith("_price")}
    settings = {
        "planning": {"as_of": as_of},
        "defaults": defaults | {"material_cost": 0.01, "production_cost": 0.01, "invoice_days": 30},
        "calendar": {"days": [7, 14]},
        "ledger": {"period": period, "periods": 60, "sales_from_counts": ["counted"]},
    }
    # The plan is made with another price than the stated one, which must not reach the books.
    spreads = [
        {"parameter": "wholesale_price", "relative": True}
        | {"phi1": 0.02, "phi2": 0.01, "phi3": 0.1, "phi4": 0.2}
    ]
    return optimize(**exports(shelves) | tables, spreads=spreads, settings=settings)


@cache
def night(seed, period):
    shelves = simulate(seed, AS_OF)
    return shelves, books(shelves, period=period)


def assert_as_simulated(result, shelves, as_of=AS_OF, period="month"):
    """Compare all statements' status, and all that is in a closed one."""
    expected = draw_statements(shelves, as_of, period)
    found = result.statements.rows_by_key(["consignee_id", "period_start"], named=True, unique=True)
    assert {key: row["status"] for key, row in found.items()} == {
        key: row["status"] for key, row in expected.items()
    }
    closed = {key: row for key, row in expected.items() if row["status"] == "closed"}
    key = ["item_id", "consignee_id", "period_start"]
    ledger = result.ledger.rows_by_key(key, named=True, unique=True)
    for shelf in shelves:
        for first, row in keep_books(shelf, as_of, period).items():
            if (shelf.shop.name, first) in closed:
                at = (shelf.item, shelf.shop.name, first)
                del row["value"]
                assert {name: ledger[at][name] for name in row} == row, at
    for key, row in closed.items():
        assert {name: found[key][name] for name in row} == row, key


@pytest.mark.parametrize(("seed", "period"), NIGHTS)
def test_units_and_cents_are_those_of_the_simulation(seed, period):
    shelves, result = night(seed, period)
    assert_as_simulated(result, shelves, period=period)
    differences = result.ledger["count_difference"]
    assert differences.min() < 0 < differences.max()


@pytest.mark.parametrize(("seed", "period"), NIGHTS)
def test_every_row_balances_and_opens_with_the_last_closing(seed, period):
    ledger = night(seed, period)[1].ledger.sort("period_start")
    for opening, delivered, returned, sold, lost, over, closing in ledger.select(UNITS).rows():
        assert closing == opening + delivered - returned - sold - lost + over
    for _, line in ledger.group_by("item_id", "consignee_id"):
        assert line["opening"][1:].to_list() == line["closing"][:-1].to_list()


@pytest.mark.parametrize(("seed", "period"), NIGHTS)
def test_the_amounts_add_up_to_the_value_of_all_sales(seed, period):
    shelves, result = night(seed, period)
    for shelf in (shelf for shelf in shelves if shelf.sales):
        value = sum(units * (price or shelf.price) for _, _, units, price in shelf.sales)
        amounts = result.ledger.filter(item_id=shelf.item, consignee_id=shelf.shop.name)["amount"]
        assert abs(amounts.sum() - value) <= Decimal("0.005") * len(amounts)
    assert result.statements["sales_amount"].sum() == result.ledger["amount"].sum()


def test_nobody_is_billed_for_the_timing_of_a_count():
    """Nothing is lost, and counts, even first ones, fall inside the weeks of totals."""
    shelves = simulate(3, AS_OF, losses=False)
    for shelf in shelves:
        if shelf.shop.reports == "weeks":
            del shelf.counts[min(shelf.counts)]
    result = books(shelves)
    closed = result.statements.filter(status="closed")
    assert closed.height == 4 * 5 - 1  # December to April, but for the late shop's April
    assert set(closed["shrinkage_amount"]) == {0}
    assert set(result.ledger.join(closed, ["consignee_id", "period_end"])["count_difference"]) == {
        0
    }


def test_a_sale_that_the_forecast_passes_over_is_billed():
    shelves, day = simulate(0, AS_OF), date(2026, 2, 10)
    shelf = next(shelf for shelf in shelves if (shelf.item, shelf.shop.name) == ("jam", "daily"))
    shelf.moves.append((day, "delivered", 5001))
    shelf.sales.append((day, day, 5001, Decimal("1.995")))
    result = books(shelves)
    assert "outlier" in result.data_issues["code"]
    found, before = (
        run.ledger.filter(item_id="jam", consignee_id="daily", period_start=date(2026, 2, 1))
        for run in (result, night(0, "month")[1])
    )
    assert found["sold"].item() == before["sold"].item() + 5001
    assert found["amount"].item() == keep_books(shelf, AS_OF)[date(2026, 2, 1)]["amount"]


def test_sales_that_are_reported_late_are_billed_once():
    shelves, before = night(0, "month")
    billed = before.statements.filter(status="closed")
    invoices = billed.select("consignee_id", date="period_end", amount="amount")
    # Seven sales of March come to light, on the line that no count has charged them to.
    shelves, day = simulate(0, AS_OF), date(2026, 3, 31)
    shelf = next(shelf for shelf in shelves if not shelf.counts)
    shelf.sales.append((day, day, 7, Decimal("4.40")))
    result = books(shelves, AS_OF + timedelta(1), invoices=invoices)
    rest = result.statements.filter(pl.col("to_invoice") != 0, status="closed")
    assert rest.select("consignee_id", "period_end", "to_invoice").rows() == [
        ("daily", day, cents("30.80"))
    ]


def test_kinds_under_another_header_are_not_taken_for_deliveries():
    shelves = simulate(0, AS_OF)
    moves = pl.DataFrame(exports(shelves)["goods_movements"]).rename({"kind": "Type"})
    with pytest.raises(InputError, match=r'columns = \{ kind = "Type" \}'):
        books(shelves, goods_movements=moves)


def test_a_delivery_note_that_is_entered_twice_is_not_billed_as_shrinkage():
    shelves = simulate(0, AS_OF)
    moves = pl.DataFrame(exports(shelves)["goods_movements"])
    moves = moves.with_columns(reference=pl.format("DN {}", "date"))
    again = moves.filter(pl.col("date").dt.month() == 3, consignee_id="daily", kind="delivery")[0]
    statements = books(shelves, goods_movements=pl.concat([moves, again])).statements
    doubtful = statements.filter(status="incomplete")
    assert doubtful.select("consignee_id", "period_start").rows() == [("daily", date(2026, 3, 1))]
    assert "seems to be a copy" in doubtful["reason"].item()

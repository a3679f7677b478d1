"""The consignment books. Every expected value is calculated by hand, in the comment beside it."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from consignflow import InputError, optimize
from consignflow.tasks.ledger.money import Sums, in_cents

DEFAULTS = {
    "demand": 500, "setup_cost": 200, "production_cost": 0.1, "material_cost": 0.1,
    "order_cost": 10, "transaction_cost": 2, "retail_price": 30, "consignor_holding_rate": 0.1,
    "consignee_holding_rate": 0.2, "transit_holding_rate": 0.1, "consignor_interest_rate": 0.08,
    "consignee_interest_rate": 0.03, "lead_time_days": 5,
}  # fmt: skip
JAN, FEB, MAR = (date(2026, month, 1) for month in (1, 2, 3))


def table(columns, *rows):
    return pl.DataFrame(rows, ["consignee_id", *columns.split()], orient="row")


def daily(consignee, item="A", price=None, without=()):
    """One unit a day from 1 January to 2 March."""
    days = (JAN + timedelta(n) for n in range(61) if n not in without)
    return [(consignee, item, day, 1.0, price) for day in days]


def books(ledger=None, skip=False, **tables):
    settings = {
        "defaults": DEFAULTS,
        "planning": {"as_of": date(2026, 3, 3)},
        "ledger": ledger or {},
    }
    if skip:
        settings["validation"] = {"on_invalid": "skip", "max_bad_share": 0.5}
    tables.setdefault("items", pl.DataFrame({"item_id": ["A"], "wholesale_price": [2.5]}))
    tables.setdefault("lines", table("item_id", ("S", "A")))
    return optimize(**tables, settings=settings)


def column(frame, name, consignee="S"):
    return frame.filter(consignee_id=consignee)[name].to_list()


def money(*amounts):
    return [Decimal(amount) for amount in amounts]


def sales(*rows):
    frame = table("item_id date quantity wholesale_price", *rows)
    return frame.with_columns(pl.col("wholesale_price").cast(pl.Float64))


def test_half_a_cent_goes_away_from_zero_whatever_the_binary_float():
    products = np.array([1.005, -1.005, 3 * 0.335, 1.0049999, 1_000_001 * 1234.565])
    assert in_cents(products).tolist() == [101, -101, 101, 100, 123_456_623_457]
    sums = Sums(1)
    sums.add(np.zeros(1001, np.int64), np.full(1001, 0.005))  # 5.005, and not 1001 cents
    assert sums.rounded().tolist() == [501]


def test_units_amounts_and_dates_under_the_papers_model():
    result = books(
        {"sales_from_counts": ["C"]},
        consignees=table(
            "shrinkage_share free_days late_days alpha beta agreed_case",
            ("S", 0.5, 30.0, 10.0, None, None, None),
            ("C", 0.0, None, None, 0.5, 0.2, 2),
            ("P", 0.0, 30.0, 10.0, None, None, 3),
        ),
        demand_history=sales(
            *daily("S"),
            ("S", "A", date(2026, 1, 20), 40.0, None),
            ("S", "A", date(2026, 2, 3), -40.0, None),
            *daily("P", price=1234567.895),
        ),
        goods_movements=table(
            "item_id date quantity kind reference",
            ("S", "A", JAN, 50.0, "Delivery", "1"),
            ("S", "A", JAN, 50.0, None, "2"),
            ("S", "A", date(2026, 2, 5), 4.0, "Write-off", "3"),
            ("S", "A", date(2026, 2, 6), -6.0, None, "4"),
            ("S", "A", date(2026, 3, 9), 99.0, None, "5"),
            ("C", "A", date(2026, 1, 10), 30.0, None, "6"),
        ),
        stock=table(
            "item_id date lot on_hand",
            ("S", "A", date(2026, 1, 11), "x", 95.0),
            ("S", "A", FEB, "x", 20.0),
            ("S", "A", FEB, "y", 11.0),
            ("C", "A", JAN, "x", 10.0),
            ("C", "A", FEB, "x", 28.0),
        ),
        invoices=table("date amount", ("S", date(2026, 1, 31), 180.0)),
    )
    ledger, statements = result.ledger, result.statements
    assert column(ledger, "opening") == [5, 31, 33]  # 95 − 100 + 10, then 31 − 10 + 12
    assert column(ledger, "sold") == [71, -12, 2]  # a reversal stays in its own month
    assert column(ledger, "count_difference") == [-3, 0, 0]  # 31 − (5 + 100 − 71)
    assert column(ledger, "written_off") == [0, 4, 0]
    assert column(ledger, "closing") == [31, 33, 31]
    assert column(statements, "amount") == money("181.25", "-30", "5")  # (71 + 3 / 2) × 2.5
    assert column(statements, "to_invoice")[0] == Decimal("1.25")
    assert column(statements, "status") == ["closed", "closed", "open"]
    assert column(statements, "due_date")[0] == date(2026, 3, 12)
    assert column(statements, "amount", "P")[0] == Decimal("38271604.75")  # 31 × 1,234,567.895
    assert column(statements, "due_date", "P")[0] == date(2026, 1, 31)
    assert column(ledger, "sold", "C") == [12, 0, 0]  # 10 + 30 − 28
    assert column(statements, "status", "C") == ["closed", "open", "open"]
    assert column(statements, "free_until", "C")[0] == date(2026, 2, 15)  # 0.5 × 30 days
    assert column(statements, "due_date", "C")[0] == date(2026, 2, 24)  # and 0.2 × 45


def test_weekly_totals_with_counts_inside_them():
    mondays = [date(2026, 1, 5) + timedelta(weeks=n) for n in range(8)]
    counts = [(date(2026, 1, 8), 97.0), (date(2026, 1, 19), 80.0), (FEB, 62.0), (MAR, 15.0)]
    result = books(
        {"periods": 2},
        demand_history=sales(*(("S", "A", day, 10.0, None) for day in mondays)),
        goods_movements=table("item_id date quantity", ("S", "A", JAN + timedelta(2), 100.0)),
        stock=table("item_id date on_hand", *(("S", "A", f"{d:%d.%m.%Y}", n) for d, n in counts)),
        invoices=table("date amount", ("S", JAN, 50.0)),
    )
    # January has three totals. The first two counts fit an opening of 0, the third lies within
    # 60 to 70, and the last is 5 below 20 to 30.
    assert column(result.ledger, "opening") == [70, 25]
    assert column(result.ledger, "sold") == [40, 10]
    assert column(result.ledger, "count_difference") == [-5, 0]
    [unbilled] = result.data_issues.filter(code="not_invoiced")["message"]
    assert "25.00 of S from 2026-01-01" in unbilled  # 30 × 2.5 − 50


def test_whatever_is_doubtful_makes_its_statement_incomplete():
    consignees = ["S", "gap", "typo", "kind", "price", "count", "item"]
    history = [row for name in consignees if name != "gap" for row in daily(name)]
    result = books(
        skip=True,
        demand_history=sales(
            *history,
            *daily("gap", without=range(35, 42)),
            ("typo", "A", FEB, 4006381333931.0, None),
            ("price", "B", FEB, 0.5, None),
            ("price", "B", FEB + timedelta(1), -0.5, None),
            ("item", None, FEB, 1.0, None),
        ),
        goods_movements=table(
            "item_id date quantity kind",
            *((name, "A", JAN, 100.0, "delivery") for name in consignees),
            ("kind", "A", FEB, 1.0, "transfer"),
        ),
        stock=table("item_id date on_hand", ("count", "A", MAR, 40063813339.0)),
    )
    status = {name: column(result.statements, "status", name)[:2] for name in consignees}
    assert status == {name: ["closed", "incomplete"] for name in consignees} | {"S": ["closed"] * 2}
    assert "from 2026-02-05 to 2026-02-11" in column(result.statements, "reason", "gap")[1]


@pytest.mark.parametrize(
    ("kind", "quantity", "code"),
    [("transfer", 1, "unknown_kind"), ("delivery", -1, "wrong_sign"), ("return", -1, "wrong_sign")],
)
def test_a_movement_of_unclear_meaning_is_an_error(kind, quantity, code):
    rows = [("S", "A", JAN, 5, "return"), ("S", "A", FEB, quantity, kind)]
    with pytest.raises(InputError) as caught:
        books(goods_movements=table("item_id date quantity kind", *rows))
    assert caught.value.data_issues.filter(severity="error")["code"].to_list() == [code]


def test_prices_and_charges_explain_every_amount():
    result = books(
        consignees=table("shrinkage_share", ("S", 0.5)),
        demand_history=sales(
            *daily("S", without=[40]), ("S", "A", JAN + timedelta(40), 3.0, 0.125)
        ),
        goods_movements=table("item_id date quantity", ("S", "A", JAN, 100.0)),
        stock=table("item_id date on_hand", ("S", "A", JAN, 0.0), ("S", "A", FEB, 66.0)),
    )
    assert column(result.ledger, "price") == [2.5, None, 2.5]
    assert column(result.ledger, "amount")[1] == Decimal("67.88")  # 27 × 2.5 + 3 × 0.125
    assert result.charges.select("period_start", "kind", "units", "price", "amount").rows() == [
        (JAN, "shrinkage", 3, 2.5, Decimal("3.75")),  # 100 − 31 − 66 missing, at half
        (FEB, "sold", 3, 0.125, None),
        (FEB, "sold", 27, 2.5, None),
    ]
    assert column(result.statements, "shrinkage_amount")[0] == Decimal("3.75")

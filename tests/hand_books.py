"""Books worked out by hand, to be put into a copy of a stored run."""

import shutil
from datetime import date
from decimal import Decimal

import polars as pl
from stored_runs import replace_tables

from consignflow.schemas.outputs import OUTPUT_TABLES

NAME = '=1+1 <b>&"Shop"</b>'
OCTOBER = {"period_start": date(2026, 10, 1), "period_end": date(2026, 10, 31)}
NOVEMBER = {"period_start": date(2026, 11, 1), "period_end": date(2026, 11, 30)}
OURS = {"consignee_id": "007", "consignee_name": NAME}
OTHERS = {"consignee_id": "X9", "consignee_name": "Rival"}
UNITS = ("opening", "delivered", "returned", "sold", "written_off", "count_difference", "closing")


def line(item, units, price, amount, whose=OURS | OCTOBER):
    named = {"item_id": item, "item_name": f"<r>{item}</r>", "price": price}
    return whose | named | dict(zip(UNITS, units, strict=True)) | {"amount": Decimal(amount)}


def statement(whose, status, money, reason=None):
    names = ("sales_amount", "shrinkage_amount", "amount", "invoiced", "to_invoice")
    dates = {"free_until": date(2026, 12, 10), "due_date": date(2026, 12, 30)}
    figures = dict(zip(names, map(Decimal, money.split()), strict=True))
    rest = {"status": status, "reason": reason, "closing_value": Decimal("0.07")}
    return whose | dates | figures | rest


def books():
    """Give the tables. A: 3 × 0.125 = 0.375. B: 10 × 4.50 + 2 × 5 = 55; 3 × 5 × 0.5 missing."""
    b = OURS | OCTOBER | {"item_id": "B", "item_name": "<r>B</r>"}
    rows = {
        "ledger": [
            line("A", (5, 0, 0, 3, 0, 0, 2), 0.125, "0.38"),
            line("B", (20, 10, 1, 12, 2, -3, 12), None, "55.00"),
            line("A", (2, 0, 0, 0, 0, 0, 2), None, "0.00", OURS | NOVEMBER),
            line("Z", (0, 1e4, 0, 1e4, 0, 0, 0), 1e4, "100000000.00", OTHERS | OCTOBER),
        ],
        "charges": [
            b | {"kind": "sold", "price": 4.5, "units": 10},
            b | {"kind": "sold", "price": 5, "units": 2},
            b
            | {"kind": "shrinkage", "price": 5, "units": 3, "share": 0.5, "amount": Decimal("7.5")},
        ],
        "statements": [
            statement(OURS | OCTOBER, "closed", "55.38 7.50 62.88 20.00 42.88"),
            statement(OURS | NOVEMBER, "incomplete", "0 0 0 9.99 -9.99", "No sales <i>came</i>."),
            statement(OTHERS | OCTOBER, "closed", "100000000 0 100000000 100000000.01 -0.01"),
        ],
    }
    return {
        name: pl.DataFrame(some, schema=OUTPUT_TABLES[name].dtypes).with_columns(run_id=pl.lit("r"))
        for name, some in rows.items()
    }


def run_with_books(output, folder, **instead):
    run = shutil.copytree(output / "latest", folder / (output / "latest.txt").read_text().strip())
    replace_tables(run, **books() | instead)
    return run

"""What a statement says. Its figures are the stored ones: no amount is worked out anew here."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import polars as pl

from consignflow.tasks.export.statement.choosing import choose_statement
from consignflow.tasks.export.stored import ExportedRun

Cell = str | Decimal | date | None
"""A number is shown with just the decimals that its Decimal has."""
_Stored = dict[str, Any]

_UNITS = {
    "opening": "Opening",
    "delivered": "Delivered",
    "returned": "Returned",
    "sold": "Sold",
    "written_off": "Written off",
    "count_difference": "Count difference",
    "closing": "Closing",
}
_WARNINGS = {
    "open": "OPEN: provisional, not to be invoiced or paid",
    "incomplete": "INCOMPLETE: not to be invoiced or paid",
}


class StatementRow(NamedTuple):
    """A row of a table. A "part" belongs to the line above it."""

    cells: list[Cell]
    role: Literal["line", "part", "total"] = "line"


class StatementTable(NamedTuple):
    """A table whose first two columns are the item's id and name, and whose others are numbers."""

    title: str
    note: str
    headers: list[str]
    entries: list[StatementRow]


@dataclass(frozen=True)
class Statement:
    """All that the consignee sees, for either kind of file."""

    period: str
    """Its name, such as 2026-11."""
    consignee: str
    warning: str
    """Says that the statement is not closed; empty if it is."""
    reason: str
    facts: list[tuple[str, Cell]]
    """The dates and the like, each with its label."""
    sums: list[tuple[str, Cell]]
    """The money, each with its label. The last is what is left."""
    sections: list[StatementTable]

    @property
    def title(self) -> str:
        return f"Consignment statement {self.period}"


def read_statement(run: ExportedRun, period: str | None) -> Statement:
    """Read the statement of the run's one consignee for a period, as in `choose_statement`."""
    name, row = choose_statement(run, period)
    lines = run.table("ledger", period_start=row["period_start"]).sort("item_id").to_dicts()
    charges = run.table("charges", period_start=row["period_start"]).sort("item_id", "price")
    sections = [_sales(lines, charges.filter(kind="sold"), row["sales_amount"])]
    if (missing := charges.filter(kind="shrinkage")).height:
        sections.append(_shrinkage(missing, row["shrinkage_amount"]))
    is_closed = row["status"] == "closed"
    left = "To credit" if row["to_invoice"] < 0 else "To invoice"
    key = row["consignee_id"]
    return Statement(
        name,
        f"{row['consignee_name']} ({key})" if row["consignee_name"] else key,
        "" if is_closed else _WARNINGS[row["status"]],
        f"Reason: {row['reason'].removesuffix('.')}." if row["reason"] else "",
        [
            ("From", row["period_start"]),
            ("To", row["period_end"]),
            ("Drawn up as of", run.record["as_of"]),
            ("Free of interest until", row["free_until"]),
            ("Due on", row["due_date"]),
            ("Value of the closing stock", row["closing_value"]),
        ],
        [
            ("Sales", row["sales_amount"]),
            ("Shrinkage", row["shrinkage_amount"]),
            ("Amount, without tax", row["amount"]),
            ("Already invoiced", row["invoiced"]),
            (left, abs(row["to_invoice"]))
            if is_closed
            else ("Provisional balance", row["to_invoice"]),
        ],
        sections,
    )


def _sales(lines: list[_Stored], by_price: pl.DataFrame, total: Decimal) -> StatementTable:
    """List each line's units and amount, and below it its parts if it sold at several prices."""
    parts = defaultdict(list)
    for part in by_price.iter_rows(named=True):
        units, price = _number(part["units"]), _number(part["price"], 2)
        shown = (units if name == "sold" else None for name in _UNITS)
        # The value is words, so that a spreadsheet's sum of the amounts does not count it twice.
        value = _padded((units * price).normalize(), 2)
        words = f"of which {units:,f} × {price:,f} = {value:,f}"
        parts[part["item_id"]].append(StatementRow([None, words, *shown, price, None], "part"))
    entries = []
    for line in lines:
        its_parts = parts[line["item_id"]]
        single = None if line["price"] is None else _number(line["price"], 2)
        figures = (_number(line[name]) for name in _UNITS)
        item = (line["item_id"], line["item_name"])
        entries += [
            StatementRow([*item, *figures, "several" if its_parts else single, line["amount"]])
        ]
        entries += its_parts
    return StatementTable(
        "Stock and sales",
        "Closing = opening + delivered − returned − sold − written off + count difference. "
        "Amount = sold × price, summed over an item's prices and rounded half up to a cent.",
        ["Item", "Name", *_UNITS.values(), "Price", "Amount"],
        [*entries, StatementRow(["Sales", *[None] * (len(_UNITS) + 2), total], "total")],
    )


def _shrinkage(missing: pl.DataFrame, total: Decimal) -> StatementTable:
    entries = [
        StatementRow(
            [
                *(row["item_id"], row["item_name"], _number(row["units"])),
                *(_number(row["price"], 2), _number(100 * row["share"]), row["amount"]),
            ]
        )
        for row in missing.iter_rows(named=True)
    ]
    return StatementTable(
        "Shrinkage",
        "Amount = missing × price × your share, rounded half up to a cent. Units that were found "
        "again are negative, and are credited.",
        ["Item", "Name", "Missing", "Price", "Your share (%)", "Amount"],
        [*entries, StatementRow(["Shrinkage", None, None, None, None, total], "total")],
    )


def _number(value: float, least_decimals: int = 0) -> Decimal:
    """Give a stored float's 15 sure digits, so that a price of 0.125 is not shown as 0.13."""
    return _padded(Decimal(f"{value + 0.0:.15g}"), least_decimals)


def _padded(number: Decimal, least_decimals: int) -> Decimal:
    return Decimal(f"{number:.{max(decimals(number), least_decimals)}f}")


def decimals(number: Decimal) -> int:
    """Count the digits after a number's point."""
    return max(0, -int(number.as_tuple().exponent))

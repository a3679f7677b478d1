"""The report's part on the consignment books: what is to invoice, and the latest statements."""

from decimal import Decimal
from pathlib import Path

import polars as pl

from consignflow.tasks.report.listing import label, listing
from consignflow.tasks.report.overview import TO_INVOICE, Row, count, scan_as_declared

_LISTED_STATEMENTS, _LISTED_LINES, _LEDGER_BYTES = 50, 2000, 150_000
_UNITS = ("opening", "delivered", "returned", "sold", "written_off", "count_difference", "closing")


def cents(amount: Decimal) -> str:
    """Write an exact amount with thousands separators and both decimals."""
    return f"{amount:,.2f}".replace("-", "−")


def books_section(folder: Path) -> Row | None:
    """Make the section on the books; None for a run that kept none.

    `to_invoice`, `incomplete` and `latest` each have the first `rows` of statements, and `of`,
    their whole number. The latest period is the last that is not open for every consignee, since
    that is the one to bill. `ledger` is a listing of its lines, and `periods` sums each period.
    """
    statements = scan_as_declared(folder, "statements").collect()
    if statements.is_empty():
        return None
    status, start = pl.col("status"), pl.col("period_start")
    ended = statements.filter(status != "open")
    first_day = (ended if ended.height else statements)["period_start"].max()
    periods = statements.group_by("period_start", "period_end").agg(
        pl.sum("sales_amount", "shrinkage_amount", "invoiced"),
        *((status == name).sum().alias(name) for name in ("closed", "open", "incomplete")),
    )
    lines = scan_as_declared(folder, "ledger").filter(start == first_day)
    shown = lines.head(_LISTED_LINES).select(
        label("consignee").alias("Consignee"),
        label("item").alias("Item"),
        *(pl.col(name).round(3).alias(name.replace("_", " ").capitalize()) for name in _UNITS),
        pl.col("amount").cast(pl.Float64).alias("Amount"),
    )
    return {
        "to_invoice": _first(statements.filter(TO_INVOICE).sort("due_date", "consignee_id")),
        "incomplete": _first(
            statements.filter(status == "incomplete").sort(
                "period_start", "consignee_id", descending=[True, False]
            )
        ),
        "latest": _first(statements.filter(start == first_day).sort("consignee_id")),
        "periods": periods.sort(start, descending=True).to_dicts(),
        "ledger": listing(shown.collect(), _LEDGER_BYTES, of=count(lines)),
    }


def _first(statements: pl.DataFrame) -> Row:
    return {"rows": statements.head(_LISTED_STATEMENTS).to_dicts(), "of": statements.height}

"""Read the kind of each row of goods_movements, and check its sign against that."""

import hashlib
import re
from dataclasses import replace

import polars as pl

from consignflow.schemas.books import DELIVERY, KIND, RETURN, WRITE_OFF
from consignflow.schemas.findings import Findings, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.sales import summed_hashes
from consignflow.tasks.validate.tables.rows import usable

_ROWS_AT_ONCE = 250_000
_SPELLINGS = {
    DELIVERY: "deliver(y|ies|ed)",
    RETURN: "return(s|ed)?",
    WRITE_OFF: "writ(e|ten)offs?",
}
"""In lower case, with letters only."""


def with_kinds(table: InputTable, findings: Findings) -> InputTable:
    """Give every row one of KINDS, and as its quantity the change in the consignee's stock.

    Exports write returns and write-offs with either sign. Where one kind has both, some rows may
    be cancellations, so those with the rarer sign are errors.
    """
    written, units = table.frame["kind"], table.frame.select(usable("quantity")).to_series()
    by_sign = pl.Series([DELIVERY, RETURN], dtype=KIND).gather(
        (units < 0).fill_null(False).cast(pl.UInt8)
    )
    if not written.count():
        return replace(table, frame=table.frame.with_columns(kind=by_sign))
    meant = {text: _kind_of(text) for text in written.unique().drop_nulls()}
    kind = written.replace_strict(meant, default=None, return_dtype=KIND)
    message = (
        "this is no kind of movement; write delivery, return or write_off, or leave such rows out "
        f"with leave_out in [sources.{table.name}]"
    )
    findings += table.flag(
        written.is_not_null() & kind.is_null(), "unknown_kind", message, column="kind"
    )
    message = "a delivery cannot be negative; if the goods went back, give the row the kind return"
    is_wrong = ((kind == DELIVERY) & (units < 0)).fill_null(False)
    findings += table.flag(is_wrong, "wrong_sign", message, column="quantity")
    for name in (RETURN, WRITE_OFF):
        plus, minus = (((kind == name) & sign).fill_null(False) for sign in (units > 0, units < 0))
        message = (
            f"other rows of the kind {name} have the opposite sign, so this one may cancel one of "
            "them; give them all one sign, and remove a cancelled row with its cancellation"
        )
        rarer = minus if minus.sum() <= plus.sum() else plus
        findings += table.flag(rarer, "wrong_sign", message, column="quantity")
    kind = kind.fill_null(by_sign)
    change = units.zip_with(kind == DELIVERY, -units.abs())
    return replace(table, frame=table.frame.with_columns(kind=kind, quantity=change))


def _kind_of(text: str) -> str | None:
    letters = re.sub(r"[\W_]+", "", text.casefold())
    return next((kind for kind, like in _SPELLINGS.items() if re.fullmatch(like, letters)), None)


def first_of_line(rows: pl.DataFrame) -> pl.Series:
    """Mark each line's first row, in rows that are sorted by their ids."""
    is_new = (pl.col(name).ne_missing(pl.col(name).shift()) for name in LINE_KEY)
    return rows.select(pl.any_horizontal(is_new)).to_series()


def one_row_a_line(table: InputTable) -> InputTable:
    """Keep of the movements what the checks of ids need."""
    return replace(table, frame=table.frame.filter(first_of_line(table.frame)))


def movements_digest(rows: pl.DataFrame) -> str:
    """Hash the movements without sorting them again: the rows' hashes are summed.

    The references are left out, as no result depends on them once copies are dropped.
    """
    is_first, kinds = first_of_line(rows), rows["kind"].unique().drop_nulls().sort()
    numbers = rows.select("date", "quantity", line=is_first.cum_sum())
    if len(kinds):
        numbers = numbers.with_columns(rows["kind"].cast(pl.Enum(kinds)))
    total = 0
    for part in numbers.iter_slices(_ROWS_AT_ONCE):
        total += summed_hashes(part)
    ids = rows.select(LINE_KEY).filter(is_first).write_csv()
    return hashlib.sha256(f"{ids}{kinds.to_list()}{total % 2**64}".encode()).hexdigest()

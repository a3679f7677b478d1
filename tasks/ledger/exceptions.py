"""The stage book_exceptions: what the books show that somebody should look at."""

from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import Floats
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, as_day
from consignflow.schemas.settings import Settings
from consignflow.tasks.ledger.periods import days_of
from consignflow.tasks.ledger.records import UNIT_PLACES, Books

_LEAST_UNITS, _LEAST_SHARE = 3, 0.05
"""A count's difference is material from so many units, if it is also over this share of the goods
that were there since the count before. Shrinkage and miscounts are usually well below that."""
_UNITS = pl.col("units")
_HOW_MANY = _UNITS.round(2).cast(pl.String).str.strip_suffix(".0")


def find_book_exceptions(
    books: Books, planned: pl.DataFrame, settings: Settings, as_of: date
) -> pl.DataFrame:
    """Find counts that are off, negative and old stock, and statements that are not invoiced.

    Args:
        books: The night's books.
        planned: The planned lines' ids, their forecast `rate` in units a day, and the `price` that
            values a line for which none is stated.
        settings: They say how old stock may be, and how far the schedule looks ahead.
        as_of: The planning date.

    Returns:
        Rows of the table exceptions, in no order.
    """
    lines = books.entries.lines.join(planned, LINE_KEY, "left", maintain_order="left")
    price = pl.coalesce(pl.col("wholesale_price").fill_nan(None), "price", 0.0)
    labels = lines.select(*LINE_KEY, "consignee_name", "item_name", price=price)
    found = {
        "count_difference": _count_differences(books),
        "negative_stock": _negative_stocks(books),
        "too_old": _too_old(
            books, lines["rate"].fill_null(0.0).to_numpy(), settings, as_day(as_of)
        ),
    }
    of_lines = (
        labels[rows["line"]]
        .hstack(rows.select("date", "units", "message"))
        .with_columns(kind=pl.lit(kind), value=_UNITS * pl.col("price"))
        .drop("price")
        for kind, rows in found.items()
    )
    return pl.concat([*of_lines, _not_invoiced(books.statements)], how="diagonal")


def _moved(books: Books, first: np.ndarray, stop: np.ndarray, sign: int) -> Floats:
    """Sum by line the units that came (+1) or went (-1), from its `first` day to before `stop`."""
    sums = np.zeros(len(first))
    for rows in books.entries.movements.iter_slices(1_000_000):
        line, day = rows["line"].to_numpy(), days_of(rows["date"])
        units = (sign * rows["quantity"].to_numpy()).clip(min=0)
        np.add.at(sums, line, units * ((day >= first[line]) & (day < stop[line])))
    return sums


def _count_differences(books: Books) -> pl.DataFrame:
    off = pl.col("difference")
    rows = books.stock.with_row_index("line").filter(off.abs() >= _LEAST_UNITS)
    counts = books.counts.select(
        "line", "previous", counted_on="date", before=pl.col("on_hand").shift()
    )
    rows = rows.join(counts, ["line", "counted_on"])
    first, stop = np.zeros((2, books.stock.height), np.int64)
    first[rows["line"]], stop[rows["line"]] = days_of(rows["previous"]), days_of(rows["counted_on"])
    handled = rows["before"] + _moved(books, first, stop, 1)[rows["line"].to_numpy()]
    missing = (
        "fewer than the books. Count again. If it is right, look for sales, returns or write-offs "
        "since {} that are not reported, or a delivery that never came; the rest is shrinkage."
    )
    surplus = (
        "more than the books. Count again. If it is right, look for a delivery since {} that "
        "goods_movements lacks, or for sales that are reported twice."
    )
    if_missing = pl.when(off < 0).then(pl.format(missing, "previous"))
    message = if_missing.otherwise(pl.format(surplus, "previous"))
    return (
        rows.filter(off.abs() > _LEAST_SHARE * pl.lit(handled))
        .with_columns(date="counted_on", units=off.abs())
        .with_columns(message=pl.format("The count has {} units {}", _HOW_MANY, message))
    )


def _negative_stocks(books: Books) -> pl.DataFrame:
    never_counted = pl.lit(
        "It has no count since the books opened, so it began at zero: add a count to stock, or "
        "the missing delivery to goods_movements."
    )
    counted = pl.format(
        "Add the delivery since {} that goods_movements lacks, or count it again.", "counted_on"
    )
    remedy = pl.coalesce(counted, never_counted)
    rows = books.stock.with_row_index("line").filter(pl.col("on_hand") < 0)
    return rows.with_columns(units=-pl.col("on_hand")).with_columns(
        message=pl.format("More has left than was there, by {}. {}", _HOW_MANY, remedy)
    )


def _too_old(books: Books, rate: Floats, settings: Settings, today: int) -> pl.DataFrame:
    """Find the units that are past their age, or will be within the schedule, first in first out.

    What is left of a delivery and all before it is the stock, less the later deliveries, less what
    sells until its last day. The opening stock counts as delivered when the books opened.
    """
    age, entries = settings.ledger.max_age_days, books.entries
    last = today + (WEEK * settings.schedule.weeks - 1 if settings.schedule else 0)
    young = np.full(len(rate), last - age)  # what arrives from this day on stays young enough
    known, tomorrow = days_of(books.stock["date"]), np.full(len(rate), today + 1)
    stock = books.stock["on_hand"].to_numpy() - _moved(books, known, tomorrow, -1)
    stock += _moved(books, known, young, 1) - _moved(books, young, known, 1)
    day, units = pl.col("date").to_physical().cast(pl.Int64), pl.col("quantity")
    old = entries.movements.filter(day < last - age, units > 0).select("line", "quantity", day=day)
    old = old.filter(stock[old["line"].to_numpy()] > 0)
    opened = pl.DataFrame({"line": np.flatnonzero(stock > 0).astype(np.uint32)})
    opened = opened.with_columns(quantity=0.0, day=pl.lit(entries.start, pl.Int64))
    lots = pl.concat([opened.filter(pl.col("day") < last - age), old]).sort(
        "line", "day", "quantity"
    )
    line, too_old_on = lots["line"].to_numpy(), lots["day"].to_numpy() + age + 1
    later = lots.select((units.cum_sum(reverse=True) - units).over("line")).to_series().to_numpy()
    sells = rate[line] * (too_old_on.clip(min=today) - known[line]).clip(min=0)
    left = (stock[line] - later - np.rint(sells)).round(UNIT_PLACES)
    rows = lots.with_columns(units=left, date=pl.Series(too_old_on).cast(pl.Date)).filter(
        _UNITS > 0
    )
    message = pl.format(
        f"First in, first out, {{}} of its units {{}} the limit of {age} days, the first on {{}}. "
        "Take them back and enter the return in goods_movements, or agree their sale.",
        _HOW_MANY,
        pl.when(day <= today).then(pl.lit("pass")).otherwise(pl.lit("are forecast to pass")),
        "date",
    )
    return rows.group_by("line").agg(pl.min("date"), _UNITS.max()).with_columns(message=message)


def _not_invoiced(statements: pl.DataFrame) -> pl.DataFrame:
    rest = pl.col("to_invoice")
    message = pl.format(
        "The statement from {} to {} is closed, and has {} {}, and add that to invoices, dated {}.",
        "period_start",
        "period_end",
        rest.abs(),
        pl.when(rest > 0)
        .then(pl.lit("left to invoice. Bill it"))
        .otherwise(pl.lit("billed too much. Send a credit note with a negative amount")),
        "period_end",
    )
    return statements.filter(pl.col("status") == "closed", rest != 0).select(
        "consignee_id",
        "consignee_name",
        kind=pl.lit("not_invoiced"),
        date="period_end",
        units=0.0,
        value=rest.abs().cast(pl.Float64),
        message=message,
    )

"""The stage book_stock: start the plan from the books, in place of the latest counts."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from consignflow.schemas.books import DELIVERY, WRITE_OFF
from consignflow.schemas.findings import Finding, Findings, counted, first_few
from consignflow.schemas.inputs import GOODS_MOVEMENTS, LINE_KEY, OPEN_ORDERS
from consignflow.schemas.periods import as_date
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.ledger import Books

_EARLY = timedelta(days=3)
"""A delivery note so long before an overdue order's date may still be that order's."""
_DATE, _UNITS, _ON_HAND = pl.col("date"), pl.col("quantity"), pl.col("on_hand")
_ORDERS = {"line": pl.UInt32, "date": pl.Date, "quantity": pl.Float64}


def start_from_books(problem: Problem, books: Books, as_of: date) -> Problem:
    """Give the problem with the book stock as its counts, and later deliveries as open orders.

    The book stock holds on the first day whose sales are not known, and the forecast takes it from
    there. Overdue orders are added to its findings.
    """
    lines = _stock(problem, books)
    places = lines.select("line", "in_books").drop_nulls()
    planned = pl.repeat(None, books.stock.height, dtype=pl.UInt32, eager=True)
    planned.scatter(places["in_books"], places["line"])
    # Older rows bear neither on a line's stock, nor on its orders, nor on the consignor's stock.
    dated = (problem.open_orders, problem.consignor_stock)
    dates = [lines["counted_on"], lines["last_count"], *(r["date"] for r in dated if r is not None)]
    earliest = min(as_of, pl.concat(dates).to_frame().min().item() or as_of) - _EARLY
    moved = books.entries.movements.filter(earliest <= _DATE)
    moved = moved.with_columns(line=planned.gather(moved["line"])).drop_nulls("line")
    moved = moved.with_columns(lines.select("counted_on", "last_count")[moved["line"]])
    is_since = pl.col("counted_on") <= _DATE

    def summed(where: pl.Expr) -> pl.Series:
        sums = moved.filter(where).group_by("line").agg(-_UNITS.sum().round(6))
        return pl.zeros(lines.height, eager=True).scatter(sums["line"], sums["quantity"])

    written_off = (pl.col("kind") == WRITE_OFF) & _DATE.is_between("last_count", pl.lit(as_of))
    expired = (pl.col("expired") - summed(written_off)).clip(lower_bound=0)
    gone = summed(is_since & (_UNITS < 0) & (as_of >= _DATE))
    lines = lines.with_columns(on_hand=_ON_HAND.clip(lower_bound=0) - expired - gone)
    notes = moved.filter(pl.col("kind") == DELIVERY)
    # What went back beyond the stock came with the deliveries since.
    later = notes.filter(is_since).select(*_ORDERS)
    owed = lines["on_hand"].clip(upper_bound=0).gather(later["line"]) * (later["date"] <= as_of)
    later = later.with_columns(quantity=(_UNITS.cum_sum().over("line") + owed).clip(0, _UNITS))

    findings = list(problem.findings)
    orders = _not_delivered(_orders(problem, lines), notes, as_of)
    orders = _with_dispatch_dates(orders, problem.open_orders)
    _warn_of_overdue(
        orders.filter(lines["is_booked"].gather(orders["line"])), lines, as_of, findings
    )
    is_booked = pl.col("is_booked")
    numbers = problem.numbers.with_columns(
        lines.select(
            "counted_on",
            _ON_HAND.clip(lower_bound=0),
            on_order=pl.when(~is_booked).then("on_order"),
            booked_from=pl.when(is_booked).then(as_date(books.entries.start)),
        )
    )
    orders = pl.concat([orders, later.with_columns(has_note=True)], how="diagonal")
    return replace(
        problem,
        numbers=numbers,
        open_orders=orders.sort("line", "date", "quantity"),
        arrived=notes.filter(~is_since).select(*_ORDERS),
        findings=findings,
    )


def _stock(problem: Problem, books: Books) -> pl.DataFrame:
    """Give each planned line its book stock, or where the books do not cover it its count."""
    kinds = {"counted_on": pl.Date, "on_hand": pl.Float64, "on_order": pl.Float64}
    own = problem.numbers.with_columns(
        pl.coalesce(pl.col(f"^{name}$"), pl.lit(None, kind)).alias(name)
        for name, kind in kinds.items()
    )
    stock = books.stock.select(
        *LINE_KEY, "date", "counted", booked="on_hand", is_booked=books.entries.knows_stock()
    )
    lines = problem.labels.select(LINE_KEY).hstack(own.select(*kinds)).with_row_index("line")
    lines = lines.join(stock.with_row_index("in_books"), LINE_KEY, "left", maintain_order="left")
    is_booked = pl.col("is_booked").fill_null(False)
    return lines.with_columns(
        is_booked=is_booked,
        last_count="counted_on",
        counted_on=pl.when(is_booked).then("date").otherwise("counted_on"),
        on_hand=pl.when(is_booked).then("booked").otherwise("on_hand"),
        # Expired lots stay on the books until they are written off, but cannot be sold.
        expired=(pl.col("counted") - _ON_HAND).fill_null(0.0),
    )


def _orders(problem: Problem, lines: pl.DataFrame) -> pl.DataFrame:
    """Give open_orders, and the on_order of a booked line that has none, due with its count."""
    listed = pl.DataFrame(schema=_ORDERS) if problem.open_orders is None else problem.open_orders
    listed = listed.select(*_ORDERS).cast(pl.Schema(_ORDERS))
    undated = lines.filter("is_booked", pl.col("on_order") > 0).join(listed, "line", "anti")
    return pl.concat([listed, undated.select("line", date="last_count", quantity="on_order")])


def _not_delivered(orders: pl.DataFrame, notes: pl.DataFrame, today: date) -> pl.DataFrame:
    """Take from the orders the units that delivery notes show.

    A note settles the orders of its own line and day. What is left of it settles overdue orders,
    as goods come late, or a little early. A later order is another delivery.
    """
    notes = notes.filter(pl.col("line").is_in(orders["line"].implode()))
    both = pl.concat([orders, notes.select("line", "date", -_UNITS)])
    net = both.group_by("line", "date").agg(_UNITS.sort().sum().round(6)).filter(_UNITS != 0)
    is_order = _UNITS > 0
    # From the latest day backwards: the units overdue, less the notes that could be theirs.
    past = net.filter(~is_order | (today > _DATE)).sort(
        "line", pl.when(is_order).then(_DATE - _EARLY).otherwise(_DATE), ~is_order, descending=True
    )
    lacking = _UNITS.cum_sum().cum_max().clip(lower_bound=0)
    past = past.with_columns(quantity=(lacking - lacking.shift(fill_value=0)).over("line").round(6))
    return pl.concat([past, net.filter(today <= _DATE)]).filter(is_order)


def _with_dispatch_dates(orders: pl.DataFrame, listed: pl.DataFrame | None) -> pl.DataFrame:
    """Share what is open of each line and day among its listed orders, the last to leave first."""
    if listed is None or "dispatch_date" not in listed.columns:
        return orders
    key = ["line", "date"]
    dated = listed.select(*key, "dispatch_date", listed=_UNITS).cast({"line": pl.UInt32})
    rows = orders.join(dated, key, "left").sort(*key, "dispatch_date", "listed", descending=True)
    own = pl.coalesce("listed", _UNITS)
    units = (_UNITS - (own.cum_sum() - own).over(key)).clip(0, own).round(6)
    return rows.with_columns(quantity=units).drop("listed").filter(_UNITS > 0)


def _warn_of_overdue(
    orders: pl.DataFrame, lines: pl.DataFrame, today: date, findings: Findings
) -> None:
    if (overdue := orders.filter(today > _DATE).sort("line", "date")).is_empty():
        return
    named = first_few(
        f"{item} at {consignee}, due on {day}"
        for consignee, item, day in lines[overdue["line"]].select(*LINE_KEY, overdue["date"]).rows()
    )
    message = (
        f"no delivery note covers {counted(overdue.height, 'overdue order')} ({named}), so the "
        f"plan still counts on those goods; add the note to {GOODS_MOVEMENTS}, give the order a "
        "new date, or remove it"
    )
    findings.append(Finding("warning", "overdue_order", OPEN_ORDERS, message, "date"))

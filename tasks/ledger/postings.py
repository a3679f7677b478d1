"""Add up the movements and the sales: by line and period, and between a line's counts."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.books import KINDS, BookEntries, SoldRows
from consignflow.tasks.ledger.counts import BookedCounts
from consignflow.tasks.ledger.money import Sums, is_priced
from consignflow.tasks.ledger.periods import BookPeriods, days_of
from consignflow.tasks.ledger.records import SIGNS, UNIT_PLACES
from consignflow.tasks.ledger.reports import is_over

_COLUMNS = dict(zip(KINDS, ("delivered", "returned", "written_off"), strict=True))
_ROWS_AT_ONCE = 250_000


class Postings:
    """The sums of all that is booked. A cell is one line in one period."""

    def __init__(
        self, entries: BookEntries, periods: BookPeriods, counts: BookedCounts, stock_days: Integers
    ) -> None:
        """Book the movements and sales. `stock_days` says when each line's stock is wanted."""
        self._periods, self._counts, self._stock_days = periods, counts, stock_days
        self._lines, self._stated = (
            entries.lines.height,
            entries.lines["wholesale_price"].to_numpy(),
        )
        cells = len(periods) * self._lines
        self.units = {name: np.zeros(cells) for name in SIGNS}
        self.amounts = Sums(cells)
        self.price = np.full(cells, np.nan)
        """By cell, the price of its sales; NaN if it has none, and infinite if they differ."""
        self.is_unpriced = np.zeros(cells, bool)
        """The cells with sales that have no price."""
        self.until_count = np.zeros(len(counts.day))
        """By count, the change in stock since the line's previous count, or since the opening."""
        self.around_count = np.zeros(len(counts.day))
        """By count, the units of the total within whose period it falls."""
        self.until_stock_day = np.zeros(self._lines)
        """By line, the change in stock from the opening to its stock day, without counts."""
        self.first_moved = np.full(self._lines, periods.today + 1)
        """By line, the day of its first movement in the books."""
        self.latest_price = np.full(self._lines, np.nan)
        """By line, the price of its latest sale; kept only if some line has no stated one."""
        self._priced_on = np.full(self._lines, periods.start - 1)
        for rows in entries.movements.iter_slices(_ROWS_AT_ONCE):
            self._move(rows)
        lacks_prices = np.isnan(self._stated).any()
        for booked in self._booked_sales(entries):
            self.sell(booked.line, booked.last, booked.quantity, booked.price)
            self._change(booked.line, booked.last, -booked.quantity)
            counts.add_to_those_inside(self.around_count, booked)
            if lacks_prices:
                self._note_prices(booked)

    def cells(self, line: Integers, day: Integers) -> Integers:
        return self._periods.of(day) * self._lines + line

    def sell(self, line: Integers, day: Integers, units: Floats, own_price: Floats) -> None:
        """Book sales at their own price, or where that is NaN at their line's."""
        cells, price = self.cells(line, day), self._price_of(line, own_price)
        np.add.at(self.units["sold"], cells, units)
        values = units * price
        if not (is_sound := is_priced(values) & (price >= 0)).all():
            self.is_unpriced[cells[~is_sound & (units != 0)]] = True
            values = np.where(is_sound, values, 0.0)
        self.amounts.add(cells, values)
        if len(new := np.flatnonzero((self.price[cells] != price) & (units != 0))):
            cells, price = cells[new], price[new]
            is_first = np.isnan(self.price[cells])
            self.price[cells[is_first]] = price[is_first]
            self.price[cells[self.price[cells] != price]] = np.inf

    def sales_by_price(self, entries: BookEntries) -> pl.DataFrame:
        """Give `cell`, `price` and the `units` sold at it, for the cells with several prices."""
        has_several, units = np.isinf(self.price), pl.sum("units")
        parts = [pl.DataFrame(schema={"cell": pl.Int64, "price": pl.Float64, "units": pl.Float64})]
        for sold in self._booked_sales(entries) if has_several.any() else ():
            cells, price = self.cells(sold.line, sold.last), self._price_of(sold.line, sold.price)
            rows = pl.DataFrame([cells, price, sold.quantity], parts[0].schema, orient="col")
            rows = rows.filter(has_several[cells] & np.isfinite(price))
            parts.append(rows.group_by("cell", "price").agg(units))
        return pl.concat(parts).group_by("cell", "price").agg(units.round(UNIT_PLACES))

    def _booked_sales(self, entries: BookEntries) -> Iterator[SoldRows]:
        reports_sales = ~entries.lines["from_counts"].to_numpy()
        for sold in entries.sold_rows():
            is_booked = is_over(sold, self._periods.today) & (sold.last >= self._periods.start)
            yield _only(sold, is_booked & reports_sales[sold.line])

    def _price_of(self, line: Integers, own_price: Floats) -> Floats:
        lacks = np.isnan(own_price)
        return np.where(lacks, self._stated[line], own_price) if lacks.any() else own_price

    def _move(self, rows: pl.DataFrame) -> None:
        rows = rows.filter(
            pl.col("date").to_physical().is_between(self._periods.start, self._periods.today)
        )
        line, day = rows["line"].to_numpy().astype(np.int64), days_of(rows["date"])
        change, kind = rows["quantity"].to_numpy(), rows["kind"].to_physical().to_numpy()
        cells = self.cells(line, day)
        for code, name in enumerate(_COLUMNS.values()):
            is_kind = kind == code
            np.add.at(self.units[name], cells[is_kind], SIGNS[name] * change[is_kind])
        np.minimum.at(self.first_moved, line, day)
        self._change(line, day, change)

    def _change(self, line: Integers, day: Integers, change: Floats) -> None:
        np.add.at(self.until_stock_day, line, change * (day < self._stock_days[line]))
        self._counts.add_to_next(self.until_count, line, day, change)

    def _note_prices(self, rows: SoldRows) -> None:
        """Keep each line's latest price; of several on one day, the highest."""
        rows = _only(rows, (rows.price >= 0) & (rows.last >= self._priced_on[rows.line]))
        self.latest_price[rows.line[rows.last > self._priced_on[rows.line]]] = 0.0
        np.maximum.at(self._priced_on, rows.line, rows.last)
        rows = _only(rows, rows.last == self._priced_on[rows.line])
        np.maximum.at(self.latest_price, rows.line, rows.price)


def _only(rows: SoldRows, kept: Flags) -> SoldRows:
    return rows if kept.all() else SoldRows(*(column[kept] for column in rows))  # type: ignore[arg-type]

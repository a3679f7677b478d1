"""The books as the stage ledger returns them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.schemas.books import BookEntries
from consignflow.schemas.findings import Finding
from consignflow.tasks.ledger.money import as_money
from consignflow.tasks.ledger.periods import BookPeriods

UNIT_PLACES = 6
"""Sums of units are rounded to so many decimal places, which removes the error of binary floats."""
SIGNS = {"delivered": 1, "returned": -1, "sold": -1, "written_off": -1, "count_difference": 1}
"""How each column of the ledger changes the stock."""
_ROWS_AT_ONCE = 250_000
LABELS = ("consignee_id", "consignee_name", "item_id", "item_name")


@dataclass(frozen=True)
class Ledger:
    """Each line's units and amount, in every period since the books opened."""

    labels: pl.DataFrame
    """The lines' ids and names."""
    periods: BookPeriods
    first_written: int
    """The first period that the tables show."""
    opening: Floats
    """Each line's stock on the day on which the books open."""
    units: dict[str, Floats]
    """Periods × lines, for each of SIGNS."""
    cents: Integers
    """Periods × lines: the amount."""
    price: Floats
    """Periods × lines: the price of its sales; not finite if there is none, or several."""

    def blocks(self) -> Iterator[pl.DataFrame]:
        """Give the table ledger, some lines at a time. A row of nothing but zeros is left out."""
        first, written = self.first_written, len(self.periods) - self.first_written
        step = max(_ROWS_AT_ONCE // len(self.periods), 1)
        for at in range(0, self.labels.height, step):
            lines = slice(at, at + step)
            units = {name: cells[:, lines].round(UNIT_PLACES) for name, cells in self.units.items()}
            changes = [self.opening[None, lines], sum(SIGNS[n] * units[n] for n in SIGNS)]
            stock = np.concatenate(changes).cumsum(axis=0).round(UNIT_PLACES)
            units |= {"opening": stock[:-1], "closing": stock[1:]}
            columns = {name: cells[first:].T.ravel() + 0.0 for name, cells in units.items()}
            cents = self.cents[first:, lines].T.ravel()
            price = pl.Series("price", self.price[first:, lines].T.ravel())
            line, period = np.divmod(np.arange(len(cents)), written)
            rows = self.labels.select(LABELS)[at + line].with_columns(
                *self.periods.dates(first + period),
                as_money("amount", cents),
                pl.when(price.is_finite()).then(price),
                **columns,
            )
            yield rows.filter(np.any([cents != 0, *(c != 0 for c in columns.values())], axis=0))


@dataclass(frozen=True)
class Books:
    """The consignment books of one night."""

    entries: BookEntries
    """The checked movements, counts and sales that they are kept from."""
    stock: pl.DataFrame
    """One row for each of `entries.lines`:

    - consignee_id and item_id;
    - `opening`, the stock on the day on which the books open;
    - `on_hand`, the book stock at the start of `date`. That is the day after the consignee's sales
      end, or the planning date if earlier, or that of the line's latest count if later. Movements
      from `date` on are not in it. It is negative if more was sold than was there;
    - `counted_on` and `counted`, the latest count since the books opened, or null;
    - `difference`, that count less the book stock. It is null for a line's first count, for one
      that the sales do not reach yet, and where sales are worked out from counts.
    """
    counts: pl.DataFrame
    """The counts since the books opened: line, date, on_hand, the `previous` count's date or null,
    and the `difference` or the units `sold` that are booked with it."""
    reported_until: pl.DataFrame
    """consignee_id, and the last `date` that its sales reach; null if it has reported none."""
    ledger: Ledger
    statements: pl.DataFrame
    """The table statements."""
    charges: pl.DataFrame
    """The table charges."""
    findings: list[Finding]

    def tables(self) -> Iterator[tuple[str, pl.DataFrame]]:
        """Give the tables ledger, charges and statements by name, a block of rows at a time."""
        yield from (("ledger", rows) for rows in self.ledger.blocks())
        yield "charges", self.charges
        yield "statements", self.statements

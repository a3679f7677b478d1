"""The table charges: the units and prices behind the amounts that ledger alone does not explain."""

import numpy as np
import polars as pl

from consignflow.tasks.ledger.money import as_money, in_cents, is_priced
from consignflow.tasks.ledger.records import LABELS, UNIT_PLACES, Ledger


def list_charges(ledger: Ledger, by_price: pl.DataFrame) -> pl.DataFrame:
    """Give the table charges, for the periods that are written.

    Args:
        ledger: The lines' units and amounts.
        by_price: `Postings.sales_by_price`.
    """
    lines = ledger.labels
    rows = pl.concat(
        [by_price.with_columns(kind=pl.lit("sold")), _shrinkage(ledger)], how="diagonal"
    )
    rows = rows.filter(pl.col("cell") >= ledger.first_written * lines.height, pl.col("units") != 0)
    period, line = np.divmod(rows["cell"].to_numpy(), max(lines.height, 1))
    named = rows.drop("cell").with_columns(
        *lines.select(LABELS)[line], *ledger.periods.dates(period)
    )
    return named.sort("consignee_id", "item_id", "period_start", "kind", "price")


def _shrinkage(ledger: Ledger) -> pl.DataFrame:
    """Give each cell's missing units that the consignee has a share in, and their amount."""
    differences = ledger.units["count_difference"].ravel()
    cells = np.flatnonzero(differences)
    units, line = -differences[cells].round(UNIT_PLACES), cells % max(ledger.labels.height, 1)
    price, share = (
        ledger.labels[n].to_numpy()[line] for n in ("wholesale_price", "shrinkage_share")
    )
    values = units * share * price
    rows = pl.DataFrame({"cell": cells, "price": price, "units": units, "share": share})
    rows = rows.with_columns(as_money("amount", in_cents(values)), kind=pl.lit("shrinkage"))
    return rows.filter(is_priced(values) & (share != 0))

"""The delivery notes, counts and invoices of the made-up grocers, to go with their sales.

They are worked out backwards from yesterday's count, so that no shelf ever holds less than nothing.
"""

import numpy as np
import polars as pl

from consignflow.model.records import Integers

COUNTS_ONLY = "S05"
"""The store that reports no sales. It counts every week, and the others on each month's first."""
_UNBILLED = "S01"
"""The store whose last month is still to be invoiced."""
_SEED, _DELIVERY_DAYS, _RESERVE_DAYS = 3, 14, 10
_SHRINKAGE, _BREAKAGE, _RETURN_CHANCE = 0.004, 0.001, 0.02
"""The shares of a line's sales that go missing and that break, and how often a pack goes back."""
_SHRINKAGE_SHARE = 0.5
"""As in stores.toml. Prices are whole tens of cents, so this share needs no rounding."""


def book_tables(lines: pl.DataFrame, dates: pl.Series, sold: Integers) -> dict[str, pl.DataFrame]:
    """Generate stock, goods_movements and invoices.

    Args:
        lines: The ids, pack_size, wholesale_price, and `on_hand` at the start of the last date.
        dates: Every day up to yesterday.
        sold: Units, as dates × lines.
    """
    random = np.random.default_rng(_SEED)
    packs, at = lines["pack_size"].to_numpy(), np.arange(len(dates))[:, None]
    counts_only = (lines["consignee_id"] == COUNTS_ONLY).to_numpy()
    first, last = (sold > 0).argmax(axis=0), len(dates) - 1
    running = (at > first) & (at < last)
    # Day 5 after 1970-01-01 is a Tuesday; each store has a Tuesday, Wednesday or Thursday.
    store = lines["consignee_id"].rank("dense").to_numpy().astype(int)
    turn = dates.cast(pl.Int64).to_numpy()[:, None] - (5 + store % 3 + 7 * (store % 2))
    visited = running & (turn % _DELIVERY_DAYS == 0)
    new_month = (dates.dt.day() == 1).to_numpy()[:, None]
    weekly = counts_only & ((last - at) % 7 == 0)
    counted = (at == first) | (at == last) | (running & (new_month | weekly))

    lost = random.binomial(sold, _SHRINKAGE) * (running & ~counts_only)
    broken = random.poisson(_BREAKAGE * _DELIVERY_DAYS * sold) * visited
    returned = packs * (visited & (random.random(sold.shape) < _RETURN_CHANCE))
    reserve = _RESERVE_DAYS * sold.sum(axis=0) // (len(dates) - first)
    delivered, stock = np.zeros_like(sold), np.zeros_like(sold)
    stock[last] = lines["on_hand"].to_numpy()
    for day in range(last - 1, -1, -1):
        needed = stock[day + 1] + sold[day] + lost[day] + broken[day] + returned[day]
        in_packs = packs * (np.maximum(needed - reserve, 0) // packs)
        delivered[day] = np.where(day == first, needed, in_packs * visited[day])
        stock[day] = needed - delivered[day]

    days = dates.to_frame().join(lines, how="cross", maintain_order="left_right")
    days = days.with_columns(sold=sold.ravel(), lost=lost.ravel(), on_hand=stock.ravel())
    key = ["date", "item_id", "consignee_id"]
    note = pl.format("{}-{}", "consignee_id", pl.col("date").dt.strftime("%y%m%d"))
    movements = pl.concat(
        days.select(*key, quantity=pl.Series(units.ravel()), kind=pl.lit(kind), reference=note)
        for kind, units in (("delivery", delivered), ("return", returned), ("write_off", broken))
    )
    return {
        "stock": days.filter(counted.ravel()).select(*key[1:], "date", "on_hand"),
        "goods_movements": movements.filter(pl.col("quantity") > 0).sort(
            "date", "consignee_id", "item_id", "kind"
        ),
        "invoices": _invoices(days),
    }


def _invoices(days: pl.DataFrame) -> pl.DataFrame:
    """Bill every month that a count has closed, but for the last one of `_UNBILLED`."""
    date, units = pl.col("date"), pl.col("sold") + _SHRINKAGE_SHARE * pl.col("lost")
    return (
        days.filter(date < date.max().dt.month_start())
        .group_by(date.dt.month_end(), "consignee_id")
        .agg(amount=(units * pl.col("wholesale_price")).sum().round(2))
        .filter((date < date.max()) | (pl.col("consignee_id") != _UNBILLED))
        .sort("date", "consignee_id")
    )

"""A made-up chain of grocers, with two years of generated sales up to yesterday.

Each item has its season, one was launched lately, and a promotion that ran twice is coming again.
The supplier has its own stock, and one production run on order.
"""

from datetime import date, timedelta
from itertools import product

import numpy as np
import polars as pl

from consignflow.store_books import COUNTS_ONLY, book_tables

_SEED, _DAYS, _DAYS_AHEAD = 2, 728, 56
# Popularity is relative. Sales swing by `swing` around their mean, and peak on `peak`, a day of
# the year. production_rate is in units a year.
# fmt: off
_ITEMS = pl.DataFrame(
    [
        ("0101", "Strawberry jam 340 g", 2.10, 12, 9.0, 0.25, 110, 1_500_000),
        ("0102", "Apricot jam 340 g", 2.10, 12, 5.0, 0.30, 345, 1_500_000),
        ("0103", "Orange marmalade 340 g", 2.30, 12, 3.5, 0.40, 15, 1_200_000),
        ("0201", "Blossom honey 500 g", 4.60, 6, 4.0, 0.50, 350, 900_000),
        ("0202", "Forest honey 500 g", 6.20, 6, 1.2, 0.60, 350, 900_000),
        ("0301", "Tomato sauce 400 g", 1.40, 12, 14.0, 0.15, 30, 2_400_000),
        ("0302", "Green pesto 190 g", 2.00, 12, 6.0, 0.35, 190, 1_200_000),
        ("0401", "Coarse mustard 200 g", 1.60, 6, 2.0, 0.55, 200, 750_000),
        ("0402", "Fig chutney 200 g", 3.10, 6, 0.8, 0.60, 355, 450_000),
        ("0501", "Pickled gherkins 670 g", 1.70, 6, 4.5, 0.20, 210, 900_000),
    ],
    schema=["item_id", "name", "wholesale_price", "pack_size", "popularity", "swing", "peak",
            "production_rate"],
    orient="row",
)
_STORES = pl.DataFrame(
    [
        ("S01", "Harbour", 2.0, 30.0, 30.0, None),
        ("S02", "Old Town", 1.4, 30.0, 30.0, None),
        ("S03", "Station", 1.1, 35.0, 14.0, None),
        ("S04", "Ring Road", 2.6, 45.0, 60.0, 1),
        ("S05", "Hillside", 0.6, 55.0, 14.0, None),
        ("S06", "Lakeside", 0.8, 60.0, 30.0, None),
    ],
    schema=["consignee_id", "name", "size", "delivery_cost", "free_days", "agreed_case"],
    orient="row",
)
# fmt: on
_LAUNCHED, _LAUNCH_DAY = "0501", -63
"""The new item, and its first day on sale. Such days are counted from today."""
_PROMOTED, _PROMOTION_DAYS, _PROMOTION_FACTOR = "0302", (-430, -150, 12), 2.5
"""The item of the promotion, the first day of each of its weeks, and what it does to sales."""
_USUAL_DAYS = (18, 36)
"""Most lines have stock for a number of days in this range."""
_LOW = (("0102", "S03"), ("0201", "S02"), ("0401", "S04"), ("0202", "S01"))
"""The lines that have stock for only `_LOW_DAYS`."""
_LOW_DAYS = (2, 6, 11, 13)
_ORDERED = (("0101", "S01", 1), ("0301", "S01", 1), ("0301", "S04", 2), ("0103", "S06", 2))
"""The lines with a week's sales on the way, and the day on which they arrive."""
_OWN_DAYS = (30, 45)
"""The supplier has stock of each item for a number of days in this range."""
_IN_MAKING, _READY_DAY, _RUN_DAYS = "0301", 8, 21
"""The item with a run on order, the day on which it is ready, and the days of sales that it makes.
The supplier has that much less of it in stock."""


def store_tables(today: date) -> dict[str, pl.DataFrame]:
    """Generate the input tables. Seasons keep to the calendar, and all else moves with `today`."""
    random = np.random.default_rng(_SEED)
    keys = list(product(_ITEMS["item_id"], _STORES["consignee_id"]))
    lines = pl.DataFrame(keys, schema=["item_id", "consignee_id"], orient="row")
    days = np.arange(-_DAYS, _DAYS_AHEAD)
    dates = pl.Series("date", np.datetime64(today) + days)
    means = np.repeat(_item_means(days, dates), _STORES.height, axis=1)
    means *= np.tile(_STORES["size"], _ITEMS.height) * random.uniform(2.5, 4.5, lines.height)

    # The stock lasts a number of days at the sales expected from yesterday on.
    lasts = random.integers(*_USUAL_DAYS, lines.height)
    lasts[[keys.index(key) for key in _LOW]] = _LOW_DAYS
    on_hand = means[_DAYS - 1 :].cumsum(axis=0)[lasts, np.arange(lines.height)].round()
    sold = random.poisson(random.gamma(2.0, means[:_DAYS] / 2.0))
    sold[-1] = np.minimum(sold[-1], on_hand)
    history = dates[:_DAYS].to_frame().join(lines, how="cross", maintain_order="left_right")
    weekly = means[_DAYS : _DAYS + 7].sum(axis=0)
    orders = [
        (today + timedelta(day), item, store, 12 * np.ceil(weekly[keys.index((item, store))] / 12))
        for item, store, day in _ORDERED
    ]
    ahead = means[_DAYS:].reshape(_DAYS_AHEAD, _ITEMS.height, -1).sum(axis=2).cumsum(axis=0)
    items, packs = np.arange(_ITEMS.height), _ITEMS["pack_size"].to_numpy()
    is_in_making = (_ITEMS["item_id"] == _IN_MAKING).to_numpy()
    in_making = is_in_making * packs * (ahead[_RUN_DAYS] // packs)
    own = packs * (ahead[random.integers(*_OWN_DAYS, len(items)), items] // packs) - in_making
    price = pl.col("wholesale_price")
    shelves = lines.with_columns(on_hand=on_hand).join(_ITEMS, "item_id", maintain_order="left")
    return book_tables(shelves, dates[:_DAYS], sold) | {
        "demand_history": history.with_columns(quantity=sold.ravel()).filter(
            pl.col("quantity") > 0, pl.col("consignee_id") != COUNTS_ONLY
        ),
        "items": _ITEMS.select(
            "item_id",
            "name",
            price,
            retail_price=(1.45 * price).round(2),
            material_cost=(0.35 * price).round(2),
            production_cost=(0.2 * price).round(2),
            pack_size="pack_size",
            production_rate="production_rate",
        ),
        "consignees": _STORES.drop("size"),
        "open_orders": pl.DataFrame(
            orders, schema=["date", "item_id", "consignee_id", "quantity"], orient="row"
        ),
        "consignor_stock": _ITEMS.select("item_id", date=today, on_hand=pl.Series(own)),
        "open_runs": _ITEMS.select(
            date=today + timedelta(_READY_DAY), item_id="item_id", quantity=pl.Series(in_making)
        ).filter(is_in_making),
        "events": pl.DataFrame(
            {
                "first_date": [today + timedelta(day) for day in _PROMOTION_DAYS],
                "last_date": [today + timedelta(day + 6) for day in _PROMOTION_DAYS],
                "item_id": _PROMOTED,
                "consignee_id": None,
                "factor": None,
                "name": "Pasta week",
            }
        ),
        "current_policies": lines.with_columns(
            case=1, run_days=14, delivery_days=14, lead_time_days=3
        ),
        "spreads": pl.DataFrame(
            [
                ("material_cost", 0.1, 0.05, 0.05, 0.2, True),
                ("setup_cost", 0.3, 0.1, 0.1, 0.3, True),
            ],
            schema=["parameter", "phi1", "phi2", "phi3", "phi4", "relative"],
            orient="row",
        ),
    }


def _item_means(days: np.ndarray, dates: pl.Series) -> np.ndarray:
    """Give the relative sales to expect, as days × items. `days` are counted from today."""
    from_peak = dates.dt.ordinal_day().to_numpy()[:, None] - _ITEMS["peak"].to_numpy()
    season = 1 + _ITEMS["swing"].to_numpy() * np.cos(2 * np.pi * from_peak / 365)
    means: np.ndarray = _ITEMS["popularity"].to_numpy() * season
    items = _ITEMS["item_id"].to_list()
    means[days < _LAUNCH_DAY, items.index(_LAUNCHED)] = 0
    for first in _PROMOTION_DAYS:
        means[(days >= first) & (days < first + 7), items.index(_PROMOTED)] *= _PROMOTION_FACTOR
    return means

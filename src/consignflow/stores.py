"""A made-up chain of grocers, with a year of generated sales up to yesterday."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import polars as pl

_SEED, _DAYS = 2, 364
# fmt: off
_ITEMS = pl.DataFrame(
    [
        ("0101", "Strawberry jam 340 g", 2.10, 12, 9.0),
        ("0102", "Apricot jam 340 g", 2.10, 12, 5.0),
        ("0103", "Orange marmalade 340 g", 2.30, 12, 3.5),
        ("0201", "Blossom honey 500 g", 4.60, 6, 4.0),
        ("0202", "Forest honey 500 g", 6.20, 6, 1.2),
        ("0301", "Tomato sauce 400 g", 1.40, 12, 14.0),
        ("0302", "Green pesto 190 g", 2.00, 12, 6.0),
        ("0401", "Coarse mustard 200 g", 1.60, 6, 2.0),
        ("0402", "Fig chutney 200 g", 3.10, 6, 0.8),
        ("0501", "Pickled gherkins 670 g", 1.70, 6, 4.5),
    ],
    schema=["item_id", "name", "wholesale_price", "pack_size", "popularity"], orient="row",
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


def store_tables(today: date) -> dict[str, pl.DataFrame]:
    """Generate the input tables. Only their dates depend on `today`."""
    random = np.random.default_rng(_SEED)
    lines = pl.DataFrame(
        list(product(_ITEMS["item_id"], _STORES["consignee_id"])),
        schema=["item_id", "consignee_id"],
        orient="row",
    )
    means = np.outer(_ITEMS["popularity"], _STORES["size"]).ravel()
    means = means * random.uniform(2.5, 4.5, means.size)
    sold = random.poisson(random.gamma(2.0, means / 2.0, (_DAYS, means.size)))
    yesterday = today - timedelta(days=1)
    days = pl.date_range(today - timedelta(days=_DAYS), yesterday, eager=True).to_frame("date")
    history = days.join(lines, how="cross", maintain_order="left_right")
    price = pl.col("wholesale_price")
    return {
        "demand_history": history.with_columns(quantity=sold.ravel()).filter(
            pl.col("quantity") > 0
        ),
        "items": _ITEMS.select(
            "item_id",
            "name",
            price,
            retail_price=(1.45 * price).round(2),
            material_cost=(0.35 * price).round(2),
            production_cost=(0.2 * price).round(2),
            pack_size="pack_size",
        ),
        "consignees": _STORES.drop("size"),
        "stock": lines.with_columns(
            date=yesterday, on_hand=(means * random.uniform(15, 40, means.size)).round(), on_order=0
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

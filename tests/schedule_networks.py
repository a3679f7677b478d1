"""Seeded networks with a schedule, as lists of rows, for schedule_checker.py."""

import random
from datetime import date, timedelta

import polars as pl

from consignflow import optimize

DEFAULTS = {
    "material_cost": 1,
    "production_cost": 0.5,
    "retail_price": 12,
    "order_cost": 2,
    "delivery_cost": 15,
    "transaction_cost": 5,
    "consignor_holding_rate": 0.12,
    "consignee_holding_rate": 0.3,
    "transit_holding_rate": 0.05,
    "consignor_interest_rate": 0.05,
    "consignee_interest_rate": 0.06,
    "fill_rate": 0.95,
}


def planned(tables, settings, previous=None):
    frames = {
        name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in tables.items() if rows
    }
    return optimize(**frames, settings=settings, previous=previous)


def network(seed):
    """Give the tables and settings of five consignees and four items, around the year's end."""
    rng = random.Random(seed)
    today = date(2026, 11, 20) + timedelta(rng.randrange(45))
    schedule = {"weeks": rng.choice([6, 13]), "level": rng.random() < 0.8}
    schedule |= rng.choice([{}, {"holidays": "DE-BY"}, {"holidays": "US"}])
    schedule |= rng.choice([{}, {}, {"working_days": ["mon", "wed", "thu"]}])
    schedule |= rng.choice([{}, {"closed": [date(2026, 12, day) for day in range(23, 32)]}])
    if seed % 3 == 0:  # New Year's Day, and every Saturday in January
        schedule["open"] = [date(2027, 1, day) for day in (1, 2, 9, 16, 23, 30)]
    settings = {
        "calendar": {"days": rng.choice([[7, 14, 28, 56], [7, 14, 28], [5, 10, 30]])},
        "schedule": schedule,
        "planning": {"as_of": today, "unmet_demand": ("waits", "lost")[seed % 2]},
        "defaults": DEFAULTS,
    }
    items = [
        {
            "item_id": f"i{n}",
            "wholesale_price": rng.uniform(3, 9),
            "pack_size": rng.choice([None, 1, 6, 12]),
            "unit_space": rng.choice([0.5, 1.0, 2.0]),
            "setup_cost": rng.choice([20, 100, 400]),
            "production_notice_days": rng.choice([0, 3, 10]),
        }
        for n in range(4)
    ]
    tables = {"items": items, "lines": [], "stock": [], "open_orders": [], "consignees": []}
    for n in range(5):
        _add_consignee(rng, tables, f"c{n}", today)
    first = today + timedelta(rng.randrange(15, 40))
    event = {"first_date": first, "last_date": first + timedelta(13), "item_id": "i0"}
    tables["events"] = [event | {"factor": rng.choice([0.0, 1.0, 2.5])}]
    tables["consignor_stock"], tables["open_runs"] = [], []
    for item in items:
        key = {"item_id": item["item_id"]}
        demand = sum(row["demand"] for row in tables["lines"] if row["item_id"] == item["item_id"])
        item["production_rate"] = demand * rng.choice([1.3, 4, 50])
        if (cover := rng.choice([None, 0, 5, 30, 90])) is not None:
            tables["consignor_stock"].append(key | {"on_hand": round(demand * cover / 365)})
        if rng.random() < 0.3:
            ready = today + timedelta(rng.randrange(12))
            tables["open_runs"].append(key | {"date": ready, "quantity": 12 * (demand // 400)})
    return tables, settings


def _add_consignee(rng, tables, name, today):
    room, counted_on = 0.0, today - timedelta(rng.randrange(5))
    for item in tables["items"]:
        line, daily = {"consignee_id": name, "item_id": item["item_id"]}, rng.choice([2, 7, 30])
        most = 40 * daily + 12 if rng.random() < 0.3 else None
        tables["lines"].append(
            line | {"demand": 365 * daily, "weekly_demand_sd": 1.5 * daily, "max_stock": most}
        )
        room += (26 * daily + 12) * item["unit_space"]
        if rng.random() < 0.85:
            on_hand = daily * rng.choice([0, 4, 12, 20, 25])
            tables["stock"].append(line | {"date": counted_on, "on_hand": on_hand})
            if rng.random() < 0.25:
                arrives = today + timedelta(rng.randrange(-6, 6))
                tables["open_orders"].append(line | {"date": arrives, "quantity": 5 * daily})
    tables["consignees"].append(
        {
            "consignee_id": name,
            "lead_time_days": rng.choice([0, 1, 2.5, 5, 9]),
            "storage_capacity": room if rng.random() < 0.4 else None,
            "first_delivery": rng.choice([None, None, date(2026, 1, 5), date(2027, 3, 4)]),
        }
    )

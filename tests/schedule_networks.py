"""Seeded networks with a schedule, as lists of rows, for schedule_checker.py."""

import random
from datetime import date, timedelta

import polars as pl
from schedule_checker import Check, grouped, line_of, made_by, open_days, span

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


def steered_network(seed):
    """Add what a planner steers with to `network(seed)`, from a generator of its own."""
    tables, settings = network(seed)
    rng, today = random.Random(f"steering {seed}"), settings["planning"]["as_of"]
    settings["schedule"]["extra_deliveries"] = rng.random() < 0.75
    settings["defaults"] = {name: v for name, v in DEFAULTS.items() if name != "delivery_cost"}
    for item in tables["items"]:
        item["min_run"] = rng.choice([None, None, 500, 2000])
        item["shelf_life_days"] = rng.choice([None, None, 20, 45, 70])
    for count in list(tables["consignor_stock"]):
        count["lot"] = "new"
        if rng.random() < 0.25:
            expires = today + timedelta(rng.randrange(1, 12))
            lot = {"lot": "old", "on_hand": 600, "expiry_date": expires}
            tables["consignor_stock"].append(count | lot)
    for site in tables["consignees"]:
        site["priority"] = rng.choice([None, 1, 2, 2])
        site["delivery_cost"] = rng.choice([15, 15, 120, 600])
    days = span(today + timedelta(21), today + timedelta(40))
    days = list(filter(open_days(settings["schedule"]), days))
    counts, tables["firm_deliveries"] = grouped(tables["stock"], line_of), []
    for given in tables["lines"]:
        line, daily = {k: given[k] for k in ("consignee_id", "item_id")}, given["demand"] // 365
        given["min_delivery"] = rng.choice([None, None, None, 10 * daily])
        given["shortage_cost"] = rng.choice([None, None, None, 0.5])
        for count in counts[line_of(line)]:
            count["lot"] = "new"
            if rng.random() < 0.2:
                expires = today + timedelta(rng.randrange(1, 12))
                lot = {"lot": "old", "on_hand": 8 * daily, "expiry_date": expires}
                tables["stock"].append(count | lot)
            if rng.random() < 0.3:
                for day in rng.sample(days, 2):
                    units = rng.choice([0, 5 * daily + 1, 45 * daily])
                    tables["firm_deliveries"].append(line | {"date": day, "quantity": units})
            elif rng.random() < 0.2:
                day = rng.choice(days)
                leaves = rng.choice([None, today - timedelta(1), day - timedelta(14)])
                order = {"date": day, "dispatch_date": leaves, "quantity": 24 * daily}
                tables["open_orders"].append(line | order)
    return tables, settings


def days_later(tables, settings, result, days):
    """Give the input of a later night, when the plan was obeyed and sales met the forecast."""
    check = Check(tables, settings, result)
    today = check.today + timedelta(days)
    gone = [row for row in check.deliveries if row["dispatch_date"] < today]
    columns = ("consignee_id", "item_id", "date", "dispatch_date", "quantity")
    orders = [*tables["open_orders"], *({name: row[name] for name in columns} for row in gone)]
    later = {"stock": [], "consignor_stock": [], "open_runs": []}
    for line, lots in grouped(tables["stock"], line_of).items():
        later["stock"] += _lots_on(today, check, lots, grouped(orders, line_of)[line])
    for item in tables["items"]:
        name, rate = item["item_id"], item["production_rate"] / 365
        if name in check.held:
            sent = [*grouped(gone, "item_id")[name], *check.unshipped(name, check.today)]
            units = check.held[name]["on_hand"] + check.output(name, today - timedelta(1))
            units -= sum(row["quantity"] for row in sent)
            units += sum(row["quantity"] for row in check.unshipped(name, today))
            later["consignor_stock"].append({"item_id": name, "on_hand": max(units, 0)})
        ordered = [run for run in check.made[name] if run["order_by"] < today]
        for run in (*grouped(tables["open_runs"], "item_id")[name], *ordered):
            if left := run["quantity"] - made_by(today - timedelta(1), run, rate):
                due = {"date": max(run["date"], today), "quantity": left}
                later["open_runs"].append({"item_id": name} | due)
    later["open_orders"] = [row for row in orders if row["date"] >= today]
    sent = {(line_of(row), row["date"]) for row in gone}
    later["firm_deliveries"] = [
        row
        for row in tables["firm_deliveries"]
        if row["date"] >= today and (line_of(row), row["date"]) not in sent
    ]
    return tables | later, settings | {"planning": settings["planning"] | {"as_of": today}}


def _lots_on(today, check, lots, orders):
    """Sell a line's lots, earliest expiry first. What arrives joins the lot that keeps."""
    line, first = line_of(lots[0]), lots[0]["date"]
    lots = [lot | {"date": today} for lot in lots]
    lots.sort(key=lambda lot: lot.get("expiry_date") or date.max)
    arrivals = grouped(orders, lambda row: row["date"] if row["date"] >= first else check.today)
    for day in span(first, today):
        lots[-1]["on_hand"] += sum(row["quantity"] for row in arrivals[day])
        wanted = check.forecast(line, day)
        for lot in lots:
            sold = min(wanted, lot["on_hand"])
            lot["on_hand"], wanted = lot["on_hand"] - sold, wanted - sold
        lots = [lot for lot in lots if lot.get("expiry_date") != day]
    return lots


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

"""Shops that are simulated day by day, and a clerk who keeps their books in units and cents.

It follows the rules in docs/books.md, and imports nothing of the product.
"""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

DAY = timedelta(1)
START = date(2025, 12, 1)  # a Monday
PRICES = {"eighth": "0.125", "jam": "2.10", "nail": "1.005", "press": "123456.78", "tea": "4.35"}
UNITS = ("opening", "delivered", "returned", "sold", "written_off", "count_difference", "closing")
SIGNS = {"delivered": 1, "returned": -1, "sold": -1, "written_off": -1, "count_difference": 1}
KINDS = {"delivered": "delivery", "returned": "return", "written_off": "write_off"}


@dataclass(frozen=True)
class Shop:
    name: str
    reports: str
    """"days", "weeks" from Monday, or "counts" alone."""
    share: str
    """Of the missing units' value, what it pays."""
    free_days: int
    late_days: int
    lag: int = 0
    """The days by which its sales reports are late."""


SHOPS = (
    Shop("daily", "days", "0.5", 30, 10),
    Shop("late", "days", "1", 14, 0, lag=12),
    Shop("weekly", "weeks", "0.35", 45, 15),
    Shop("counted", "counts", "1", 7, 3),
)


def cents(amount):
    return Decimal(amount).quantize(Decimal("0.01"), ROUND_HALF_UP)


def period_of(day, period):
    """The first and the last day of the week, month or quarter."""
    if period == "week":
        first = day - day.weekday() * DAY
        return first, first + 6 * DAY
    months = 3 if period == "quarter" else 1
    first = day.replace(month=day.month - (day.month - 1) % months, day=1)
    return first, (first + 31 * months * DAY).replace(day=1) - DAY


@dataclass
class Shelf:
    """All that is reported of one item in one shop."""

    item: str
    shop: Shop
    moves: list = field(default_factory=list)
    """(day, column of the ledger, units)"""
    sales: list = field(default_factory=list)
    """(first day, last day, units, the row's own price or None)"""
    counts: dict = field(default_factory=dict)

    @property
    def price(self):
        return Decimal(PRICES[self.item])


def simulate(seed, as_of, losses=True):
    """Trade from START to the day before `as_of`.

    With `losses`, goods vanish and turn up again, and customers bring some back.
    """
    rng, shelves = random.Random(seed), []
    for shop in SHOPS:
        days = [START + at * DAY for at in range((as_of - START).days + 1)]
        count_days = {day for day in days if day.day == 1 or rng.random() < 0.04}
        for item in PRICES:
            # The shelves of a shop that reports daily are first counted late, and one never.
            first = START + rng.randrange(50) * DAY if shop.reports == "days" else START
            never = (shop.name, item) == ("daily", "tea")
            counted = set() if never else {day for day in count_days if day >= first}
            shelves.append(_trade(Shelf(item, shop), days, counted, rng, losses))
    return shelves


def _trade(shelf, days, count_days, rng, losses):
    shop, as_of = shelf.shop, days[-1]
    on_shelf, mislaid, week, price = rng.randrange(150, 250) if count_days else 0, 0, 0, None
    for day in days:
        if day in count_days:
            shelf.counts[day] = on_shelf
        if day == as_of:
            break
        moves = {
            "delivered": rng.randrange(90, 200) if on_shelf < 100 or day == START else 0,
            "returned": rng.randrange(1, 20) if rng.random() < 0.03 else 0,
            "written_off": rng.randrange(1, 6) if rng.random() < 0.03 else 0,
        }
        for column, units in moves.items():
            if units:
                shelf.moves.append((day, column, units))
                on_shelf += SIGNS[column] * units
        if losses and rng.random() < 0.03:
            lost = rng.randrange(1, 45 if shop.reports == "weeks" else 9)
            on_shelf, mislaid = on_shelf - lost, mislaid + lost
        elif mislaid and shop.reports != "counts" and rng.random() < 0.02:
            on_shelf, mislaid = on_shelf + mislaid, 0
        if rng.random() < 0.03:
            price = rng.choice([None, shelf.price * Decimal("0.9"), shelf.price + Decimal("0.07")])
        sold = -rng.randrange(1, 15) if losses and rng.random() < 0.03 else rng.randrange(1, 14)
        on_shelf, week = on_shelf - sold, week + sold
        if shop.reports == "days" and day < as_of - shop.lag * DAY:
            shelf.sales.append((day, day, sold, price))
        elif shop.reports == "weeks" and day.weekday() == 6:
            shelf.sales.append((day - 6 * DAY, day, week, price))
            week = 0
    return shelf


def exports(shelves):
    """The input tables, as lists of rows."""
    tables = defaultdict(list)
    for shelf in shelves:
        line = {"item_id": shelf.item, "consignee_id": shelf.shop.name}
        for first, _, units, price in shelf.sales:
            sale = {"date": first, "quantity": units, "wholesale_price": price and float(price)}
            tables["demand_history"].append(line | sale)
        for day, column, units in shelf.moves:
            move = {"date": day, "quantity": units, "kind": KINDS[column]}
            tables["goods_movements"].append(line | move)
        tables["stock"] += [line | {"date": day, "on_hand": n} for day, n in shelf.counts.items()]
    tables["items"] = [
        {"item_id": item, "wholesale_price": float(price), "retail_price": 2 * float(price)}
        for item, price in PRICES.items()
    ]
    tables["consignees"] = [
        {
            "consignee_id": shop.name,
            "shrinkage_share": float(shop.share),
            "free_days": shop.free_days,
            "late_days": shop.late_days,
            "agreed_case": 4 if shop.late_days else 2,
        }
        for shop in SHOPS
    ]
    return dict(tables)


def keep_books(shelf, as_of, period="month"):
    """One line's rows of the ledger, by their first day, each with its exact `value` too."""
    booked = defaultdict(Counter)
    stock, opening, anchored = 0, 0, False
    day = START
    while day <= as_of:
        if day in shelf.counts:
            yesterday, over = booked[period_of(day - DAY, period)[0]], shelf.counts[day] - stock
            if not anchored:
                opening, anchored = over, True
            elif shelf.shop.reports == "counts":
                yesterday.update(sold=-over, value=-over * shelf.price)
            else:
                # Any part of a total that has begun may have been sold already.
                total = sum(units for first, last, units, _ in shelf.sales if first < day <= last)
                over -= sorted([0, -total, over])[1]
                yesterday["count_difference"] += over
            stock += over
        today = booked[period_of(day, period)[0]]
        for when, column, units in shelf.moves:
            if when == day:
                today[column] += units
                stock += SIGNS[column] * units
        for _, last, units, price in shelf.sales:
            if last == day:
                today.update(sold=units, value=units * (price or shelf.price))
                stock -= units
        day += DAY
    rows = {}
    for first, row in sorted(booked.items()):
        if first >= period_of(START, period)[0]:
            closing = opening + sum(sign * row[column] for column, sign in SIGNS.items())
            rows[first] = {column: row[column] for column in (*SIGNS, "value")}
            rows[first] |= {"opening": opening, "closing": closing, "amount": cents(row["value"])}
            opening = closing
    return rows


def draw_statements(shelves, as_of, period="month"):
    """Each shop's statements, by its name and their first day."""
    sums, reach = defaultdict(Counter), defaultdict(lambda: date.min)
    for shelf in shelves:
        shop = shelf.shop
        known = [last for _, last, _, _ in shelf.sales] or [max(shelf.counts) - DAY]
        reach[shop] = max(reach[shop], *known)
        for first, row in keep_books(shelf, as_of, period).items():
            missing = -row["count_difference"] * shelf.price
            sums[shop, first].update(
                sales_amount=row["amount"],
                shrinkage_amount=cents(missing * Decimal(shop.share)),
                closing_value=cents(row["closing"] * shelf.price),
            )
    statements = {}
    for (shop, first), money in sums.items():
        last = period_of(first, period)[1]
        statements[shop.name, first] = dict(
            money,
            period_end=last,
            status="closed" if last < as_of and last <= reach[shop] else "open",
            amount=money["sales_amount"] + money["shrinkage_amount"],
            free_until=last + shop.free_days * DAY,
            due_date=last + (shop.free_days + shop.late_days) * DAY,
        )
    return statements

"""Plan night after night, carry each plan out against random demand, and count what was served."""

from collections import Counter
from datetime import date, timedelta
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from schedule_checker import grouped, line_of, open_days
from schedule_networks import DEFAULTS, planned

START, NIGHTS, WARM_UP = date(2026, 11, 9), 70, 14
CHRISTMAS = date(2026, 12, 25)
SCHEDULE = {"weeks": 6, "holidays": "DE"}
ITEMS = [
    {"item_id": name, "pack_size": pack, "setup_cost": setup, "production_notice_days": notice}
    for name, pack, setup, notice in [("a", 6, 30, 0), ("b", 12, 60, 4), ("c", 1, 150, 9)]
]
SITES = [{"consignee_id": f"s{n}", "lead_time_days": 1 + n % 4} for n in range(18)]
LINES = list(product((s["consignee_id"] for s in SITES), (i["item_id"] for i in ITEMS)))
MADE_A_DAY = 1000
UNMET_DEMAND = ["waits", pytest.param("lost", marks=pytest.mark.long)]


def ids(line):
    return {"consignee_id": line[0], "item_id": line[1]}


class World:
    """The true stock of everybody. A planner sees the sales, and the shelves on Mondays."""

    def __init__(self, unmet_demand):
        self.rng, self.is_lost = np.random.default_rng(5), unmet_demand == "lost"
        self.means = dict(zip(LINES, self.rng.uniform(4, 20, len(LINES)), strict=True))
        self.shelves = {line: round(18 * mean) for line, mean in self.means.items()}
        self.own = Counter()
        for line, mean in self.means.items():
            self.own[line[1]] += round(30 * mean)
        self.sent, self.runs, self.counts, self.sales = [], [], [], []
        self.demand = self.short = self.unit_days = self.own_unit_days = 0
        for day, line in product(range(-112, 0), LINES):
            sold = {"date": START + timedelta(day), "quantity": self.draw(line), "in_stock": True}
            self.sales.append(ids(line) | sold)
        self.wanted = list(self.sales)

    def draw(self, line):
        return int(self.rng.poisson(self.rng.gamma(2, self.means[line] / 2)))

    def tables(self, today):
        if today.weekday() == 0:
            self.counts = [
                ids(line) | {"date": today, "on_hand": max(units, 0)}
                for line, units in self.shelves.items()
            ]
        unfinished = (run for run in self.runs if run["left"])
        return {
            "items": ITEMS,
            "consignees": SITES,
            "demand_history": self.sales,
            "stock": self.counts,
            "open_orders": [
                ids(line_of(row)) | {"date": row["date"], "quantity": row["quantity"]}
                for row in self.sent
                if row["date"] >= self.counts[0]["date"]
            ],
            "consignor_stock": [{"item_id": i, "on_hand": units} for i, units in self.own.items()],
            "open_runs": [
                {"item_id": run["item_id"], "date": run["date"], "quantity": run["left"]}
                for run in unfinished
            ],
        }

    def carry_out(self, result, today):
        due = result.production_runs.filter(order_by=today).to_dicts()
        self.runs += [run | {"left": run["quantity"]} for run in due]
        for run in (run for run in self.runs if run["start_date"] <= today):
            made = min(run["left"], MADE_A_DAY)
            run["left"] -= made
            self.own[run["item_id"]] += made
        for row in result.deliveries.filter(dispatch_date=today).to_dicts():
            self.own[row["item_id"]] -= row["quantity"]
            self.sent.append(row)
        assert min(self.own.values()) >= 0, f"more is dispatched on {today} than there is"
        for row in (row for row in self.sent if row["date"] == today):
            self.shelves[line_of(row)] += row["quantity"]
        for line in LINES:
            wanted = self.draw(line)
            served = min(wanted, max(self.shelves[line], 0))
            sold = served if self.is_lost else wanted
            self.shelves[line] -= sold
            sale = {"date": today, "quantity": sold, "in_stock": sold == wanted}
            self.sales.append(ids(line) | sale)
            self.wanted.append(ids(line) | sale | {"quantity": wanted, "in_stock": True})
            if (today - START).days >= WARM_UP:
                self.demand, self.short = self.demand + wanted, self.short + wanted - served
                self.unit_days += max(self.shelves[line], 0) + served / 2
        self.own_unit_days += sum(self.own.values()) * ((today - START).days >= WARM_UP)


@cache
def lived_through(unmet_demand):
    world, result = World(unmet_demand), None
    defaults = DEFAULTS | {"wholesale_price": 8, "production_rate": 365 * MADE_A_DAY}
    schedule = SCHEDULE | {"extra_deliveries": unmet_demand == "waits"}
    settings = {"calendar": {"days": [7, 14, 28]}, "schedule": schedule, "defaults": defaults}
    is_open = open_days(SCHEDULE)
    for today in (START + timedelta(night) for night in range(NIGHTS)):
        # A night costs much the same for few lines as for many, so most closed days get no plan.
        if is_open(today) or 0 <= (today - CHRISTMAS).days < 2:
            settings["planning"] = {"as_of": today, "unmet_demand": unmet_demand}
            result = planned(world.tables(today), settings, result)
        world.carry_out(result, today)
    return world, result, settings


@pytest.mark.slow
@pytest.mark.parametrize("unmet_demand", UNMET_DEMAND)
def test_the_nightly_plans_reach_the_fill_rate_and_repeat_nothing(unmet_demand):
    world, last, settings = lived_through(unmet_demand)
    # The margin is for chance, over some 250 top-ups.
    served, goal = 1 - world.short / world.demand, DEFAULTS["fill_rate"]
    if settings["schedule"]["extra_deliveries"]:  # they save sales that the goal would let go
        assert served > goal and any(row["kind"] == "extra" for row in world.sent)
    else:
        assert served == pytest.approx(goal, abs=0.015)

    is_open = open_days(SCHEDULE)
    assert all(is_open(row["dispatch_date"]) and is_open(row["date"]) for row in world.sent)
    # Holidays move a day by four at most, and the shortest interval is seven.
    for rows in grouped((row for row in world.sent if row["kind"] != "extra"), line_of).values():
        assert all((b["dispatch_date"] - a["dispatch_date"]).days >= 3 for a, b in pairwise(rows))
    intervals = dict(last.production.select("item_id", "run_days").rows())
    for item, runs in grouped(world.runs, "item_id").items():
        runs.sort(key=lambda run: run["start_date"])
        assert all(a["date"] <= b["start_date"] for a, b in pairwise(runs))
        assert sum(run["kind"] == "regular" for run in runs) <= NIGHTS / intervals[item] + 2
        daily = sum(mean for line, mean in world.means.items() if line[1] == item)
        assert world.own[item] <= 1.5 * 28 * daily
    assert all(world.shelves[line] <= 2 * 28 * mean for line, mean in world.means.items())


@pytest.mark.slow
@pytest.mark.parametrize("unmet_demand", UNMET_DEMAND)
def test_the_backtest_agrees_with_the_nights_that_were_lived_through(unmet_demand):
    world, _, settings = lived_through(unmet_demand)
    days, planning = NIGHTS - WARM_UP, settings["planning"] | {"as_of": START + timedelta(NIGHTS)}
    tables = {"items": ITEMS, "consignees": SITES, "demand_history": world.wanted}
    settings = settings | {"planning": planning, "backtest": {"weeks": days // 7}}
    found = planned(tables, settings).backtest
    assert found["demand"].sum() == world.demand
    assert (found["short"].sum() - world.short) / world.demand == pytest.approx(0, abs=0.01)
    assert found["average_stock"].sum() == pytest.approx(world.unit_days / days, rel=0.05)

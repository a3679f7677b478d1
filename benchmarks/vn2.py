"""Replay the last year of the VN2 inventory planning challenge, with consignflow's orders.

    python benchmarks/vn2.py FOLDER cost    # a shortage_cost of 1, as in the competition
    python benchmarks/vn2.py FOLDER 0.93    # that fill rate instead

FOLDER has the competition's weekly sales as sales.csv and its in-stock flags as in-stock.csv, as
published: Store, Product, and a column for each week. The data are by Nicolas Vandeput, SupChains
and DataSource.ai, 2025, and are not part of this project.

Orders are placed every Monday, and arrive two weeks later. A sale that finds no stock is lost, and
costs 1. A unit left at the end of a week costs 0.2.
"""

import argparse
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

import consignflow

WEEK = timedelta(7)
HOLDING, SHORTAGE = 0.2, 1.0
PEAK = date(2023, 11, 13), date(2023, 12, 25)
"""The first and last Monday of the weeks before Christmas."""
DEFAULTS = {
    "consignee_holding_cost": HOLDING * 365 / 7,
    "lead_time_days": 14,
    # The competition has none of these, and they do not bear on the orders.
    **dict.fromkeys(["setup_cost", "transaction_cost", "production_cost"], 1),
    **dict.fromkeys(["order_cost", "material_cost", "consignor_holding_cost"], 0),
    **dict.fromkeys(["transit_holding_cost", "financial_holding_cost"], 0),
    **dict.fromkeys(["consignor_interest_rate", "consignee_interest_rate"], 0),
    "wholesale_price": 2,
    "retail_price": 3,
}


class Chain:
    """The retail chain's weekly sales, as lines × weeks and as a demand_history."""

    def __init__(self, folder: Path) -> None:
        wide = pl.read_csv(folder / "sales.csv")
        self.ids = wide.select(item_id="Product", consignee_id="Store").cast(pl.String)
        self.mondays = [date.fromisoformat(name) for name in wide.columns[2:]]
        self.sold = wide[:, 2:].to_numpy()
        in_stock = pl.read_csv(folder / "in-stock.csv")[:, 2:].to_numpy()
        self.history = pl.concat(
            self.rows(monday, quantity=self.sold[:, week], in_stock=in_stock[:, week])
            for week, monday in enumerate(self.mondays)
        )

    def rows(self, day: date, **columns: np.ndarray) -> pl.DataFrame:
        values = (pl.Series(name, cells) for name, cells in columns.items())
        return self.ids.with_columns(*values, date=day)


def orders(
    chain: Chain, goal: dict[str, float], today: date, on_hand: np.ndarray, due: list[np.ndarray]
) -> np.ndarray:
    """Ask consignflow for one Monday's orders. `due` arrives today and in a week."""
    on_way = [chain.rows(today + weeks * WEEK, quantity=units) for weeks, units in enumerate(due)]
    result = consignflow.optimize(
        demand_history=chain.history.filter(pl.col("date") < today),
        stock=chain.rows(today, on_hand=on_hand),
        open_orders=pl.concat(on_way).filter(pl.col("quantity") > 0),
        settings={
            "planning": {"as_of": today, "unmet_demand": "lost"},
            "calendar": {"days": [7]},
            "defaults": DEFAULTS | goal,
        },
    )
    sent = result.top_ups.filter(date=today + 2 * WEEK)
    found = chain.ids.join(sent, on=chain.ids.columns, how="left", maintain_order="left")
    return found["quantity"].fill_null(0).round().to_numpy()


def last_year(chain: Chain, goal: dict[str, float]) -> pl.DataFrame:
    """Play the last 52 weeks, and give all but the first two, which no order can reach."""
    first, stop, weeks = len(chain.mondays) - 52, len(chain.mondays), []
    on_hand = np.ceil(chain.sold[:, first - 8 : first].mean(axis=1))
    due = [on_hand, on_hand]
    for week in range(first, stop):
        monday, sold = chain.mondays[week], chain.sold[:, week]
        ordered = orders(chain, goal, monday, on_hand, due) if week + 2 < stop else 0 * on_hand
        left = on_hand + due[0] - sold
        on_hand, due = left.clip(min=0), [due[1], ordered]
        weeks.append((monday, sold.sum(), -left.clip(max=0).sum(), on_hand.sum()))
    return pl.DataFrame(weeks[2:], ["monday", "demand", "lost", "left"], orient="row")


def score(weeks: pl.DataFrame) -> dict[str, float]:
    lost, left, demand = pl.sum("lost"), pl.sum("left"), pl.sum("demand")
    peak = weeks.filter(pl.col("monday").is_between(*PEAK))
    return {
        "cost": weeks.select(SHORTAGE * lost + HOLDING * left).item(),
        "served": weeks.select(1 - lost / demand).item(),
        "served in the peak": peak.select(1 - lost / demand).item(),
        "weeks of stock": weeks.select(left / demand).item(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="holds sales.csv and in-stock.csv")
    parser.add_argument("goal", nargs="?", default="cost", help="cost, or a fill rate")
    asked = parser.parse_args()
    goal = {"shortage_cost": SHORTAGE} if asked.goal == "cost" else {"fill_rate": float(asked.goal)}
    for name, value in score(last_year(Chain(asked.folder), goal)).items():
        print(f"{name}: {value:,.3f}")

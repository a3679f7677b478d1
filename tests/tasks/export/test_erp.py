"""The exported levels, simulated under each system's own rule for what to order."""

import numpy as np
import polars as pl
import pytest
from support import invoke, latest

DAYS, COPIES = 1400, 100


def odoo_17(rule, forecast):
    wanted, multiple = rule["product_max_qty"] - forecast, rule["qty_multiple"]
    return np.where(forecast < rule["product_min_qty"], wanted - wanted % multiple, 0)


def odoo_19(rule, forecast):
    """It has no qty_multiple."""
    return np.where(forecast < rule["product_min_qty"], rule["product_max_qty"] - forecast, 0)


def erpnext(rule, projected):
    level = rule["reorder_levels.warehouse_reorder_level"]
    wanted = np.maximum(rule["reorder_levels.warehouse_reorder_qty"], level - projected)
    return np.where(projected <= level, np.ceil(wanted), 0)


def served(order, rule, lines):
    """The system requests every night, and all that is open leaves on the delivery days."""
    random = np.random.default_rng(0)
    mean, variance = lines["demand"] / 365, lines["weekly_demand_sd"] ** 2 / 7
    shape, scale = (mean**2 / variance).to_numpy(), (variance / mean).to_numpy()
    every, lead = lines["delivery_days"].to_numpy(), int(lines["lead_time_days"].max())
    stock = np.tile(lines["order_up_to"].to_numpy(), (COPIES, 1))
    position, requested, demand, short, on_the_way = stock.copy(), 0 * stock, 0, 0, {}
    for day in range(DAYS):
        ordered = order(rule, position)
        position, requested = position + ordered, requested + ordered
        on_the_way[day + lead] = requested * (day % every == 0)
        requested = requested - on_the_way[day + lead]
        stock = stock + on_the_way.pop(day, 0)
        sold = random.gamma(shape, scale, stock.shape).round()
        demand, short = demand + sold.sum(0), short + (sold - stock.clip(0, sold)).sum(0)
        stock, position = stock - sold, position - sold
    return 1 - short / demand


@pytest.mark.slow
@pytest.mark.parametrize("order", [odoo_17, odoo_19, erpnext])
def test_the_levels_give_the_planned_fill_rate(stores_output, tmp_path, order):
    layout, file = order.__name__.partition("_")[0], tmp_path / "levels.csv"
    assert invoke("export", "--output", stores_output, "--layout", layout, file).exit_code == 0
    rules = pl.read_csv(file, schema_overrides={"ID": pl.String, "product_id": pl.String})
    rules = rules.fill_null(strategy="forward")
    rules = rules.sort(rules.columns[1], rules.columns[0])
    policies = latest(stores_output, "policies").filter("recommended")
    lines = policies.hstack(
        latest(stores_output, "parameters").select("demand", "weekly_demand_sd")
    )
    assert rules[:, :2].rows() == lines.select("item_id", "consignee_id").rows()
    achieved = served(order, {c.name: c.to_numpy() for c in rules}, lines)
    assert achieved.min() > 0.97 - 0.005
    assert achieved.mean() == pytest.approx(lines["expected_fill_rate"].mean(), abs=0.005)

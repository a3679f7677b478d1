"""Small inputs for the calendar model, and their optimum by enumeration."""

import calendar_reference as reference
import numpy as np
import polars as pl
from histories import DEFAULTS
from make_network import network

from consignflow import optimize

DAYS = [7, 14, 28, 84]
LINE = {"item_id": ["a"], "consignee_id": ["x"]}


def planned_line(interval, lead, **parameters):
    defaults = DEFAULTS | {"lead_time_days": lead} | parameters
    return optimize(lines=LINE, settings={"calendar": {"days": [interval]}, "defaults": defaults})


def random_input(seed, items=3, consignees=3):
    """Small, with packs, limits, shelf lives, warehouses and agreed cases mixed."""
    rng, tables = np.random.default_rng(seed), network(consignees, items, seed)
    demand = tables["lines"]["demand"].to_numpy()

    def some(name, values, share):
        cells = np.where(rng.random(len(values)) < share, values, np.nan)
        return pl.Series(name, cells, nan_to_null=True)

    tables["lines"] = tables["lines"].with_columns(
        some("pack_size", np.ceil(demand * rng.uniform(0.002, 0.09, len(demand))), 0.4),
        some("max_stock", np.ceil(demand * rng.uniform(0.12, 0.3, len(demand))), 0.3),
        some("max_cycle_days", rng.choice([20, 40, 100], len(demand)), 0.15),
    )
    sales = demand.reshape(consignees, items).sum(axis=1)
    tables["consignees"] = (
        tables["lines"]
        .select("consignee_id")
        .unique(maintain_order=True)
        .hstack(
            [
                some("storage_capacity", sales * rng.uniform(0.05, 0.15, consignees), 0.4),
                some("agreed_case", rng.integers(1, 5, consignees), 0.5),
                some("delivery_cost", rng.uniform(5, 150, consignees), 0.6),
            ]
        )
    )
    return tables


def enumerated(tables, lines, **options):
    """The best profit over every plan, by the reference implementation."""
    parts = {
        name: rows.drop("consignee_id", "component").rows()
        for (name,), rows in tables["lead_times"].group_by("consignee_id")
    }
    capacities = dict(tables["consignees"].select("consignee_id", "storage_capacity").rows())
    return reference.best_profit(lines, parts, capacities, DAYS, **options)

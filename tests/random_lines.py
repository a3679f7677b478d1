"""Seeded lines in every regime of the model."""

import numpy as np
import polars as pl

HOLDING_COSTS = ("consignor_holding_cost", "consignee_holding_cost", "financial_holding_cost")
FIXED_COSTS = ("setup_cost", "order_cost", "transaction_cost")
REGIMES = (
    "ordinary",
    "instalments",
    "tight_stock",
    "short_cycle",
    "interest_beats_holding",
    "zero_costs",
    "slow_production",
    "dear_consignor",
)


def random_line(rng, regime):
    demand = float(np.ceil(rng.lognormal(6, 1)))
    line = {
        "demand": demand,
        "production_rate": demand * rng.uniform(1.2, 8),
        "setup_cost": rng.lognormal(5, 1),
        "production_cost": rng.uniform(0, 3),
        "material_cost": rng.uniform(0, 3),
        "material_units": rng.uniform(0.5, 2),
        "order_cost": rng.lognormal(2.5, 1),
        "transaction_cost": rng.lognormal(0.5, 1.5),
        "wholesale_price": rng.uniform(8, 12),
        "retail_price": rng.uniform(14, 25),
        "consignor_holding_cost": rng.lognormal(1, 1),
        "consignee_holding_cost": rng.lognormal(1, 1),
        "transit_holding_cost": rng.lognormal(1, 1),
        "financial_holding_cost": rng.lognormal(0, 0.7),
        "consignor_interest_rate": rng.uniform(0, 0.15),
        "consignee_interest_rate": rng.uniform(0, 0.12),
        "alpha": rng.uniform(0, 0.6),
        "beta": rng.uniform(0, 0.4),
        "max_stock": None,
        "pack_size": None,
        "unit_space": rng.uniform(0.3, 3),
    }
    if regime in ("tight_stock", "dear_consignor") or rng.random() < 0.25:
        line["max_stock"] = demand * rng.uniform(0.01, 0.35)
    if regime == "instalments":
        line.update(consignee_interest_rate=0.005, financial_holding_cost=rng.uniform(1, 6))
    elif regime == "short_cycle":
        line["setup_cost"] *= 40
    elif regime == "interest_beats_holding":
        line.update(alpha=rng.uniform(0.8, 3), beta=rng.uniform(0.5, 2))
        line["consignee_interest_rate"] = rng.uniform(0.1, 0.3)
    elif regime == "zero_costs":
        kept = rng.choice(FIXED_COSTS)
        for name in (*FIXED_COSTS, *HOLDING_COSTS, "consignee_interest_rate"):
            if name != kept and rng.random() < 0.5:
                line[name] = 0.0
    elif regime == "slow_production":
        line["production_rate"] = demand * (1 + 10 ** rng.uniform(-9, -1.5))
    elif regime == "dear_consignor":
        line["consignor_holding_cost"] = line["consignee_holding_cost"] * rng.uniform(1, 5)
    return line


def with_pack(rng, line, limits, coarsest=1.0, finest=1e-3):
    fits = min(line["max_stock"] or np.inf, line["demand"] * limits["max_cycle_days"] / 365)
    share = np.exp(rng.uniform(np.log(finest), np.log(coarsest)))
    return line | {"pack_size": min(fits, max(1.0, np.floor(line["demand"] / 4 * share)))}


def random_components(rng, count=3):
    normal = rng.integers(2, 25, count).astype(float)
    minimum = np.floor(normal * rng.uniform(0, 1.2, count).clip(0, 1))
    cost = rng.lognormal(-0.5, 1.5, count) * (rng.random(count) > 0.1)
    return list(zip(normal, minimum, cost, strict=True))


def as_tables(consignees, capacities=None):
    """Input tables from (lines, lead-time components) for each consignee."""
    lines = [
        line | {"consignee_id": f"c{number:04}", "item_id": f"c{number:04}-{item:03}"}
        for number, (own, _) in enumerate(consignees)
        for item, line in enumerate(own)
    ]
    lead_times = [
        (f"c{number:04}", str(part), *component)
        for number, (_, components) in enumerate(consignees)
        for part, component in enumerate(components)
    ]
    columns = ["consignee_id", "component", "normal_days", "minimum_days", "crash_cost_per_day"]
    tables = {
        "lines": pl.DataFrame(lines, infer_schema_length=None),
        "items": pl.DataFrame({"item_id": [line["item_id"] for line in lines]}),
        "lead_times": pl.DataFrame(lead_times, columns, orient="row"),
    }
    if capacities is not None:
        ids = [f"c{number:04}" for number in range(len(consignees))]
        tables["consignees"] = pl.DataFrame({"consignee_id": ids, "storage_capacity": capacities})
    return tables

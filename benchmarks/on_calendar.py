"""The calendar model: against the paper's, against a MILP, and against one interval for all."""

import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
from commands import QUICK, Bench
from make_network import network
from solver import Row

from consignflow import Result, optimize

DAYS = (7, 14, 28, 56, 112, 224)
SETTINGS = {"calendar": {}, "defaults": {"delivery_cost": 40}}
GOODS = ("annual_material_cost", "annual_production_cost")


def settings_file(bench: Bench, more: str = "") -> Path:
    path = bench.folder / f"calendar-{len(more)}.toml"
    path.write_text(f"[calendar]\n[defaults]\ndelivery_cost = 40\n{more}")
    return path


def against_the_paper(bench: Bench) -> Iterator[Row]:
    calendar = (*QUICK, "--config", settings_file(bench))
    shapes = [(1000, 100), (10_000, 10), (1, 100_000), (100_000, 10), (1, 1_000_000), (1000, 1000)]
    runs = [bench.run(bench.network(*shape), *calendar) for shape in shapes]
    bench.warm_up(runs[0])
    paper, *costs = bench.measure(bench.run(bench.network(1000, 1000), *QUICK), *runs, repeats=1)
    ratio = costs[-1].seconds / paper.seconds
    yield (
        "on a calendar, 1,000 × 1,000, no sensitivity",
        "≤ 4× the paper's model; ≤ 2.5 GB",
        f"{costs[-1]}; {ratio:.1f}× {paper.seconds:.1f} s",
        ratio <= 4 and costs[-1].gigabytes <= 2.5,
    )
    gap = _gap_share(bench.output / "latest")
    yield "its gap, as a share of logistics costs", "≤ 0.1%", f"{gap:.4%}", gap <= 1e-3
    ratios = [
        costs[large].seconds / costs[small].seconds for small, large in ((0, 5), (1, 3), (2, 4))
    ]
    measured = ", ".join(f"{ratio:.1f}×" for ratio in ratios)
    yield "ten times the lines: square, many consignees, one", "≤ 15×", measured, max(ratios) <= 15


def _gap_share(run: Path) -> float:
    plan = pl.read_parquet(run / "consignee_summary.parquet").filter("recommended")
    costs = plan.select(pl.col("^annual_.*$").exclude(GOODS)).sum_horizontal().sum()
    profit, bound = pl.read_parquet(run / "run.parquet").select("profit", "profit_bound").row(0)
    return (bound - profit) / costs


def profit_table(lines: pl.DataFrame, lead: float, crash: float) -> np.ndarray:
    """Lines × T × R: profit in the better of cases 3 and 4, or -inf above max_stock."""
    p = {c.name: c.to_numpy()[:, None, None] for c in lines.select(pl.selectors.float())}
    d, years = p["demand"], np.array(DAYS) / 365
    run, interval, period = years[:, None], years, p["invoice_days"] / 365
    made = (
        d
        * (p["load"] * np.minimum(run, interval) + (1 - p["load"]) * np.maximum(run - interval, 0))
        / 2
    )
    profit = (
        (p["retail_price"] - p["material_units"] * p["material_cost"] - p["production_cost"]) * d
        - p["setup_cost"] / run * p["of_item"]
        - (crash + p["order_cost"]) / interval
        - p["transaction_cost"] / period * d / d.sum()
        - (p["consignor_holding_cost"] + p["financial_holding_cost"]) * made
        - (p["consignee_holding_cost"] + p["financial_holding_cost"]) * d * interval / 2
        - (p["transit_holding_cost"] + p["financial_holding_cost"]) * d * lead / 365
    )
    net_rate = p["retail_price"] * p["consignee_interest_rate"] - p["financial_holding_cost"]
    plain, delayed = (
        net_rate * g * d * period / 2
        for g in (1, 1 + 2 * p["alpha"] + 2 * p["beta"] * (1 + p["alpha"]))
    )
    profit += plain if plain.sum() >= delayed.sum() else delayed
    return np.where(d * interval > p["max_stock"], -np.inf, profit)


def _consignees(
    result: Result, tables: dict[str, pl.DataFrame]
) -> Iterator[tuple[list[str], np.ndarray]]:
    """Each consignee's items, and its profits as lead times × lines × T × R."""
    lines = result.parameters.with_columns(
        load=(pl.col("demand") / pl.col("production_rate")).sum().over("item_id"),
        of_item=pl.col("demand") / pl.sum("demand").over("item_id"),
    )
    for (name,), own in lines.group_by("consignee_id"):
        parts = tables["lead_times"].filter(consignee_id=name).sort("crash_cost_per_day")
        saved = (parts["normal_days"] - parts["minimum_days"]).to_numpy()
        leads = parts["normal_days"].sum() - np.append(0, saved.cumsum())
        crashes = np.append(0, (saved * parts["crash_cost_per_day"].to_numpy()).cumsum())
        profits = [profit_table(own, *corner) for corner in zip(leads, crashes, strict=True)]
        yield own["item_id"].to_list(), np.array(profits)


def milp(
    result: Result, tables: dict[str, pl.DataFrame], seconds: float = 60
) -> tuple[float | None, float]:
    """SCIP's best profit, or None if it proves none in time; and its time to solve."""
    from pyscipopt import Model, quicksum

    model, slots = Model(), range(len(DAYS))
    model.hideOutput()
    model.setParam("limits/time", seconds)
    runs = {item: [model.addVar(vtype="B") for _ in slots] for item in result.production["item_id"]}
    for items, profits in _consignees(result, tables):
        leads = [model.addVar(vtype="B") for _ in profits]
        visits = [model.addVar(vtype="B", obj=-40 * 365 / days) for days in DAYS]
        model.addCons(quicksum(visits) == 1)
        for line, item in enumerate(items):
            chosen = {
                (lead, run, slot): model.addVar(ub=1, obj=profits[lead, line, run, slot])
                for lead, run, slot in product(range(len(leads)), slots, slots)
                if profits[lead, line, run, slot] > -np.inf
            }
            for place, totals in enumerate((leads, runs[item])):
                for at, total in enumerate(totals):
                    model.addCons(
                        quicksum(x for key, x in chosen.items() if key[place] == at) == total
                    )
            for slot in slots:
                as_often = quicksum(x for key, x in chosen.items() if key[2] <= slot)
                model.addCons(as_often <= quicksum(visits[: slot + 1]))
        model.addCons(quicksum(leads) == 1)
    model.setMaximize()
    model.optimize()
    return model.getObjVal() if model.getStatus() == "optimal" else None, model.getSolvingTime()


def against_peers() -> Iterator[Row]:
    solved = None
    for shape in ((10, 10), (20, 20), (40, 25), (50, 40), (80, 50)):
        tables = network(*shape, 0)
        optimize(**tables, settings=SETTINGS)
        start = time.perf_counter()
        result = optimize(**tables, settings=SETTINGS)
        ours = time.perf_counter() - start
        profit, theirs = milp(result, tables)
        if profit is None:
            break
        solved = (shape, tables, result, ours, profit, theirs)
    (consignees, items), tables, result, ours, profit, theirs = solved
    best = result.run["profit"].item()
    yield (
        f"the calendar as a MILP in SCIP, {consignees} × {items}",
        "the same profit",
        f"within {abs(best / profit - 1):.0e}; "
        f"{theirs:.0f} s against {ours:.2f} s: {theirs / ours:.0f}×",
        abs(best / profit - 1) <= 1e-7,
    )
    tables["lines"] = tables["lines"].drop("max_stock")  # or only the shortest interval suits all
    result = optimize(**tables, settings=SETTINGS)
    sums = sum(profits.sum(axis=1).max(axis=0) for _, profits in _consignees(result, tables))
    common = (sums - consignees * 40 * 365 / np.array(DAYS)).max()
    plan = result.consignee_summary.filter("recommended")
    costs = plan.select(pl.col("^annual_.*$").exclude(GOODS)).sum_horizontal().sum()
    gain = result.run["profit"].item() - common
    measured = f"{gain / common:.1%} more profit; {gain / (costs + gain):.0%} less logistics cost"
    yield "against the best single run and delivery interval", "", measured, None

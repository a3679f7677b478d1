"""The runs that users schedule: with sensitivity, on the next night, very large, or hard."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from commands import QUICK, Bench, Cost
from make_network import network
from on_calendar import settings_file
from solver import Row, seconds

from consignflow import optimize

CHOSEN_DELAYS = {"planning": {"delayed_shipments": "best"}}


def with_sensitivity(bench: Bench) -> Iterator[Row]:
    source = bench.network(1000, 1000)
    models = [("--no-prefect", "--config", settings_file(bench)), ("--no-prefect",)]
    bench.warm_up(*(bench.run(bench.network(10, 10), *options) for options in models))
    calendar, paper = bench.measure(*(bench.run(source, *options) for options in models))
    yield "1,000 × 1,000, default sensitivity", "≤ 1.5 GB", str(paper), paper.gigabytes <= 1.5
    ratio = calendar.seconds / paper.seconds
    yield "the same on a calendar", "≤ 4× that", f"{calendar}; {ratio:.1f}×", ratio <= 4
    yield "the paper's model again, on the next night", "", str(_next_night(bench, source)), None


def _next_night(bench: Bench, source: Path, *options: str) -> Cost:
    """Follow the last run with one whose lines are shuffled, a few short, and all sell less."""
    changed = Path(shutil.copytree(source, source.with_name(f"{source.name}-next")))
    lines = pl.read_parquet(source / "lines.parquet").with_columns(pl.col("demand") * 0.97)
    lines.sample(lines.height - 5, shuffle=True, seed=0).write_parquet(changed / "lines.parquet")
    del lines
    (cost,) = bench.measure(bench.run(changed, "--no-prefect", *options), repeats=1, fresh=False)
    return cost


def ten_million(bench: Bench) -> Iterator[Row]:
    runs = [bench.run(bench.network(count, 1000), *QUICK) for count in (1000, 10_000)]
    bench.warm_up(runs[0])
    one, ten = bench.measure(*runs, repeats=1)
    ratio = ten.seconds / one.seconds
    yield (
        "10,000 × 1,000, no sensitivity",
        "≤ 15× a million's time; ≤ 3 GB",
        f"{ten}; {ratio:.1f}× {one.seconds:.1f} s",
        ratio <= 15 and ten.gigabytes <= 3,
    )
    cost = _next_night(bench, bench.network(10_000, 1000), "--no-sensitivity")
    yield "the same on the next night", "≤ 3 GB", str(cost), cost.gigabytes <= 3


def hard_inputs(bench: Bench) -> Iterator[Row]:
    tables = network(100, 100, 0)
    packs = pl.Series(np.random.default_rng(0).choice([1.0, 6, 12, 24], tables["lines"].height))
    tables["lines"] = tables["lines"].with_columns(
        pack_size=pl.min_horizontal(packs, pl.col("max_stock").floor().clip(1))
    )
    free = optimize(**tables, settings=CHOSEN_DELAYS).consignee_summary
    tables["consignees"] = free.group_by("consignee_id").agg(
        storage_capacity=0.6 * pl.min("space_used")
    )
    optimize(**tables, settings=CHOSEN_DELAYS)  # compiles the kernel for storage
    source = bench.folder / "hard"
    source.mkdir()
    for name, rows in tables.items():
        rows.write_parquet(source / f"{name}.parquet")
    (source / "consignflow.toml").write_text('planning.delayed_shipments = "best"')
    (cost,) = bench.measure(bench.run(source, "--no-prefect"), repeats=1)
    measure = 'packs, "best" and tight storage, 100 × 100, default sensitivity'
    yield measure, "≤ 15 s", str(cost), cost.seconds <= 15

    absurd = network(10, 10, 0)
    del absurd["spreads"]
    absurd["lines"] = absurd["lines"].with_columns(order_cost=0.0)
    absurd["lead_times"] = absurd["lead_times"].with_columns(crash_cost_per_day=0.0)
    settings = CHOSEN_DELAYS | {"limits": {"max_shipments": 100_000}}
    (taken,) = seconds(lambda: optimize(**absurd, settings=settings), repeats=1)
    yield 'free shipments, up to 100,000 of them, "best", 10 × 10', "", f"{taken:.1f} s", None

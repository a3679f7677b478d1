"""Safety stock: its speed beside stockpyl's, and how estimates hold on weeks they have not seen.

`python benchmarks/service.py FOLDER WEEKS...` backtests an input folder of your own. For weekly
totals, give it a first_delivery on the first day of one of their weeks.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from commands import QUICK, Bench
from make_history import SETTINGS
from on_calendar import settings_file
from solver import Row

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.pipeline import plan
from consignflow.flows.previous_run import Predecessor
from consignflow.schemas.clock import read_clock
from consignflow.tasks.ingest import ingest, load_settings
from consignflow.tasks.publish import Run, Tables

# Its dependencies clash with ours, so it runs in an environment of its own.
STOCKPYL = """
import time
from stockpyl.rq import r_q_poisson_exact
from stockpyl.sim import simulation
from stockpyl.supply_chain_network import single_stage_system
start = time.perf_counter()
for demand in range(20, 220, 10):
    r_q_poisson_exact(2, 38, 10, demand, 7 / 365)
middle = time.perf_counter()
system = single_stage_system(holding_cost=1, stockout_cost=19, demand_type="P", mean=14,
    shipment_lead_time=7, policy_type="BS", base_stock_level=130)
simulation(system, 365, rand_seed=0, progress_bar=False)
print((middle - start) / 20, time.perf_counter() - middle)
"""


def speed(bench: Bench) -> Iterator[Row]:
    source = bench.folder / "uncertain"
    source.mkdir()
    for path in bench.network(1000, 1000).iterdir():
        rows = pl.read_parquet(path)
        if path.stem == "lines":
            variation = np.random.default_rng(0).lognormal(-0.3, 0.7, rows.height)
            rows = rows.with_columns(weekly_demand_sd=pl.col("demand") / 52 * variation)
        rows.write_parquet(source / path.name)
    config = settings_file(bench, "fill_rate = 0.95")
    bench.warm_up(run := bench.run(source, *QUICK, "--config", config))
    (cost,) = bench.measure(run, repeats=1)
    is_met = cost.seconds <= 75 and cost.gigabytes <= 3
    yield (
        "with safety stock, 1,000 × 1,000, no sensitivity",
        "about a minute; ≤ 3 GB",
        str(cost),
        is_met,
    )
    apart = [os.environ.get("UV", "uv"), "run", "--no-project", "--isolated", "--with", "stockpyl"]
    done = subprocess.run(
        [*apart, "python", "-c", STOCKPYL], capture_output=True, text=True, check=True
    )
    policy, year = map(float, done.stdout.split())
    measured = f"{policy * 1e3:.1f} ms for an (r, Q) policy, {year:.2f} s to simulate a year"
    yield "stockpyl, one line", "", measured, None


def backtested(folder: Path, weeks: int, first_delivery: date | None = None) -> tuple[float, float]:
    """The fill rate achieved with 95% asked every 14 days, and stock against days of cover.

    With weekly totals, `first_delivery` should be the first day of one of their weeks.
    """
    asked = {"calendar.days": [14], "defaults.fill_rate": 0.95, "defaults.lead_time_days": 7}
    asked |= {"backtest.weeks": weeks, "sensitivity.enabled": False}
    if first_delivery:
        asked["defaults.first_delivery"] = first_delivery
    settings, run = load_settings(str(folder), None, asked), Run(read_clock(None))
    tables = Tables(run.id)
    with plain_runner(settings.execution) as runner:
        plan(
            lambda: ingest(str(folder), settings.sources),
            Predecessor(),
            run,
            settings,
            runner,
            tables,
        )
    rows = tables.frame("backtest")
    sums = rows.select(pl.sum("short", "demand", "average_stock", "cover_stock")).row(0)
    return 1 - sums[0] / sums[1], sums[2] / sums[3]


def simulated(bench: Bench) -> Iterator[Row]:
    rng, shape, each = np.random.default_rng(1), (6000, 78), (6000, 1)
    variation, sizes = rng.uniform(0.2, 0.8, each), 1 + rng.poisson(rng.uniform(0, 6, each), shape)
    kinds = {
        "fast": rng.gamma(variation**-2, rng.lognormal(3.5, 0.8, each) * variation**2, shape),
        "intermittent": rng.binomial(1, rng.uniform(0.05, 0.5, each), shape) * sizes,
    }
    for kind, sold in kinds.items():
        (folder := bench.folder / kind).mkdir()
        (folder / "consignflow.toml").write_text(SETTINGS + "wholesale_price = 6\nretail_price = 9")
        line, week = np.nonzero(sold)
        first = np.datetime64(date.today() - timedelta(weeks=shape[1]))
        rows = {"date": first + 7 * week, "item_id": line % 60, "consignee_id": line // 60}
        pl.DataFrame(rows | {"quantity": sold[line, week]}).write_parquet(
            folder / "demand_history.parquet"
        )
        fill, stock = backtested(folder, 52, first.item())
        measured = f"{fill:.1%}; {stock:.2f}× the stock of days of cover"
        yield (
            f"simulated {kind} demand, 95% asked",
            "within 1 point",
            measured,
            abs(fill - 0.95) <= 0.01,
        )


if __name__ == "__main__":
    for weeks in sys.argv[2:]:
        print(
            weeks,
            "weeks: {:.1%} filled, {:.2f}× the stock".format(
                *backtested(Path(sys.argv[1]), int(weeks))
            ),
        )

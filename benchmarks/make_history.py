"""Write 50 weeks of made-up sales of 1,000 items, and counts: make_history.py FOLDER CONSIGNEES.

consignflow.toml has a calendar and a fill rate; schedule.toml and backtest.toml each add a section.
A further argument, "books", adds fortnightly deliveries, with which the books are kept.
"""

import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

ITEMS, WEEKS = 1000, 50
SETTINGS = """[defaults]
setup_cost = 200
production_cost = 1
material_cost = 1
order_cost = 10
transaction_cost = 2
consignor_holding_rate = 0.1
consignee_holding_rate = 0.2
transit_holding_rate = 0.1
consignor_interest_rate = 0.08
consignee_interest_rate = 0.03
lead_time_days = 5
"""


def write_history(folder: Path, consignees: int, books: bool = False) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    settings = SETTINGS + "fill_rate = 0.95\n[calendar]\n"
    (folder / "consignflow.toml").write_text(settings)
    (folder / "schedule.toml").write_text(settings + "[schedule]\n")
    (folder / "backtest.toml").write_text(settings + "[schedule]\n[backtest]\n")
    rng = np.random.default_rng(0)
    line = pl.int_range(consignees * ITEMS)
    lines = pl.select(
        item_id=(line % ITEMS).cast(pl.String).str.zfill(6),
        consignee_id="C" + (line // ITEMS).cast(pl.String).str.zfill(5),
    ).with_columns(wholesale_price=rng.uniform(3, 9, consignees * ITEMS).round(2))
    mean, writer = rng.lognormal(2, 1, lines.height), None
    for week in range(WEEKS, 0, -1):
        rows = lines.with_columns(
            date=date.today() - timedelta(weeks=week),
            quantity=rng.poisson(mean),
            retail_price=(pl.col("wholesale_price") * 1.5).round(2),
        ).to_arrow()
        writer = writer or pq.ParquetWriter(folder / "demand_history.parquet", rows.schema)
        writer.write_table(rows)
    writer.close()
    counts = lines.drop("wholesale_price").with_columns(date=date.today())
    counts.with_columns(on_hand=rng.poisson(30, lines.height)).write_parquet(
        folder / "stock.parquet"
    )
    if books:
        write_deliveries(folder, lines.drop("wholesale_price"), np.ceil(2 * mean))


def write_deliveries(folder: Path, lines: pl.DataFrame, quantity: np.ndarray) -> None:
    writer = None
    for week in range(WEEKS, -1, -2):
        day = date.today() - timedelta(weeks=week)
        rows = lines.with_columns(date=day, quantity=quantity).to_arrow()
        writer = writer or pq.ParquetWriter(folder / "goods_movements.parquet", rows.schema)
        writer.write_table(rows)
    writer.close()


if __name__ == "__main__":
    write_history(Path(sys.argv[1]), int(sys.argv[2]), "books" in sys.argv[3:])

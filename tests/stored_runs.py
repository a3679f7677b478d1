"""Put tables of a test's own into a copy of a stored run, which stays whole.

Columns that a test leaves out are empty.
"""

import json

import polars as pl


def replace_tables(folder, **tables):
    record = tables.pop("run") if "run" in tables else pl.read_parquet(folder / "run.parquet")
    for name, frame in tables.items():
        frame = pl.concat(
            [pl.read_parquet(folder / f"{name}.parquet").clear(), frame], how="diagonal_relaxed"
        )
        frame = frame.with_columns(run_id=pl.lit(record["run_id"].item()))
        frame.write_parquet(folder / f"{name}.parquet")
    others = (path for path in folder.glob("*.parquet") if path.stem != "run")
    rows = {path.stem: pl.scan_parquet(path).select(pl.len()).collect().item() for path in others}
    record.with_columns(stored_tables=pl.lit(json.dumps(rows))).write_parquet(
        folder / "run.parquet"
    )

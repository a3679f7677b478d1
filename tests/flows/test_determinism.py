"""Equal inputs and settings give identical tables."""

import polars as pl
import pytest
from support import (
    ALL_TABLES,
    MIXED_SETTINGS,
    assert_same_tables,
    latest,
    mixed_network,
    planned,
    write_tables,
)

from consignflow import optimize


@pytest.mark.parametrize(
    "options", [("--workers", 1, "--batch-lines", 1), ("--workers", 5, "--batch-lines", 77)]
)
def test_row_order_batch_size_and_workers_do_not_matter(tmp_path, out, mixed_output, options):
    shuffled = {n: f.sample(fraction=1, shuffle=True, seed=1) for n, f in mixed_network().items()}
    source = write_tables(tmp_path / "in", shuffled, "csv", MIXED_SETTINGS)
    planned(source, out, "--sensitivity", *options)
    assert_same_tables(out, mixed_output, ALL_TABLES)
    varying = pl.exclude("run_id", "started_at", "finished_at")
    assert latest(out, "run").select(varying).equals(latest(mixed_output, "run").select(varying))


def test_python_gives_the_tables_of_the_command(mixed_input, mixed_output):
    result = optimize(**mixed_network(), settings=mixed_input / "consignflow.toml")
    for name in ALL_TABLES:
        ours, stored = getattr(result, name), latest(mixed_output, name)
        assert not stored.is_empty()
        assert ours.drop("run_id").equals(stored.drop("run_id"))

"""The stored format: what BI tools can read, and what released versions have written.

tests/data/format-N is never regenerated. A new format version gets a new folder beside it.
"""

import json
import shutil

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest
from support import ROOT, latest, paper_tables, planned, write_tables

from consignflow.schemas.outputs import FORMAT_VERSION, OUTPUT_TABLES

PORTABLE = {
    ("BYTE_ARRAY", "UTF8"),
    ("INT64", "NONE"),
    ("DOUBLE", "NONE"),
    ("BOOLEAN", "NONE"),
    ("INT32", "DATE"),
    ("INT64", "TIMESTAMP_MICROS"),
}


@pytest.mark.parametrize("table", OUTPUT_TABLES)
def test_portable_types_that_are_the_same_with_and_without_rows(mixed_output, sparse_output, table):
    full, sparse = (
        pq.ParquetFile(output / "latest" / f"{table}.parquet")
        for output in (mixed_output, sparse_output)
    )
    assert full.schema.equals(sparse.schema)
    assert {(column.physical_type, column.converted_type) for column in full.schema} <= PORTABLE
    numbers = latest(mixed_output, table).select(pl.selectors.float())
    assert all(column.is_finite().all() for column in numbers)


@pytest.fixture(scope="module")
def sparse_output(tmp_path_factory):
    """A run with many empty tables and columns."""
    folder = tmp_path_factory.mktemp("sparse")
    tables = {name: paper_tables()[name] for name in ("items", "lines", "lead_times")}
    planned(write_tables(folder / "in", tables), folder / "out")
    assert latest(folder / "out", "evaluations").is_empty()
    return folder / "out"


def test_descriptions_units_and_the_version_reach_other_readers(clean_output):
    query = "select decode(key), decode(value) from parquet_kv_metadata(?)"
    path = str(clean_output / "latest" / "policies.parquet")
    metadata = dict(duckdb.connect().execute(query, [path]).fetchall())
    assert metadata["consignflow.format_version"] == str(FORMAT_VERSION)
    assert json.loads(metadata["consignflow.columns"])["cycle_days"] == {
        "description": "Length of a production cycle",
        "unit": "days",
    }


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_input_and_run_still_open(tmp_path, out, version):
    shutil.copytree(ROOT / "tests" / "data" / f"format-{version}", tmp_path, dirs_exist_ok=True)
    (stored,) = (out / "runs").iterdir()
    planned(tmp_path / "in", out, "--sensitivity")
    assert latest(out, "run")["previous_run_id"].item() == stored.name
    assert latest(out, "changes").is_empty()
    assert latest(out, "scenarios")["scenario_id"].equals(
        pl.read_parquet(stored / "scenarios.parquet")["scenario_id"]
    )
    for path in stored.iterdir():
        old, new = pl.read_parquet(path), latest(out, path.stem)
        assert not old.is_empty()
        assert old.schema.items() <= new.schema.items()
        history = "select count(*) from read_parquet(?, union_by_name = true)"
        rows = duckdb.connect().execute(history, [str(out / "runs" / "*" / path.name)]).fetchone()
        assert rows == (old.height + new.height,)

"""A stored run is checked against its record, whichever release wrote it."""

import json
import shutil

import polars as pl
import pytest
from support import ROOT

from consignflow.schemas.errors import UsageError
from consignflow.tasks.publish import DamageError, open_run
from consignflow.tasks.storage import locations

DATA = ROOT / "tests" / "data"
RELEASED = [
    next(DATA.glob(f"{name}/out/runs/*"))
    for name in ("format-1", "releases/a378bb6", "releases/7fea052")
]


def record_in(folder, **cells):
    path = folder / "run.parquet"
    pl.read_parquet(path).with_columns(**{k: pl.lit(v) for k, v in cells.items()}).write_parquet(
        path
    )


def rows_in(folder):
    return {path.stem: pl.read_parquet(path).height for path in folder.glob("*.parquet")}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASED[-1], tmp_path / "run")


@pytest.mark.parametrize("released", RELEASED, ids=["first", "second", "third"])
def test_a_released_run_opens_and_each_of_its_files_is_missed(released, tmp_path):
    rows = rows_in(released)
    assert open_run(str(released)).row_counts == rows
    shutil.copy(released / "run.parquet", tmp_path)
    assert set(open_run(str(tmp_path), allow_damage=True).damage) == set(rows) - {"run"}


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda path: path.unlink(), "is missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:-20]), "is damaged"),
        (lambda path: pl.read_parquet(path).head(1).write_parquet(path), "has 1 row instead of"),
        (lambda path: pl.read_parquet(path).drop("item_id").write_parquet(path), "is damaged"),
        (lambda path: shutil.copy(RELEASED[0] / path.name, path), "belongs to another run"),
    ],
)
def test_damage_is_told_with_its_file(folder, spoil, fault):
    rows = rows_in(folder)
    record_in(folder, stored_tables=json.dumps({k: n for k, n in rows.items() if k != "run"}))
    spoil(folder / "policies.parquet")
    with pytest.raises(DamageError, match=rf"policies\.parquet {fault}.*Restore the run"):
        open_run(str(folder))
    run = open_run(str(folder), allow_damage=True)
    assert (list(run.damage), set(run.row_counts)) == (["policies"], set(rows) - {"policies"})


def test_a_damaged_record_leaves_the_other_tables_to_read(folder):
    record_in(folder, stored_tables="[1")
    run = open_run(str(folder), allow_damage=True)
    assert (run.record, list(run.damage)) == ({}, ["run"])
    assert "policies" in run.row_counts


def test_a_newer_format_is_refused(folder):
    record_in(folder, format_version=2)
    with pytest.raises(UsageError, match="newer format"):
        open_run(str(folder), allow_damage=True)


@pytest.mark.slow
def test_a_run_on_s3_is_checked_alike(bucket):
    folder = f"s3://{bucket.name}/run"
    system, prefix = locations.file_system(folder)
    for path in RELEASED[0].iterdir():
        if path.stem != "drivers":
            with system.open_output_stream(f"{prefix}/{path.name}") as file:
                file.write(path.read_bytes()[: -20 if path.stem == "policies" else None])
    damage = open_run(folder, allow_damage=True).damage
    assert damage.pop("drivers") == f"{folder}/drivers.parquet is missing"
    assert "is damaged" in damage.pop("policies")
    assert damage == {}

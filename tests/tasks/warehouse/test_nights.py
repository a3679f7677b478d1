"""Successive nights: backfills, missed loads, other outputs and pruning."""

import shutil

import pytest
from warehouses import new_warehouse, night


@pytest.fixture
def sqlite(request):
    return new_warehouse("sqlite", request)


def days(warehouse, name="policies_history"):
    return [int(run_id[6:8]) for run_id in warehouse.runs(name)]


def test_backfills_join_the_history_and_displace_only_each_other(warehouse, tmp_path):
    runs = tmp_path / "out" / "runs"
    warehouse.take(night(runs, 1), keep_runs=1)
    night(runs, 2, backfill=True)
    warehouse.take(night(runs, 3, backfill=True), keep_runs=1)
    assert days(warehouse, "policies") == days(warehouse, "run") == [1]
    assert days(warehouse) == [1, 3]
    warehouse.take(night(runs, 4, backfill=True), keep_runs=1)
    assert days(warehouse) == [1, 4]


def test_missed_loads_are_made_up_but_not_older_deleted_or_damaged_runs(sqlite, tmp_path):
    runs = tmp_path / "out" / "runs"
    night(runs, 1)
    sqlite.take(night(runs, 2))
    sqlite.take(night(runs, 3))
    sqlite.sql("delete from run_history where run_id > '20270103'")
    night(runs, 4)
    (night(runs, 5) / "drivers.parquet").unlink()
    night(runs, 6, backfill=True)
    assert "Made up 2 missed loads" in sqlite.take(night(runs, 7))
    assert (days(sqlite, "run_history"), days(sqlite, "policies")) == ([2, 4, 6, 7], [7])
    assert "drivers.parquet is missing" in sqlite.warned
    sqlite.warned = ""
    night(runs, 8), night(runs, 9)
    assert "Made up 1 missed load." in sqlite.take(night(runs, 10), keep_runs=2)
    assert days(sqlite, "run_history") == [6, 9, 10]
    assert not sqlite.warned


def test_a_long_pause_is_made_up_only_in_part(sqlite, tmp_path, monkeypatch):
    monkeypatch.setattr("consignflow.tasks.warehouse.loading._MOST_MADE_UP", 1)
    runs = [night(tmp_path / "out" / "runs", day) for day in (1, 2, 3, 4)]
    sqlite.take(runs[0])
    sqlite.take(runs[3])
    assert days(sqlite) == [1, 3, 4]
    assert f"consignflow load --output {runs[1]} " in sqlite.warned


def test_another_output_takes_over_only_on_request(sqlite, tmp_path):
    old, new = tmp_path / "out", tmp_path / "moved"
    sqlite.take(night(old / "runs", 2))
    sqlite.take(night(tmp_path / "archive" / "runs", 1), on_request=True)
    sqlite.take(night(old / "runs", 3))
    shutil.move(old, new)
    for day in (4, 5):
        sqlite.take(run := night(new / "runs", day))
    assert days(sqlite) == [1, 2, 3]
    assert f"fed by {old}," in sqlite.warned
    assert f"consignflow load --output {new} " in sqlite.warned
    sqlite.take(run, on_request=True)
    sqlite.take(night(new / "runs", 6))
    assert days(sqlite) == [1, 2, 3, 4, 5, 6]


@pytest.mark.slow
def test_a_users_rows_keep_their_run_and_stop_no_load(warehouse, tmp_path):
    warehouse.take(first := night(tmp_path, 1))
    warehouse.sql("create table @.notes (run_id text references @.run_history (run_id))")
    warehouse.sql(f"insert into @.notes values ('{first.name}')")
    if warehouse.kind == "postgresql":
        warehouse.sql(
            "alter table @.policies_history add foreign key (run_id) references @.run_history"
        )
    warehouse.take(night(tmp_path, 2), keep_runs=1)
    warehouse.take(third := night(tmp_path, 3, added=1.5), keep_runs=1)
    assert days(warehouse) == [1, 3]
    assert f"Run {first.name} is beyond keep_runs" in warehouse.warned
    warehouse.sql("delete from @.notes")
    warehouse.take(third, keep_runs=1)
    assert days(warehouse) == [3]

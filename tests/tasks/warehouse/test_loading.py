"""Loads into each kind of warehouse. The expected rows are those of the Parquet files."""

import sys
from datetime import date, datetime
from decimal import Decimal

import duckdb
import polars as pl
import pytest
from adbc_driver_sqlite import dbapi
from support import invoke
from warehouses import FIRST_RELEASE, LATER_RELEASES, folder_of, new_warehouse, night

from consignflow.schemas.outputs import OUTPUT_TABLES


def assert_holds(warehouse, run, suffix=""):
    for name, table in OUTPUT_TABLES.items():
        path = run / f"{name}.parquet"
        stored = pl.read_parquet(path) if path.exists() else pl.DataFrame()
        expected = [[row.get(column) for column in table.by_name] for row in stored.to_dicts()]
        columns = ", ".join(
            f"epoch_us({c.name})"
            if (warehouse.kind, c.kind) == ("duckdb", "time")
            else f'"{c.name}"'
            for c in table.columns
        )
        where = f"where run_id = '{run.name}'" if suffix else ""
        found = warehouse.sql(f"select {columns} from @.{name}{suffix} {where}")
        expected = [tuple(as_stored(warehouse.kind, cell) for cell in row) for row in expected]
        assert sorted(found, key=repr) == sorted(expected, key=repr), name


def as_stored(kind, cell):
    if isinstance(cell, datetime) and kind != "postgresql":
        micros = pl.Series([cell]).dt.epoch("us").item()
        return micros if kind == "duckdb" else f"{cell:%Y-%m-%dT%H:%M:%S.%f}"
    if kind == "sqlite" and isinstance(cell, Decimal):
        return float(cell)
    if kind == "sqlite" and isinstance(cell, date | bool):
        return int(cell) if isinstance(cell, bool) else cell.isoformat()
    return cell


def test_runs_of_every_release_arrive_cell_for_cell(warehouse, clean_output):
    outputs = (FIRST_RELEASE, *LATER_RELEASES, clean_output)
    for output in sorted(outputs, key=lambda output: folder_of(output).name):
        warehouse.take(folder_of(output), on_request=True)
        assert_holds(warehouse, folder_of(output))
    assert_holds(warehouse, folder_of(FIRST_RELEASE), "_history")


def test_repeats_and_older_runs_displace_nothing_and_old_runs_go(warehouse, tmp_path):
    first, second, third, fourth = (night(tmp_path, day) for day in (1, 2, 3, 4))
    warehouse.configure("keep_runs = 2")
    warehouse.load(third)
    assert "already has" in warehouse.load(third)
    assert f"still {third.name}" in warehouse.load(second)
    assert "Raise keep_runs" in warehouse.load(first)
    assert_holds(warehouse, third)
    assert warehouse.runs("policies_history") == [second.name, third.name]
    warehouse.load(fourth)
    for name in ("policies_history", "drivers_history", "run_history"):
        assert warehouse.runs(name) == [third.name, fourth.name]


def test_a_users_view_outlasts_new_columns(warehouse, tmp_path):
    old = night(tmp_path, 1)
    new = night(tmp_path, 2, **{'new "order"': pl.lit("x'); --\\")})
    warehouse.load(old)
    warehouse.sql('create view @.mine as select run_id, "case" from @.policies')
    warehouse.load(new)
    assert warehouse.runs("mine") == [new.name]
    added = 'select distinct run_id, "new ""order""" from @.policies{} order by 1'
    assert warehouse.sql(added.format("")) == [(new.name, "x'); --\\")]
    assert warehouse.sql(added.format("_history"))[0] == (old.name, None)
    warehouse.load(last := night(tmp_path, 3))  # as after a downgrade
    assert warehouse.sql(added.format("")) == [(last.name, None)]


@pytest.mark.parametrize("name", ["policies", "run_history"])
def test_an_object_of_another_maker_is_left_alone(warehouse, name):
    if warehouse.kind != "sqlite":
        warehouse.sql("create schema @")
    warehouse.sql(f"create table @.{name} as select 'mine' as run_id")
    message = warehouse.load(FIRST_RELEASE, exit_code=1)
    assert f'"{name}", which consignflow did not make' in message
    assert warehouse.sql(f"select * from @.{name}") == [("mine",)]
    warehouse.sql(f"alter table @.{name} rename to theirs")
    warehouse.load(FIRST_RELEASE)


def test_a_view_that_a_user_put_in_the_place_of_ours_is_left_alone(warehouse, tmp_path):
    warehouse.load(FIRST_RELEASE)
    warehouse.sql("drop view @.policies")
    warehouse.sql("create view @.policies as select 'mine' as run_id")
    warehouse.load(night(tmp_path, 1), exit_code=1)
    assert warehouse.runs("policies") == ["mine"]
    warehouse.sql("drop view @.policies")
    warehouse.sql("drop table @.policies_history")
    warehouse.load(FIRST_RELEASE)
    assert_holds(warehouse, folder_of(FIRST_RELEASE))


@pytest.mark.parametrize("fault", ["damaged", "missing"])
def test_a_run_that_cannot_be_read_whole_leaves_the_previous_one(warehouse, tmp_path, fault):
    warehouse.configure("keep_runs = 1", retries=1)
    warehouse.load(FIRST_RELEASE)
    file = night(tmp_path, 1) / "drivers.parquet"
    if fault == "missing":
        file.unlink()
    else:
        file.write_bytes(b"PAR1" + b"\xff" * 200 + file.read_bytes()[204:])
    message = warehouse.load(file.parent, exit_code=1)
    assert f"drivers.parquet is {fault}" in message
    assert "Trying again" not in message
    assert warehouse.runs("policies_history") == [folder_of(FIRST_RELEASE).name]


def test_a_new_duckdb_file_keeps_the_format_of_version_1_0(request, tmp_path):
    warehouse = new_warehouse("duckdb", request)
    warehouse.load(FIRST_RELEASE)
    tags = "select tags['storage_version'] from duckdb_databases() where path is not null"
    assert warehouse.sql(tags) == [("v1.0.0+",)]


def test_sqlite_takes_options_and_is_left_out_of_wal_mode(request, tmp_path, monkeypatch):
    warehouse = new_warehouse("sqlite", request)
    monkeypatch.setenv("WAREHOUSE_URI", f"{warehouse.uri}?timeout=0.1")
    # Within one process, only connections through the same library see each other's locks.
    with dbapi.connect(warehouse.file, autocommit=True) as reader:
        with reader.cursor() as cursor:
            cursor.execute("pragma journal_mode = wal").fetchall()
        warehouse.sql("select * from sqlite_master", reader)
        warehouse.take(night(tmp_path, 1))
    assert "stays in WAL mode" in warehouse.warned
    warehouse.take(run := night(tmp_path, 2))
    (file,) = tmp_path.glob("plan*")
    assert file.read_bytes()[18:20] == b"\1\1"  # SQLite's file format has 2 here for WAL
    assert warehouse.runs("policies") == [run.name]


@pytest.mark.slow
def test_a_latin1_database_gets_the_right_letters_or_an_error(
    postgresql_warehouse, tmp_path, monkeypatch
):
    warehouse = postgresql_warehouse
    name = f"{warehouse.uri.rpartition('/')[2]}_latin1"
    warehouse.sql(f"create database {name} encoding 'LATIN1' locale 'C' template template0")
    warehouse.uri += "_latin1"
    monkeypatch.setenv("WAREHOUSE_URI", warehouse.uri)
    warehouse.load(night(tmp_path, 1, note=pl.lit("Käse")))
    message = warehouse.load(night(tmp_path, 2, note=pl.lit("Łódź")), exit_code=1)
    assert 'LATIN1, which lacks "Ł" (policies_history, row 1 of the run, column note)' in message
    stored = "select distinct convert_to(note, 'LATIN1') from @.policies"
    assert warehouse.sql(stored) == [("Käse".encode("latin-1"),)]


def test_duckdb_has_comments_and_may_share_its_name_with_the_schema(tmp_path, monkeypatch):
    monkeypatch.setenv("WAREHOUSE_URI", f"duckdb:///{tmp_path}/consignflow.duckdb")
    (tmp_path / "c.toml").write_text("[warehouse]")
    result = invoke("load", "--output", FIRST_RELEASE, "--config", tmp_path / "c.toml")
    assert result.exit_code == 0, result.output
    with duckdb.connect() as reader:
        reader.sql(f"attach '{tmp_path}/consignflow.duckdb' as other")
        assert reader.sql("select count(*) from other.consignflow.run").fetchall() == [(1,)]
        comments = reader.sql(
            "select comment from duckdb_columns() "
            "where table_name in ('run', 'run_history') and column_name = 'started_at'"
        )
        assert comments.fetchall() == [("When it started (UTC)",)] * 2


@pytest.mark.parametrize(
    ("uri", "reason"),
    [
        ("", "WAREHOUSE_URI is not set"),
        ("mysql://me:s3cr3t@127.0.0.1/x", "must hold a URI of the form"),
        ("sqlite:///:memory:", "must hold a URI of the form"),
        ("sqlite:///{}/no/such.db", "folder of the file"),
        ("sqlite:///{}/warehouse.toml", "is not a sqlite database"),
        ("duckdb:///{}/warehouse.toml", "is not a duckdb database"),
    ],
)
def test_a_wrong_uri_is_explained_at_once(request, tmp_path, monkeypatch, uri, reason):
    warehouse = new_warehouse("sqlite", request)
    warehouse.configure(retries=1)
    monkeypatch.setenv("WAREHOUSE_URI", uri.format(tmp_path))
    message = warehouse.load(FIRST_RELEASE, exit_code=1)
    assert reason in message
    assert "s3cr3t" not in message
    assert "Trying again" not in message


def test_a_missing_driver_section_or_run_is_named(request, tmp_path, monkeypatch):
    warehouse = new_warehouse("duckdb", request)
    assert "no published run" in warehouse.load(tmp_path, exit_code=2)
    monkeypatch.setitem(sys.modules, "adbc_driver_duckdb.dbapi", None)
    assert "Install consignflow[duckdb]" in warehouse.load(FIRST_RELEASE, exit_code=1)
    warehouse.config.write_text("[warehouse]\nshema = 'x'")
    assert "Did you mean schema?" in warehouse.load(FIRST_RELEASE, exit_code=2)
    warehouse.config.write_text("")
    assert "Add [warehouse]" in warehouse.load(FIRST_RELEASE, exit_code=2)


@pytest.mark.slow
def test_a_run_on_s3(request, bucket):
    for path in FIRST_RELEASE.rglob("*.*"):
        bucket.upload_file(str(path), f"out/{path.relative_to(FIRST_RELEASE)}")
    warehouse = new_warehouse("sqlite", request)
    warehouse.load(f"s3://{bucket.name}/out")
    assert_holds(warehouse, folder_of(FIRST_RELEASE))

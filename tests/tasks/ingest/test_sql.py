"""Queries on SQLite and on a real PostgreSQL server."""

import sqlite3
from contextlib import closing

import polars as pl
import pytest
from adbc_driver_postgresql import dbapi
from servers import POSTGRESQL_PASSWORD, free_port
from support import latest, planned, refused, run


@pytest.fixture(params=["sqlite", "postgresql"])
def execute(request, tmp_path, monkeypatch):
    """Runs statements on the database that WAREHOUSE_URI names."""
    if request.param == "sqlite":
        uri = f"sqlite:///{tmp_path}/ware house.db"
        connection = sqlite3.connect(tmp_path / "ware house.db", isolation_level=None)
    else:
        uri = request.getfixturevalue("postgresql")
        connection = dbapi.connect(uri, autocommit=True)
    monkeypatch.setenv("WAREHOUSE_URI", uri)
    with closing(connection), closing(connection.cursor()) as cursor:
        cursor.execute("drop table if exists sales")
        yield cursor.execute


def store(execute, frame):
    columns = (f"{c.name} {'text' if c.dtype == pl.String else 'numeric'}" for c in frame)
    execute(f"create table sales ({', '.join(columns)})")
    rows = ", ".join(repr(row).replace("None", "null") for row in frame.rows())
    execute(f"insert into sales values {rows}")


def with_query(folder, query="select * from sales;"):
    (folder / "lines.parquet").unlink(missing_ok=True)
    (folder / "consignflow.toml").write_text(
        f'[sources.lines]\nuri_env = "WAREHOUSE_URI"\nquery = "{query}"\n'
        "[execution]\nretries = 1\nretry_delay_seconds = 0"
    )
    return folder


def test_a_query_gives_the_clean_result(execute, example, tables, assert_clean):
    store(execute, tables["lines"])
    assert_clean(with_query(example))


def test_values_after_many_nulls_or_whole_numbers_are_kept(execute, example, out, tables):
    ids = pl.select(item_id=pl.int_range(2000).cast(pl.String).str.zfill(4))
    tables["items"][0].drop("item_id").join(ids, how="cross").write_parquet(
        example / "items.parquet"
    )
    is_last = pl.col("item_id") == "1999"
    lines = tables["lines"][0].drop("item_id").join(ids, how="cross")
    lines = lines.with_columns(
        order_cost=pl.when(is_last).then(1.5).otherwise(1), max_stock=pl.when(is_last).then(70.25)
    )
    store(execute, lines.sort("item_id"))
    for name in ("spreads", "current_policies"):
        (example / f"{name}.parquet").unlink()
    planned(with_query(example), out)
    last = latest(out, "parameters").filter(is_last)
    assert last.select("order_cost", "max_stock").row(0) == (1.5, 70.25)


@pytest.mark.parametrize("query", ["select * from nowhere", "delete from sales returning *"])
def test_a_wrong_query_is_bad_input_and_changes_nothing(
    execute, example, out, tables, assert_clean, query
):
    store(execute, tables["lines"])
    assert "the query failed" in refused(with_query(example, query), out)["message"].item()
    assert_clean(with_query(example))


def test_an_unset_variable(example, out):
    assert "WAREHOUSE_URI is not set" in refused(with_query(example), out)["message"].item()


@pytest.mark.parametrize(
    ("trouble", "code"), [("query", 2), ("user", 2), ("malformed", 2), ("down", 1), (None, 0)]
)
def test_the_password_appears_nowhere(postgresql, example, out, tables, monkeypatch, trouble, code):
    uri = {
        "user": postgresql.replace("planner", "nobody"),
        "malformed": postgresql.replace(POSTGRESQL_PASSWORD, f"{POSTGRESQL_PASSWORD}%zz"),
        "down": f"{postgresql.rpartition(':')[0]}:{free_port()}/postgres",
    }.get(trouble, postgresql)
    monkeypatch.setenv("WAREHOUSE_URI", uri)
    line = tables["lines"].row(0, named=True)
    query = "select " + ", ".join(f"{value!r} as {name}" for name, value in line.items())
    (example / "current_policies.parquet").unlink()
    result = run(with_query(example, "select oops" if trouble == "query" else query), out, "-v")
    assert result.exit_code == code
    assert ("Trying again" in result.stderr) == (trouble == "down")
    stored = [pl.read_parquet(path).write_csv() for path in out.rglob("*.parquet")]
    stored += [path.read_text("utf-8") for path in out.rglob("*.html")]
    assert not any(POSTGRESQL_PASSWORD in text for text in (result.output, *stored))

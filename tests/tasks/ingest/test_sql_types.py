"""PostgreSQL's types and SQLite's: each is read rightly or refused."""

import sqlite3
from datetime import date, datetime

import pytest
from adbc_driver_postgresql import dbapi

from consignflow.schemas.secrets import SecretName
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest
from consignflow.tasks.ingest.sql.connections import Databases

ID = "9f1c2d3e-aaaa-4bbb-8ccc-000000000001"


@pytest.fixture(scope="module")
def with_own_types(postgresql):
    with dbapi.connect(postgresql, autocommit=True) as connection, connection.cursor() as cursor:
        cursor.execute("create extension citext")
        cursor.execute("create type region as enum ('north')")
        cursor.execute("create domain price as money")
    return postgresql


@pytest.fixture
def on_postgresql(with_own_types, monkeypatch):
    monkeypatch.setenv("WAREHOUSE_URI", with_own_types)


@pytest.fixture
def on_sqlite(tmp_path_factory, monkeypatch):
    path = tmp_path_factory.mktemp("sqlite") / "empty.db"
    sqlite3.connect(path).close()
    monkeypatch.setenv("WAREHOUSE_URI", f"sqlite:///{path}")


@pytest.fixture
def select(tmp_path):
    """Gives a column of lead_times as a query delivers it, or else the error about it."""

    def select(name, query):
        source = Source(uri_env="WAREHOUSE_URI", query=f"select {query}")
        inputs = ingest(str(tmp_path), {"lead_times": source})
        for finding in (f for f in inputs.findings if f.table == "lead_times"):
            if finding.column == name or finding.code in ("unreadable", "repeated_header"):
                return finding.message
        return inputs.tables["lead_times"].frame.sort("row")[name].to_list()

    return select


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("normal_days", "1234.56::money", 1234.56),
        ("normal_days", "5.4::price", 5.4),
        ("normal_days", "1.200::numeric", 1.2),
        ("normal_days", "1e60::numeric", 1e60),
        ("normal_days", "5.4::real", 5.4),
        ("normal_days", "'1.200'::jsonb", 1.2),
        ("normal_days", "interval '2 days 12 hours'", 2.5),
        ("normal_days", "null", None),
        ("consignee_id", "1e40::numeric + 1", str(10**40 + 1)),
        ("consignee_id", f"'{ID}'::uuid", ID),
        ("consignee_id", "'007'::char(9)", "007"),
        ("consignee_id", "'north'::region", "north"),
        ("consignee_id", "'Köln'::citext", "Köln"),
        ("consignee_id", "'north'::name", "north"),
        ("consignee_id", "'north'::bytea", "north"),
        ("consignee_id", """'"north"'::json""", "north"),
        ("consignee_id", "4000000000::oid", "4000000000"),
        ("consignee_id", "B'1'", "1"),
        ("consignee_id", "true", "true"),
    ],
)
def test_postgresql_types_that_are_read(on_postgresql, select, name, value, expected):
    assert select(name, f"{value} as {name}") == [expected]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "named"),
    [
        ("array[1]", "int4[]"),
        ("int4range(1, 2)", "int4range"),
        ("row(1, 2)", "record"),
        ("'10.0.0.1'::inet", "inet"),
        ("time '1:00'", "time"),
        ("B'101'", "bit"),
        ("'{}'::jsonb", "json"),
        ("decode('ff01', 'hex')", "binary"),
        ("interval '1 month'", "interval"),
        ("'infinity'::date", "date"),
        ("'-infinity'::timestamptz", "timestamp"),
    ],
)
def test_postgresql_types_that_are_refused_where_used(on_postgresql, select, value, named):
    assert f"normal_days has the type {named}" in select("normal_days", f"{value} as normal_days")
    assert select("normal_days", f"{value} as note, 2 as normal_days, {value} as note") == [2]


@pytest.mark.slow
@pytest.mark.parametrize("value", ["'NaN'::numeric", "'Infinity'::numeric", "1e400", "now()"])
def test_what_is_no_finite_number_is_not_read_as_one_or_as_a_gap(on_postgresql, select, value):
    result = select("normal_days", f"{value} as normal_days")
    assert isinstance(result, str) or str(result) in ("[nan]", "[inf]")


@pytest.mark.slow
def test_dates_are_passed_on_as_the_database_shows_them(on_postgresql, with_own_types, monkeypatch):
    monkeypatch.setenv("WAREHOUSE_URI", f"{with_own_types}?options=-cTimeZone%3DAsia/Tokyo")
    query = "select date '2024-01-02' as a, timestamptz '2024-01-02 00:30+09' as b"
    with Databases() as databases:
        columns = databases.read(SecretName("WAREHOUSE_URI"), query, lambda _: True).columns
    assert [cells.item() for cells in columns] == [date(2024, 1, 2), datetime(2024, 1, 2, 0, 30)]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["cast('Köln' as blob)", "'007'", "7", "8.0", "null"], ["Köln", "007", "7", "8", None]),
        ([f"x'{ID.replace('-', '')}'", "'north'"], [ID, "north"]),
        (["x'ff01'"], "consignee_id has the type binary"),
        (["cast(x'ff' as text)"], "consignee_id has the type string"),
        (["9007199254740993.0"], "too long"),
    ],
)
def test_sqlite_cells(on_sqlite, select, values, expected):
    query = " union all select ".join(f"{value} as consignee_id" for value in values)
    result = select("consignee_id", query)
    assert expected in result if isinstance(expected, str) else result == expected


def test_unused_sqlite_columns_do_not_matter(on_sqlite, select):
    rows = "1 as note, 2 as normal_days, 1.5 as note union all select x'ff', 3, x'00'"
    assert select("normal_days", f"{rows} union all select 'a', 4.5, 1") == [2, 3, 4.5]
    assert select("normal_days", "1 as normal_days where false") == []

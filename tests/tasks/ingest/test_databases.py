"""Snapshots, and which failures of a database are worth another try."""

import sqlite3
from contextlib import closing

import pytest
from servers import POSTGRESQL_PASSWORD, free_port

from consignflow.schemas.errors import TransientError
from consignflow.schemas.secrets import SecretName
from consignflow.tasks.ingest.raw import UnreadableError
from consignflow.tasks.ingest.sql.connections import Databases

STREAM = "select {} as n from generate_series(1, 3000000) as i"


def rows(databases, query):
    return len(databases.read(SecretName("URI"), query, lambda _: True).rows)


@pytest.fixture(params=["postgresql", "sqlite"])
def writer(request, tmp_path, monkeypatch):
    """Runs a statement on another connection to the database in $URI."""
    if request.param == "sqlite":
        monkeypatch.setenv("URI", f"sqlite:///{tmp_path / 'db'}")
        connection = sqlite3.connect(tmp_path / "db", isolation_level=None)
        connection.execute("pragma journal_mode = wal")
    else:
        from adbc_driver_postgresql import dbapi

        monkeypatch.setenv("URI", uri := request.getfixturevalue("postgresql"))
        connection = dbapi.connect(uri, autocommit=True)
    with closing(connection), closing(connection.cursor()) as cursor:
        yield cursor.execute


def test_one_snapshot_and_a_failed_query_spoils_no_other(writer):
    writer("create table growing as select 1 as n")
    with Databases() as databases:
        assert rows(databases, "select * from growing") == 1
        writer("insert into growing values (2)")
        assert rows(databases, "select * from growing") == 1
    with Databases() as databases:
        with pytest.raises(UnreadableError, match="the query failed"):
            rows(databases, "select oops")
        assert rows(databases, "select * from growing") == 2


@pytest.mark.parametrize(
    ("cell", "error"),
    [
        ("case when i = 2500000 then pg_terminate_backend(pg_backend_pid()) end", TransientError),
        ("1 / (2500000 - i)", UnreadableError),
    ],
)
def test_an_error_in_mid_stream(postgresql, monkeypatch, cell, error):
    monkeypatch.setenv("URI", postgresql)
    with Databases() as databases, pytest.raises(error):
        rows(databases, STREAM.format(cell))


def test_each_failure_to_connect_has_its_own_message(postgresql, monkeypatch):
    failures = {
        postgresql.replace(POSTGRESQL_PASSWORD, "wrong"): (UnreadableError, "password is wrong"),
        f"{postgresql}_gone": (UnreadableError, "no such database"),
        f"postgresql://me@127.0.0.1:{free_port()}/db": (TransientError, "Cannot reach"),
    }
    for uri, (error, message) in failures.items():
        monkeypatch.setenv("URI", uri)
        with Databases() as databases, pytest.raises(error, match=message):
            rows(databases, "select 1")


def test_a_refusal_that_lasts_is_not_taken_for_an_unreachable_host(postgresql, monkeypatch):
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(postgresql, autocommit=True) as admin, admin.cursor() as cursor:
        cursor.execute(f"create role barred nologin password '{POSTGRESQL_PASSWORD}'")
    failures = {
        postgresql.replace("planner", "barred"): "not permitted to log in",
        f"{postgresql}?sslmode=require": "requires TLS",
    }
    for uri, message in failures.items():
        monkeypatch.setenv("URI", uri)
        with Databases() as databases, pytest.raises(UnreadableError, match=message):
            rows(databases, "select 1")

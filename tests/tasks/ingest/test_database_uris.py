"""The forms of a URI, and text beyond ASCII. Expected values are those that were stored."""

import os
import sqlite3
import threading
from contextlib import closing
from urllib.parse import quote

import duckdb
import pytest
from adbc_driver_postgresql import dbapi
from adbc_driver_sqlite import dbapi as adbc_sqlite
from mariadb_server import connect

from consignflow.schemas.secrets import SecretName
from consignflow.tasks.ingest.raw import UnreadableError
from consignflow.tasks.ingest.sql.connections import Databases


@pytest.fixture
def read(monkeypatch):
    def first_column(uri, query="select item from t"):
        monkeypatch.setenv("URI", uri)
        with Databases() as databases:
            cells = databases.read(SecretName("URI"), query, lambda _: True).columns[0]
        return (cells.struct["text"] if cells.dtype.is_nested() else cells).to_list()

    return first_column


@pytest.mark.parametrize(("kind", "driver"), [("sqlite", sqlite3), ("duckdb", duckdb)])
def test_options_and_escapes_in_the_uri_of_a_file(read, tmp_path, kind, driver):
    for name in ("a b.db", "c%20d.db", "c d.db", "e.db?timeout=30", "e.db"):
        with closing(driver.connect(tmp_path / "new")) as connection:
            connection.execute(f"create table t as select '{name}' as item")
        (tmp_path / "new").rename(tmp_path / name)
    for written, name in {
        "a b.db?timeout=30&check_same_thread=false": "a b.db",
        "a%20b.db": "a b.db",
        "c%20d.db": "c%20d.db",
        "c%20d.db?timeout=1.5": "c%20d.db",
        "e.db?timeout=30": "e.db?timeout=30",
        "e.db%3Ftimeout=30?timeout=1": "e.db?timeout=30",
        "e.db?timeout=5": "e.db",
    }.items():
        assert read(f"{kind}:///{tmp_path}/{written}") == [name]
    assert read(f"{kind}+any:///file:{tmp_path}/e.db?mode=ro&uri=true") == ["e.db"]
    for wrong in (":memory:", f"{tmp_path}/e.db?timeout=long"):
        with pytest.raises(UnreadableError, match=r"\$URI must name a file"):
            read(f"{kind}:///{wrong}")


def test_the_timeout_waits_for_a_locked_sqlite_file(read, tmp_path):
    # Within one process, only the same copy of SQLite sees the lock.
    with (
        adbc_sqlite.connect(f"{tmp_path}/db", autocommit=True) as writer,
        writer.cursor() as cursor,
    ):
        cursor.execute("begin exclusive")
        cursor.execute("create table t as select 'late' as item")
        threading.Timer(0.3, cursor.execute, ["commit"]).start()
        assert read(f"sqlite:///{tmp_path}/db?timeout=30") == ["late"]


def database_in(encoding, postgresql, *statements):
    name = f"encoded_{os.urandom(4).hex()}"
    uri = f"{postgresql.rpartition('/')[0]}/{name}"
    create = f"create database {name} encoding '{encoding}' locale 'C' template template0"
    for place, statement in [(postgresql, create), *((uri, text) for text in statements)]:
        with dbapi.connect(place, autocommit=True) as admin, admin.cursor() as cursor:
            cursor.execute(statement)
    return uri


@pytest.mark.slow
@pytest.mark.parametrize(
    ("encoding", "stored", "text"),
    [
        ("LATIN1", r"K\xe4se", "Käse"),
        ("WIN1252", r"K\xe4se \x80", "Käse €"),
        ("SQL_ASCII", r"K\xc3\xa4se", "Käse"),
    ],
)
def test_postgresql_is_read_in_any_encoding(read, postgresql, encoding, stored, text):
    uri = database_in(encoding, postgresql, f"create table t as select E'{stored}' as item")
    query = f"select item from t where item = '{text}'"
    assert read(uri.replace("postgresql", "postgres", 1), query) == [text]
    uri = uri.replace("postgresql", "postgresql+psycopg2", 1)
    assert read(f"{uri}?client_encoding=latin1", query) == [text]


@pytest.mark.slow
def test_text_of_unknown_encoding_is_refused_with_a_remedy_that_helps(read, postgresql):
    uri = database_in(
        "SQL_ASCII",
        postgresql,
        r"create table t as select E'K\xe4se' as item_id",
        r"do $$ begin execute E'create table other (gr\xf6sse int)'; end $$",
    )
    with pytest.raises(UnreadableError, match="not UTF-8") as refusal:
        read(uri, "select item_id from t")
    converted = str(refusal.value).partition("as in ")[2].removesuffix(" as item_id")
    assert read(uri, f"select {converted} from t where {converted} = 'Käse'") == ["Käse"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("password", "set_in"), [("Kä/se", "utf8"), ("Łódź€", "utf8"), ("Käse", "latin1")]
)
def test_mariadb_takes_any_letters_in_password_user_and_database(read, mariadb, password, set_in):
    server, _, own = mariadb.partition("@")[2].partition("/")
    user, name = f"jörg_{own}", f"läger_{own}"
    with closing(connect(mariadb)) as admin:
        admin.query(f"create database {name} character set utf8mb4")
        admin.query(f"create table {name}.t as select 'Käse' as item")
        with admin.cursor() as cursor:
            cursor.execute("select password(%s)", [password.encode(set_in)])
            [hashed] = cursor.fetchone()
        admin.query(
            f"grant all on {name}.* to {user}@'127.0.0.1' identified by password '{hashed}'"
        )
    for written in (str, lambda text: quote(text, safe="")):
        uri = f"mysql://{written(user)}:{written(password)}@{server}/{written(name)}"
        assert read(uri) == ["Käse"]
    with pytest.raises(UnreadableError, match="password is wrong"):
        read(f"mysql://{user}:wröng@{server}/{name}")

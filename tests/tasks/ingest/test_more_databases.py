"""MariaDB, DuckDB and SQLAlchemy's other dialects. Expected values are those that were stored."""

import _thread
import subprocess
import sys
import threading
from contextlib import closing
from datetime import date, datetime

import duckdb
import polars as pl
import pytest
from mariadb_server import MARIADB_PASSWORD, connect
from servers import free_port
from sqlalchemy.dialects import registry
from support import run, wait_for

from consignflow.schemas.errors import TransientError
from consignflow.schemas.secrets import SecretName
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest
from consignflow.tasks.ingest.raw import UnreadableError
from consignflow.tasks.ingest.sql import database
from consignflow.tasks.ingest.sql.connections import Databases

pytestmark = pytest.mark.slow
# Under a name that we do not know, a real server takes the path of any other database.
registry.register("other", "sqlalchemy.dialects.mysql.pymysql", "MySQLDialect_pymysql")
ID = "9f1c2d3e-aaaa-4bbb-8ccc-000000000001"


@pytest.fixture
def execute(request, mariadb, monkeypatch):
    """Runs a statement on another connection to the MariaDB in $URI, and gives its rows."""
    monkeypatch.setenv("URI", mariadb.replace("mysql", getattr(request, "param", "mysql"), 1))
    with closing(connect(mariadb)) as connection, connection.cursor() as cursor:
        cursor.execute("set sql_mode = ''")
        yield lambda statement: (cursor.execute(statement), cursor.fetchall())[1]


both_ways = pytest.mark.parametrize("execute", ["mariadb", "other"], indirect=True)


@pytest.fixture
def duck(tmp_path, monkeypatch):
    path = tmp_path / "ware house.duckdb"
    with duckdb.connect(path) as connection:
        connection.execute("create table t as select 1 as n")
    monkeypatch.setenv("URI", f"duckdb:///{path}")
    return path


def columns(query, databases=None):
    with Databases() as own:
        raw = (databases or own).read(SecretName("URI"), query, lambda _: True)
    return [c.struct["text"].to_list() if c.dtype.is_nested() else c.to_list() for c in raw.columns]


def read(folder, name, query):
    """A column of lead_times as a query delivers it, or else the error about it."""
    inputs = ingest(str(folder), {"lead_times": Source(uri_env="URI", query=query)})
    for finding in (f for f in inputs.findings if f.table == "lead_times"):
        if finding.column == name or finding.code == "unreadable":
            return finding.message
    return inputs.tables["lead_times"].frame.sort("row")[name].to_list()


def with_query(folder, query="select * from sales;"):
    (folder / "lines.parquet").unlink()
    (folder / "consignflow.toml").write_text(
        f'[sources.lines]\nuri_env = "URI"\nquery = "{query}"\n'
        "[execution]\nretries = 1\nretry_delay_seconds = 0"
    )
    return folder


def store(execute, frame):
    types = (f"{c.name} {'text' if c.dtype == pl.String else 'decimal(18, 6)'}" for c in frame)
    execute(f"create table sales ({', '.join(types)})")
    execute(f"insert into sales values {', '.join(map(repr, frame.rows()))}")


@both_ways
def test_mariadb_gives_the_clean_result(execute, example, tables, assert_clean):
    store(execute, tables["lines"])
    assert_clean(with_query(example))


def test_duckdb_gives_the_clean_result(duck, example, tables, assert_clean):
    with duckdb.connect(duck) as connection:
        store(connection.execute, tables["lines"])
    assert_clean(with_query(example))
    duckdb.connect(duck).close()  # the lock is gone


@pytest.mark.parametrize(
    ("name", "dtype", "value", "expected"),
    [
        ("normal_days", "decimal(6, 3)", "1.200", [1.2]),
        ("normal_days", "float", "5.4", [5.4]),
        ("normal_days", "float", "12345.67", [12345.67]),
        ("normal_days", "double", "0.1234567890123456", [0.1234567890123456]),
        ("normal_days", "tinyint(1)", "5", [5]),
        ("normal_days", "int(5) zerofill", "10", [10]),
        ("normal_days", "decimal(6, 2) zerofill", "1.5", [1.5]),
        ("normal_days", "int", "null", [None]),
        ("consignee_id", "int(3) zerofill", "7", ["007"]),
        ("consignee_id", "bigint unsigned", 2**64 - 1, [str(2**64 - 1)]),
        ("consignee_id", "decimal(65, 2)", 10**50 + 1, [str(10**50 + 1)]),
        ("consignee_id", "bit(1)", "1", ["1"]),
        ("consignee_id", "bit(1)", "0", ["0"]),
        ("consignee_id", "enum('north')", "'north'", ["north"]),
        ("consignee_id", "text character set latin1", "'Köln'", ["Köln"]),
        ("consignee_id", "varbinary(9)", "'north'", ["north"]),
        ("consignee_id", "binary(16)", f"x'{ID.replace('-', '')}'", [ID]),
        ("normal_days", "time", "'12:00'", "has the type time"),
        ("normal_days", "bit(8)", "49", "has the type bit(8)"),
        ("consignee_id", "point", "point(1, 2)", "has the type geometry"),
        ("consignee_id", "blob", "x'ff01'", "has the type binary"),
    ],
)
def test_mariadb_types(execute, tmp_path, name, dtype, value, expected):
    execute(f"create table t (v {dtype})")
    execute(f"insert into t values ({value})")
    result = read(tmp_path, name, f"select v as {name} from t")
    assert expected in result if isinstance(expected, str) else result == expected
    assert read(tmp_path, "minimum_days", "select v as note, 2 as minimum_days from t") == [2]


def test_mariadb_dates_and_calculated_cells(execute):
    execute("create table t (d date, t datetime(3), b bit(1), z int(3) zerofill, f float)")
    execute("insert into t values ('2024-01-02', '2024-01-02 03:04:05.5', 0, 7, 1)")
    execute("insert into t values ('0000-00-00', '0000-00-00', 1, 8, 2)")
    assert columns("select d, t, z, f from t")[:3] == [
        [date(2024, 1, 2), None],
        [datetime(2024, 1, 2, 3, 4, 5, 500_000), None],
        ["007", "008"],
    ]
    assert columns("select min(b), max(b) from t") == [[0], [1]]
    execute("insert into t (d) values ('2024-00-15')")
    assert columns("select d from t") == [["2024-01-02", None, "2024-00-15"]]


@both_ways
def test_pieces_of_differing_types_and_their_sample(execute, monkeypatch):
    monkeypatch.setattr(database, "PIECE_ROWS", 2)
    execute("create table t (d date, z int(2) zerofill, status text)")
    execute("insert into t values (null, 7, 'a'), (null, 8, 'b'), ('2024-01-02', 10, 'c')")
    with Databases() as databases:
        raw = databases.read(SecretName("URI"), "select * from t", lambda n: n != "status")
    assert raw.columns[0].to_list() == [None, None, date(2024, 1, 2)]
    assert raw.columns[1].struct["number"].to_list() == [7, 8, 10]
    assert raw.sample(2).to_list() == ["a", "b", "c"]
    assert columns("select * from t where false") == [[], [], []]


@both_ways
def test_percent_signs_and_colons_are_no_parameters(execute):
    query = "select '5% :a %s %%' as a where 'x' like '%' -- why"
    assert columns(query) == [["5% :a %s %%"]]


@both_ways
def test_one_snapshot_for_all_tables_and_nothing_is_written(execute):
    execute("create table a as select 'x' as n")
    execute("create table b as select 'x' as n")
    execute("create function wipe() returns int begin delete from a; return 1; end")
    with Databases() as databases:
        assert columns("select * from a", databases) == [["x"]]
        execute("insert into b values ('y')")
        assert columns("select * from b", databases) == [["x"]]
        for query in ("delete from a returning n", "drop table a", "select wipe()", "select oops"):
            with pytest.raises(UnreadableError, match="the query failed"):
                columns(query, databases)
        assert columns("select * from a", databases) == [["x"]]


def test_a_result_that_is_too_long_spoils_no_other(execute, monkeypatch):
    monkeypatch.setattr(database, "MAX_ROWS", 10)
    with Databases() as databases:
        with pytest.raises(UnreadableError, match="more than 10 rows"):
            columns("select * from seq_1_to_10000000000", databases)
        assert columns("select 'x'", databases) == [["x"]]


SLEEP = "select sleep(100) as n"


def sleepers(execute):
    query = "select id from information_schema.processlist where db = database() and state = "
    return execute(f"{query} 'User sleep'")


@both_ways
def test_a_lost_connection_may_pass(execute):
    def kill():
        execute(f"kill {wait_for(lambda: sleepers(execute), 30)[0][0]}")

    (killer := threading.Thread(target=kill)).start()
    with pytest.raises(TransientError, match="interrupted"):
        columns(SLEEP)
    killer.join()


def test_ctrl_c_stops_the_query_on_the_server(execute):
    def interrupt():
        wait_for(lambda: sleepers(execute), 30)
        _thread.interrupt_main()

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        columns(SLEEP)
    wait_for(lambda: not sleepers(execute), 3)


def test_each_failure_to_connect_has_its_own_message(mariadb, execute, monkeypatch):
    execute(f"create or replace user shut identified by '{MARIADB_PASSWORD}' account lock")
    other = mariadb.replace("mysql", "other", 1)
    failures = {
        mariadb.replace(MARIADB_PASSWORD, "wrong"): "password is wrong",
        other.replace(MARIADB_PASSWORD, "wrong"): "password is wrong",
        mariadb.replace("planner", "shut"): "account is locked",
        f"{mariadb}_gone": "no such database",
        f"{other}_gone": "no such database",
        f"{mariadb}?colour=red": "one of the URI's options",
        f"{mariadb}?ssl_ca=/nowhere.pem": "certificate",
        f"{mariadb}?ssl_verify_cert=true": "requires TLS",
        mariadb.replace(MARIADB_PASSWORD, "a@127.0.0.1/b"): "malformed",
        mariadb.replace("/tests", "x/tests"): "malformed",
        mariadb.replace("mysql", "nosuch", 1): "no dialect for nosuch",
        mariadb.replace("mysql", "mssql+pymssql", 1): "Python module pymssql",
        MARIADB_PASSWORD: "must hold a URI",
    }
    for uri, message in failures.items():
        monkeypatch.setenv("URI", uri)
        with pytest.raises(UnreadableError, match=message) as raised:
            columns("select 1")
        assert MARIADB_PASSWORD not in str(raised.value)
        assert raised.value.__context__ is None


@pytest.mark.parametrize("scheme", ["mysql", "other"])
def test_a_server_that_is_down_is_tried_again(example, out, monkeypatch, scheme):
    monkeypatch.setenv("URI", f"{scheme}://me:{MARIADB_PASSWORD}@127.0.0.1:{free_port()}/db")
    result = run(with_query(example), out, "-v")
    assert (result.exit_code, result.stderr.count("Trying again")) == (1, 1)
    assert MARIADB_PASSWORD not in result.output


@pytest.mark.parametrize(("module", "extra"), [("pymysql", "mysql"), ("duckdb", "duckdb")])
def test_a_missing_driver_names_its_extra(monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setenv("URI", f"{extra}://127.0.0.1:{free_port()}/db")
    with pytest.raises(UnreadableError, match=rf"consignflow\[{extra}\]"):
        columns("select 1")


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("normal_days", "1.200", [1.2]),
        ("normal_days", "5.4::float", [5.4]),
        ("normal_days", "sum(3)", [3]),
        ("normal_days", "interval '2 days 12 hours'", [2.5]),
        ("normal_days", "null", [None]),
        ("consignee_id", f"'{2**128 - 1}'::uhugeint", [str(2**128 - 1)]),
        ("consignee_id", f"{2**64 - 1}::ubigint", [str(2**64 - 1)]),
        ("consignee_id", f"'{ID}'::uuid", [ID]),
        ("consignee_id", "'007'::enum('007')", ["007"]),
        ("consignee_id", """'"north"'::json""", ["north"]),
        ("consignee_id", "'5% :a ?'", ["5% :a ?"]),
        ("consignee_id", "'1'::bit", ["1"]),
        ("normal_days", "'101'::bit", "has the type bit"),
        ("normal_days", "time '1:00'", "has the type time"),
        ("normal_days", "[1]", "has the type integer[]"),
        ("normal_days", "'infinity'::date", "has the type date"),
    ],
)
def test_duckdb_types(duck, tmp_path, name, value, expected):
    result = read(tmp_path, name, f"select {value} as {name} -- why")
    assert expected in result if isinstance(expected, str) else result == expected
    assert read(tmp_path, "minimum_days", f"select {value} as note, 2 as minimum_days") == [2]


def test_ctrl_c_stops_a_query_on_duckdb(duck):
    before = set(threading.enumerate())
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        columns("select max(hash(i)) from range(1000000000000) as r(i)")
    wait_for(lambda: set(threading.enumerate()) <= before, 10)


def test_duckdb_samples_unused_columns(duck):
    query = "select i as n, 's' || i as status from range(3) as r(i)"
    with Databases() as databases:
        raw = databases.read(SecretName("URI"), query, lambda name: name == "n")
    assert raw.sample(1).to_list() == ["s0", "s1", "s2"]


def test_duckdb_writes_and_creates_nothing(duck, tmp_path, monkeypatch):
    with Databases() as databases:
        for query in ("delete from t", f"copy t to '{tmp_path}/t.csv'", "select error('x')"):
            with pytest.raises(UnreadableError, match="the query failed"):
                columns(query, databases)
        assert columns("from t", databases) == [[1]]
    monkeypatch.setenv("URI", f"duckdb:///{tmp_path}/missing.duckdb")
    with pytest.raises(UnreadableError, match="does not exist"):
        columns("select 1")
    assert list(tmp_path.iterdir()) == [duck]
    (tmp_path / "missing.duckdb").write_text("something else altogether")
    with pytest.raises(UnreadableError, match="cannot be opened as DuckDB"):
        columns("select 1")


def test_a_duckdb_file_that_is_being_written_is_tried_again(duck):
    script = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, duck], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(TransientError, match="just now"):
            columns("from t")
        writer.communicate(b"\n")
    assert columns("from t") == [[1]]

"""Open the warehouse that an environment variable names, and explain what goes wrong in it.

The URI may hold a password, so it never leaves this module, not even in an error.
"""

import os
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from filelock import FileLock, Timeout

from consignflow.schemas.errors import RunError, TransientError
from consignflow.schemas.warehouse import Warehouse
from consignflow.tasks import databases
from consignflow.tasks.warehouse.database import Database
from consignflow.tasks.warehouse.duckdb import DuckDB
from consignflow.tasks.warehouse.postgresql import PostgreSQL
from consignflow.tasks.warehouse.sqlite import SQLite

T = TypeVar("T")

_WAIT_FOR_LOAD_SECONDS = 600
_SIGNATURES = {"sqlite": b"SQLite format 3", "duckdb": b"DUCK"}  # within a file's first 16 bytes
_LOCK_TIMEOUT, _DISK_FULL, _NO_PRIVILEGE = "55P03", "53100", "42501"  # SQLSTATEs


def in_warehouse(settings: Warehouse, work: Callable[[Database], T]) -> T:
    """Connect, call `work`, and disconnect.

    Raises TransientError where another try may help, and RunError where it cannot.
    """
    variable = settings.uri_env
    if not (uri := os.environ.get(variable, "").strip()):
        raise RunError(
            f"The environment variable {variable} is not set. Put the warehouse's URI in it."
        )
    driver_error = _driver("adbc_driver_manager", "sql").Error
    with ExitStack() as stack:
        database = None
        try:
            database = _open(uri, settings, stack)
            return work(database)
        except (driver_error, OSError) as error:
            if database is None:
                failure = _connection_failure(error, uri, variable)
            else:
                failure = _statement_failure(error, uri, variable, database)
    raise failure  # out here, so that the driver's error is not chained to it


def _driver(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise RunError(
            f"This warehouse needs a driver that is missing. Install consignflow[{extra}]."
        ) from None


def _open(uri: str, settings: Warehouse, stack: ExitStack) -> Database:
    """Open the database. `stack` closes it, and releases a file's lock."""
    kind: type[Database]
    if address := databases.postgresql_uri(uri):
        kind, driver = PostgreSQL, _driver("adbc_driver_postgresql.dbapi", "sql")
    elif match := re.fullmatch(r"(sqlite|duckdb)(?:\+\w+)?:///(?!:memory:)(.+)", uri):
        path = Path(os.path.realpath(match[2]))
        if match[1] == "sqlite":
            kind, driver = SQLite, _driver("adbc_driver_sqlite.dbapi", "sql")
            address = f"file:{quote(str(path))}"
        else:
            kind, driver = DuckDB, _driver("adbc_driver_duckdb.dbapi", "duckdb")
            address = str(path)
        _claim_file(path, match[1], settings.uri_env, stack)
    else:
        raise RunError(
            f"${settings.uri_env} must hold a URI of the form postgresql://user@host/database, "
            "duckdb:///path or sqlite:///path. Correct it."
        )
    connection = driver.connect(address, autocommit=True)
    stack.callback(_close, connection)
    return kind(connection, settings.schema_name)


def _claim_file(path: Path, kind: str, variable: str, stack: ExitStack) -> None:
    """Wait for any other load of a database file, and refuse a file of another kind."""
    if not path.parent.is_dir():
        raise RunError(
            f"The folder of the file in ${variable} does not exist. Create it, or correct the URI: "
            f"an absolute path has four slashes, as in {kind}:////srv/plans.{kind}."
        )
    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=_WAIT_FOR_LOAD_SECONDS)
    try:
        stack.enter_context(lock)
    except Timeout:
        raise TransientError(f"Another load is still writing to the file in ${variable}.") from None
    with suppress(FileNotFoundError), path.open("rb") as file:
        if (start := file.read(16)) and _SIGNATURES[kind] not in start:
            raise RunError(f"The file in ${variable} is not a {kind} database. Correct the URI.")


def _close(connection: Any) -> None:
    with suppress(Exception):  # it may have been lost; whatever was committed stands
        connection.close()


def _connection_failure(error: Exception, uri: str, variable: str) -> RunError:
    if databases.postgresql_uri(uri):
        if reason := databases.why_refused(error):
            return RunError(f"Cannot connect to the warehouse: {reason}. Correct ${variable}.")
        return databases.not_reached(error, variable)
    if databases.is_busy(error):
        return _held_by_others(variable)
    reason = getattr(error, "strerror", None) or databases.masked(error, uri)
    return RunError(
        f"Cannot open the file in ${variable} ({reason}). Check that it and its folder can be "
        "written to."
    )


def _statement_failure(error: Exception, uri: str, variable: str, database: Database) -> RunError:
    text, state = databases.masked(error, uri), getattr(error, "sqlstate", None)
    if state == _LOCK_TIMEOUT or re.search("lock timeout|database is locked", text):
        return _held_by_others(variable)
    is_lost = isinstance(database, PostgreSQL) and not _answers(database)
    if is_lost or (databases.may_pass(error) and state != _DISK_FULL):
        return TransientError(f"The load into ${variable} was interrupted: {text}")
    remedy = (
        "Its user needs the right to create the schema, or USAGE and CREATE on it, and must own "
        "the tables that earlier loads made."
        if state == _NO_PRIVILEGE
        else "Put that right in the database."
    )
    return RunError(f"The warehouse in ${variable} refused the load: {text.rstrip('.')}. {remedy}")


def _held_by_others(variable: str) -> TransientError:
    return TransientError(
        f"Another program holds a lock on the warehouse in ${variable}. End its transaction or, "
        "for a DuckDB file, close it."
    )


def _answers(database: Database) -> bool:
    with suppress(Exception):
        return bool(database.rows("select 1"))
    return False

"""Open the warehouse that a secret URI names, and explain what goes wrong in it.

The URI may hold a password, so it never leaves this module, not even in an error.
"""

import os
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from consignflow.schemas.errors import RunError, TransientError
from consignflow.schemas.secrets import SecretName
from consignflow.schemas.warehouse import Warehouse
from consignflow.tasks.storage import databases
from consignflow.tasks.warehouse.database import Database
from consignflow.tasks.warehouse.duckdb import DuckDB, create_file
from consignflow.tasks.warehouse.postgresql import PostgreSQL
from consignflow.tasks.warehouse.sqlite import SQLite

T = TypeVar("T")

_WAIT_FOR_LOAD_SECONDS = 600
_SIGNATURES = {"sqlite": b"SQLite format 3", "duckdb": b"DUCK"}  # within a file's first 16 bytes
_LOCK_TIMEOUT, _DISK_FULL, _NO_PRIVILEGE = "55P03", "53100", "42501"  # SQLSTATEs
_UNTRANSLATABLE = (
    r'byte sequence ((?:0x\w\w ?)+) in encoding "UTF8" has no equivalent in encoding "(\w+)"'
)


def in_warehouse(settings: Warehouse, work: Callable[[Database], T]) -> T:
    """Connect, call `work`, and disconnect.

    Raises TransientError where another try may help, and RunError where it cannot.
    """
    secret = settings.secret
    if not (uri := secret.read()):
        raise RunError(f"The warehouse's URI is missing, as {secret} is not set. Put it there.")
    driver_error = _driver("adbc_driver_manager", "sql").Error
    with ExitStack() as stack:
        database = None
        try:
            database = _open(uri, settings, stack)
            stack.callback(database.finish)
            database.explain = partial(
                _statement_failure, uri=uri, secret=secret, database=database
            )
            return work(database)
        except (driver_error, OSError) as error:
            if database is None:
                failure = _connection_failure(error, uri, secret)
            else:
                failure = database.explain(error)
    raise failure  # out here, so that the driver's error is not chained to it


def _driver(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise RunError(
            f"This warehouse needs a driver that is missing. Install consignflow[{extra}]."
        ) from None


def _open(uri: str, settings: Warehouse, stack: ExitStack) -> Database:
    """Open the database. `stack` releases a file's lock."""
    schema = settings.schema_name
    if databases.postgresql_uri(uri):
        driver = _driver("adbc_driver_postgresql.dbapi", "sql")
        connection = databases.connect_postgresql(driver, uri, autocommit=True)
        stack.callback(_close, connection)
        return PostgreSQL(connection, schema)
    if (file := databases.database_file(uri)) is None:
        raise RunError(
            f"The value of {settings.secret} must hold a URI of the form "
            "postgresql://user@host/database, duckdb:///path or sqlite:///path?timeout=SECONDS. "
            "Correct it."
        )
    path = Path(os.path.realpath(file.path))
    driver = _driver(f"adbc_driver_{file.kind}.dbapi", "sql" if file.kind == "sqlite" else "duckdb")
    _claim_file(path, file.kind, settings.secret, stack)
    if file.kind == "sqlite":
        return SQLite(_connect(driver, file.sqlite_uri, stack), schema, file.timeout_seconds)
    if not path.exists():
        create_file(driver, path)
    return DuckDB(_connect(driver, str(path), stack), schema)


def _connect(driver: Any, address: str, stack: ExitStack) -> Any:
    connection = driver.connect(address, autocommit=True)
    stack.callback(_close, connection)
    return connection


def _claim_file(path: Path, kind: str, secret: SecretName, stack: ExitStack) -> None:
    """Wait for any other load of a database file, and refuse a file of another kind."""
    if not path.parent.is_dir():
        raise RunError(
            f"The folder of the file in {secret} does not exist. Create it, or correct the URI: "
            f"an absolute path has four slashes, as in {kind}:////srv/plans.{kind}."
        )
    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=_WAIT_FOR_LOAD_SECONDS)
    try:
        stack.enter_context(lock)
    except Timeout:
        raise TransientError(f"Another load is still writing to the file in {secret}.") from None
    with suppress(FileNotFoundError), path.open("rb") as file:
        if (start := file.read(16)) and _SIGNATURES[kind] not in start:
            raise RunError(f"The file in {secret} is not a {kind} database. Correct the URI.")


def _close(connection: Any) -> None:
    with suppress(Exception):  # it may have been lost; whatever was committed stands
        connection.close()


def _connection_failure(error: Exception, uri: str, secret: SecretName) -> RunError:
    if databases.postgresql_uri(uri):
        if reason := databases.why_refused(error):
            return RunError(f"Cannot connect to the warehouse: {reason}. Correct {secret}.")
        return databases.not_reached(error, secret)
    if databases.is_busy(error):
        return _held_by_others(secret)
    reason = getattr(error, "strerror", None) or databases.masked(error, uri)
    return RunError(
        f"Cannot open the file in {secret} ({reason}). Check that it and its folder can be "
        "written to."
    )


def _statement_failure(
    error: Exception, uri: str, secret: SecretName, database: Database
) -> RunError:
    text, state = databases.masked(error, uri), getattr(error, "sqlstate", None)
    if state == _LOCK_TIMEOUT or re.search("lock timeout|database is locked", text):
        return _held_by_others(secret)
    if found := re.search(_UNTRANSLATABLE, text):
        character = bytes.fromhex(found[1].replace("0x", "")).decode()
        cell = re.search(r"COPY (\w+), line (\d+), column (\w+)", text)
        place = f" ({cell[1]}, row {cell[2]} of the run, column {cell[3]})" if cell else ""
        return RunError(
            f'The warehouse in {secret} has the encoding {found[2]}, which lacks "{character}"'
            f"{place}. Load into a database with the encoding UTF8, or replace that character in "
            "the input and plan again."
        )
    is_lost = isinstance(database, PostgreSQL) and not _answers(database)
    if is_lost or (databases.may_pass(error) and state != _DISK_FULL):
        return TransientError(f"The load into {secret} was interrupted: {text}")
    remedy = (
        "Its user needs the right to create the schema, or USAGE and CREATE on it, and must own "
        "the tables that earlier loads made."
        if state == _NO_PRIVILEGE
        else "Put that right in the database."
    )
    return RunError(f"The warehouse in {secret} refused the change: {text.rstrip('.')}. {remedy}")


def _held_by_others(secret: SecretName) -> TransientError:
    return TransientError(
        f"Another program holds a lock on the warehouse in {secret}. End its transaction or, "
        "for a DuckDB file, close it."
    )


def _answers(database: Database) -> bool:
    with suppress(Exception):
        return bool(database.rows("select 1"))
    return False

"""What reading from a database and writing to one share: URIs, secrets and the kinds of failure.

A connection URI may hold a password. So a failure to connect is explained in our own words, since
a driver's may quote pieces of the URI, and any other message goes through `masked`.
"""

import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl, quote, unquote

from consignflow.schemas.errors import TransientError
from consignflow.schemas.secrets import SecretName

T = TypeVar("T")

NOT_UTF8 = 'invalid byte sequence for encoding "UTF8"'
# Without keepalives, a query would wait for ever on a server that has vanished.
_USUAL_OPTIONS = {"connect_timeout": 20, "keepalives_idle": 60, "keepalives_interval": 10}
_POSTGRESQL_REFUSALS = {
    r"authentication failed": "the user or password is wrong",
    r"no password supplied": "the password is missing",
    r'database ".*" does not exist': "the server has no such database",
    r'role ".*" does not exist': "the server has no such user",
    r"is not permitted to log in": "the role is not permitted to log in (it lacks LOGIN)",
    r"is not currently accepting connections": "the database is closed to connections",
    r"pg_hba.conf": "the server does not admit this user",
    r"permission denied for database": "the user may not use this database",
    r"does not support SSL": "sslmode requires TLS (SSL), which the server does not offer",
    r"root certificate file": "the root certificate that sslmode needs cannot be read",
    r"certificate verify failed|server certificate for": "the TLS certificate is not trusted",
    r"channel binding (is )?required": "channel_binding is required, which needs TLS (SSL)",
    r"unrecognized configuration parameter": "the server does not know one of the options",
    r"could not translate host name(?!.*(Temporary|Try again))": "the host name is not known",
    r"invalid": "the URI is malformed; percent-encode special characters",
}
_BUSY = (
    r"starting up|shutting down|recovery mode|not yet accepting|too many|slots are reserved"
    r"|database is locked|Could not set lock|used by another process"
)
# Lost connections, deadlocks, exhausted resources and shutdowns; not a statement's own timeout.
_TRANSIENT_SQLSTATES = ("08", "40", "53", "57P")
_TRANSIENT_MESSAGES = (
    r"database is locked|deadlock detected|conflict with recovery|could not serialize"
)


@dataclass(frozen=True)
class DatabaseFile:
    """The SQLite or DuckDB file that a URI names."""

    kind: str
    """Either sqlite or duckdb."""
    path: Path
    timeout_seconds: float | None = None
    """How long SQLite is to wait for another program's lock, if the URI says."""

    @property
    def sqlite_uri(self) -> str:
        """The path as SQLite takes it, in which ? and % mean nothing special."""
        return f"file:{quote(os.fsencode(os.path.realpath(self.path)))}"


def uri_scheme(uri: str) -> str | None:
    """The kind of database that a URI names, without SQLAlchemy's +driver; None if it is no URI."""
    if not (match := re.match(r"(\w+)(\+\w+)?://", uri)):
        return None
    return "postgresql" if match[1] == "postgres" else match[1]


def database_file(uri: str) -> DatabaseFile | None:
    """Parse sqlite:///path?options or duckdb:///path?options, as SQLAlchemy writes them.

    A file that exists under the very name given is taken, even with ? or % in that name. Otherwise
    ? starts the options, and percent-escapes are decoded. Of the options only `timeout` has an
    effect, so that a URI can be shared with programs that need others.

    Returns:
        None if the URI is of another kind, names no file, or has a timeout that is no number.
    """
    kind, rest = uri_scheme(uri), uri.partition("://")[2]
    if kind not in ("sqlite", "duckdb") or not rest.startswith("/"):
        return None
    if _is_file(rest[1:]):
        return DatabaseFile(kind, Path(rest[1:]))
    name, _, query = rest[1:].partition("?")
    options = dict(parse_qsl(query))
    if "uri" in options:  # SQLite's own form: sqlite:///file:path?uri=true
        name = re.sub(r"^file:(//(?=/))?", "", name)
    if not _is_file(name):
        name = unquote(name, errors="surrogateescape")
    timeout = options.get("timeout")
    if not name or name.startswith(":memory:") or "\0" in name:
        return None
    if timeout and not re.fullmatch(r"[0-9]{1,6}(\.[0-9]*)?", timeout):
        return None
    return DatabaseFile(kind, Path(name), float(timeout) if timeout else None)


def _is_file(name: str) -> bool:
    with suppress(OSError):  # such as a name that its options make too long
        return Path(name).is_file()
    return False


def postgresql_uri(uri: str) -> str | None:
    """The URI as libpq takes it, with time limits and UTF-8; None if it is not PostgreSQL's.

    The driver takes all text for UTF-8, so the server must convert, whatever the URI, the role or
    PGCLIENTENCODING ask for.
    """
    if uri_scheme(uri) != "postgresql":
        return None
    # For libpq, a ? in the password does not start the options.
    login, rest = re.findall(r"(?s)://([^@/]*@)?(.*)", uri)[0]
    place, _, query = rest.partition("?")
    given = [pair for pair in query.split("&") if pair]
    usual = [f"{option}={value}" for option, value in _USUAL_OPTIONS.items()]
    # Of an option that stands twice, the last counts.
    return f"postgresql://{login}{place}?{'&'.join([*usual, *given, 'client_encoding=UTF8'])}"


def connect_postgresql(dbapi: Any, uri: str, *, autocommit: bool = False) -> Any:
    """Connect through ADBC's `dbapi` module, in UTF-8."""
    address = postgresql_uri(uri)
    try:
        return dbapi.connect(address, autocommit=autocommit)
    except dbapi.Error as error:
        if NOT_UTF8 not in str(error):
            raise
    # The driver begins by reading the names of all columns, which in a SQL_ASCII database may be
    # in any encoding. So those pass unchecked.
    connection = dbapi.connect(f"{address}&client_encoding=SQL_ASCII", autocommit=autocommit)
    with connection.cursor() as cursor:
        cursor.execute("set client_encoding = 'UTF8'")
    if not autocommit:
        connection.commit()
    return connection


def masked(error: object, uri: str) -> str:
    """An error's message on one line, with *** for the URI and for the secrets in it."""
    text, rest = str(error), uri.partition("://")[2]
    secrets = re.findall(r"(?<=:)[^/].*(?=@)", rest)
    for form in (rest, unquote(rest)):  # an ODBC string lies percent-encoded within the URI
        secrets += re.findall(r"(?i)(?:password|passwd|pwd|token|secret)=([^&]+)", form)
        secrets += re.findall(r"(?i)(?:password|pwd)=\{?([^&;}]+)", form)
    for secret in sorted({uri, *secrets, *map(unquote, secrets)}, key=len, reverse=True):
        text = text.replace(secret, "***")
    return " ".join(text.split())


def is_busy(error: BaseException) -> bool:
    """Whether a database turned a connection away only for now: it is locked, full or starting."""
    return re.search(_BUSY, " ".join(str(error).split())) is not None


def why_refused(error: BaseException) -> str | None:
    """The lasting reason why PostgreSQL refused a connection; None if another try may help."""
    text = " ".join(str(error).split())
    reasons = (reason for sign, reason in _POSTGRESQL_REFUSALS.items() if re.search(sign, text))
    return None if is_busy(error) else next(reasons, None)


def not_reached(error: BaseException, secret: SecretName) -> TransientError:
    """Build the error for a failure to connect that may pass."""
    if is_busy(error):
        return TransientError(f"The database in {secret} takes no connections just now.")
    return TransientError(
        f"Cannot reach the database in {secret}. Check its host and port, and that it is up."
    )


def may_pass(error: BaseException) -> bool:
    """Whether a statement that failed is worth another try, by its SQLSTATE or its message."""
    state = getattr(error, "sqlstate", None) or ""  # none if raised while rows are being fetched
    return state.startswith(_TRANSIENT_SQLSTATES) or bool(
        re.search(_TRANSIENT_MESSAGES, " ".join(str(error).split()))
    )


def in_background(work: Callable[[], T], abandon: Callable[[], None] = lambda: None) -> T:
    """Run `work` in a thread and wait, since Ctrl+C cannot interrupt a call into a driver.

    If the wait is interrupted, `abandon` is called to cancel the work.
    """
    outcome: Future[T] = Future()

    def carry_out() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=copy_context().run, args=[carry_out], daemon=True)
    worker.start()
    try:
        while not outcome.done():
            worker.join(0.2)
    except BaseException:
        with suppress(Exception):
            abandon()
        raise
    return outcome.result()

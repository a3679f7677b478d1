"""Real servers on loopback, as fixtures."""

import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.metadata import version
from pathlib import Path

import httpx
import pytest
from filelock import FileLock
from processes import Background
from support import wait_for

POSTGRESQL_PASSWORD = "s3cr3t-pa55"
PREFECT = [sys.executable, "-m", "prefect"]
PAGE_SIZE = 200  # of the Prefect server's answers


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.fixture(scope="session")
def postgresql(shared):
    """The URI of an empty database, this worker's own, on the shared server."""
    from adbc_driver_postgresql import dbapi

    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    if not any(found):
        pytest.skip("PostgreSQL is not installed: there is no initdb")
    programs = Path(next(filter(None, found))).resolve().parent
    server = shared.address("postgresql", lambda: _postgresql_server(programs))
    database = f"tests_{os.getpid()}"
    with dbapi.connect(f"{server}/postgres", autocommit=True) as admin, admin.cursor() as cursor:
        cursor.execute(f"create database {database}")
    return f"{server}/{database}"


@contextmanager
def _postgresql_server(programs):
    port = free_port()
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory(prefix="consignflow-postgresql-") as folder:
        Path(folder, "password").write_text(POSTGRESQL_PASSWORD)
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "-U", "planner", "-A", "scram-sha-256", "--pwfile=password", "--no-sync")
        call("pg_ctl", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F", "start")
        try:
            yield f"postgresql://planner:{POSTGRESQL_PASSWORD}@127.0.0.1:{port}"
        finally:
            call("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture
def inbox(monkeypatch):
    """The alerts that reach the URL in ALERT_URLS."""
    messages = []

    class Listener(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        monkeypatch.setenv("ALERT_URLS", f"json://127.0.0.1:{server.server_port}/s3cr3t")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield messages
        server.shutdown()


@pytest.fixture(scope="session")
def s3_endpoint():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", free_port(), verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def bucket(s3_endpoint, monkeypatch):
    """An empty bucket, with the environment pointing at its server."""
    import boto3

    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "test")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "test-secret-key")
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    return boto3.Session().resource("s3").create_bucket(Bucket=f"b-{os.urandom(4).hex()}")


@pytest.fixture(scope="session")
def empty_prefect_database(request, shared):
    """A migrated database to copy. It is kept in pytest's cache, as migrating takes seconds."""
    cache = getattr(request.config, "cache", None)
    folder = cache.mkdir("prefect") if cache else shared.folder
    database = folder / f"{version('prefect')}.db"
    with FileLock(folder / "migration.lock"), tempfile.TemporaryDirectory() as home:
        if not database.exists():
            command = [*PREFECT, "server", "database", "upgrade", "--yes"]
            subprocess.run(command, env=os.environ | {"PREFECT_HOME": home}, check=True)
            with closing(sqlite3.connect(Path(home, "prefect.db"))) as migrated:
                migrated.execute("pragma wal_checkpoint(truncate)")
            Path(shutil.copy(Path(home, "prefect.db"), folder / "partial.db")).replace(database)
    return database


@pytest.fixture
def own_server(empty_prefect_database, tmp_path_factory, monkeypatch):
    """For a command that starts its own Prefect server: an empty home that needs no migration."""
    home = tmp_path_factory.mktemp("prefect-home")
    shutil.copy(empty_prefect_database, home / "prefect.db")
    monkeypatch.setenv("PREFECT_HOME", str(home))


@pytest.fixture(scope="session")
def prefect_api(shared, empty_prefect_database):
    """The URL of a server that is started as its users would start it.

    Other tests use it at the same time, so give deployments and work pools names of their own.
    """
    home = shared.folder / "prefect-server"
    return shared.address("prefect", lambda: _prefect_server(home, empty_prefect_database))


@pytest.fixture
def ask(prefect_api, monkeypatch):
    """Points commands at the server, and lists what that has stored."""
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)

    def stored(kind, **query):
        found = []
        while True:
            answer = client.post(f"{kind}/filter", json=query | {"offset": len(found)})
            found += (page := answer.raise_for_status().json())
            if len(page) < PAGE_SIZE:
                return list({entry["id"]: entry for entry in found}.values())

    with httpx.Client(base_url=prefect_api, trust_env=False, timeout=60) as client:
        yield stored


@contextmanager
def _prefect_server(home, database):
    home.mkdir(exist_ok=True)
    shutil.copy(database, home / "prefect.db")
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    command = [*PREFECT, "server", "start", "--no-ui", "--host", "127.0.0.1", "--port", port]
    with Background(command, home / "log", PREFECT_HOME=str(home)) as server:
        wait_for(lambda: _answers(f"{url}/health") or server.process.poll() is not None)
        assert server.process.poll() is None, server.output
        yield url


def _answers(url):
    try:
        return httpx.get(url, trust_env=False).is_success
    except httpx.TransportError:
        return False
